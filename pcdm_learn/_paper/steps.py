"""The steps of Algorithm 1: draw a set S, and update its blocks at once, by the ESO's v.

The update is ``xᵢ += argmin ⟨∇ᵢf(x), h⟩ + vᵢ‖h‖² / 2 + Ψᵢ(xᵢ + h)`` for each i in S, and is
`iterate` in ``_core/step.pyx``. With `monotone` it is Algorithm 2, PCDM-M.
"""

from __future__ import annotations

import math
import time
from threading import Event
from typing import NamedTuple

import numpy as np

from .. import _prices as prices
from .._core.sets import Random
from .._core.step import Monotone
from .._models.iterate import SMALLEST_V, Iterate
from .._threads import crowding, team_for
from .._typing import Floats, Indices
from ..sampling import _BY_NAME, Sampling
from .eso import Earlier, StepSizes, TaskStepSizes, check_pair
from .options import Options

MONOTONE = {None: Monotone.FREE, "strict": Monotone.STRICT, "levelset": Monotone.LEVELSET}


class Cancelled(Exception):
    """Another part of the same fit failed or was interrupted."""


class Resources(NamedTuple):
    """What one run may use. `sizes` replaces the ESOs of the identity norm."""

    options: Options
    seed: int
    threads: int
    cancelled: Event
    sizes: StepSizes | None = None
    workers: int = 1  # runs side by side, which share the memory


class Progress:
    """`updates` and `iterations` count the work done, and `v` holds each block's latest v."""

    tau, safe = 1, True

    def __init__(self, resources: Resources, v: Floats) -> None:
        self.options, self.cancelled, self.v = resources.options, resources.cancelled, v
        self.start_counting()

    def start_counting(self) -> None:
        # Sets are not cut short, so the last may overshoot its budget.
        self.updates = self.iterations = self.overshoot = 0

    def check_cancelled(self) -> None:
        if self.cancelled.is_set():
            raise Cancelled


class Steps(Progress):
    """The *movement* of some steps is their Σ v h². A *lane* is one thread's share of the rows."""

    overlaps: Floats | None = None  # see `Stepper`
    has_fixed_v = False  # whether v is the same for any choice of blocks

    def __init__(self, resources: Resources, iterate: Iterate) -> None:
        self._sizes: StepSizes | TaskStepSizes | None
        options, seed, self.threads, _, self._sizes, self.workers = resources
        self.iterate, self.random, self.n_blocks = iterate, Random(seed), iterate.blocks.count
        self.blocks = iterate.blocks.all[:0]
        self.earlier = Earlier() if options.accelerate else None
        self.named_sampling = options.named_sampling(self.n_blocks)
        v = iterate.own_v.copy() if options.v is None else _matched_v(options.v, iterate.own_v)
        super().__init__(resources, v)
        self.safe = options.eso not in ("bkbg", "custom") or bool(options.monotone)
        if self.named_sampling is not None:
            check_pair(options.eso, self.named_sampling)
            self.tau = self.named_sampling.largest_size(self.n_blocks)

    @property
    def sizes(self) -> StepSizes | TaskStepSizes:
        on = self.iterate
        if self._sizes is None:
            designs = on.task_designs or [on.eso_design]
            each = [StepSizes(design, on.blocks, on.curvature, self.earlier) for design in designs]
            self._sizes = TaskStepSizes(each) if on.task_designs else each[0]
        return self._sizes

    @property
    def patient(self) -> bool:
        return self.updates < prices.PATIENT_NAMED_EPOCHS * self.n_blocks

    @property
    def fewest_blocks(self) -> int:
        """That can fill the sets which the user asked for, until the run has grown long."""
        if self.options.whole_problem:
            return self.n_blocks
        return self.tau if self.named_sampling is not None and self.patient else 1

    def focus(self, iterate: Iterate, blocks: Indices) -> None:
        """Draw the sets from `blocks`, and find the v for them."""
        if iterate is not self.iterate:
            self.iterate, self._sizes = iterate, None
        elif len(blocks) == len(self.blocks) == iterate.blocks.count and self.named_sampling:
            return
        self.blocks, self.shuffled = blocks, blocks.copy()
        columns, tasks = iterate.blocks.columns(blocks), iterate.x.shape[1]
        self.pass_cost = iterate.design.pass_cost(columns) * tasks
        lanes = min(self.threads, iterate.design.columns.n_bands) if iterate.penalty.compiled else 1
        least_length = prices.LEAST_LANE_LENGTH * iterate.penalty.prox_cost
        lanes = max(1, min(lanes, int(self.pass_cost / (len(columns) * tasks) / least_length)))
        self.sampling = self.named_sampling or self.sampling_for(self._choose_tau(lanes))
        if self.named_sampling is None:
            self.tau = self.sampling.largest_size(len(blocks))
        set_cost = self.pass_cost / len(blocks) * self.sampling.expected_size(len(blocks))
        self.lanes = max(1, min(lanes, int(set_cost / prices.LEAST_LANE_WORK)))
        self.lanes = prices.best_lanes(self.lanes, min(self.tau, len(blocks)), set_cost)
        self.set_v()

    def _choose_tau(self, lanes: int) -> int:
        """One thread gains nothing from a set of several blocks; more need work to share."""
        count = len(self.blocks)
        wanted = math.ceil(lanes * prices.LANE_WORK * count / self.pass_cost)
        tau = min(wanted, count // prices.LEAST_SETS)
        return max(1, min(tau, self.largest_tau(lanes))) if min(lanes, tau) > 1 else 1

    def largest_tau(self, lanes: int) -> int:
        """A proven v grows with τ; let that cost at most half of what the threads gain."""
        return 1 + int((lanes - 1) / 2 / max(self.sizes.growth(self.blocks), 1e-9))

    def sampling_for(self, tau: int) -> Sampling:
        return _BY_NAME[str(self.options.sampling)](tau, len(self.blocks))

    def set_v(self) -> None:
        # A model of part of the problem numbers its blocks in its own way.
        count = self.iterate.blocks.count
        self.current_v = self.v if count == self.n_blocks else np.empty(count)
        if self.options.v is None:
            v = np.maximum(self.eso_vector(), SMALLEST_V)
            self.current_v[self.blocks] = v if v.ndim == 1 else self._into_norms(v)

    def _into_norms(self, v: Floats) -> Floats:
        """A v for each task is the largest of them, in a diagonal norm of the block."""
        largest, norms = v.max(axis=1), np.ones(self.iterate.x.shape)
        shares, blocks = (
            np.maximum(v / largest[:, None], prices.LEAST_TASK_SHARE),
            self.iterate.blocks,
        )
        norms[blocks.columns(self.blocks)] = shares.repeat(blocks.sizes[self.blocks], axis=0)
        self.iterate.stepper.norms = norms.ravel()
        return largest

    def eso_vector(self) -> Floats:
        return self.sizes.vector(self.options.eso, self.sampling, self.blocks)

    def call_work(self) -> float:
        return prices.CALL_WORK

    def sweep(self, updates: int, enough: float = -1.0) -> float:
        """Make `updates` block updates, or stop after a pass whose movement is `enough`.
        Return the last pass's movement."""
        goal, movement = self.updates + updates, math.inf
        passes = min(self.call_work() / self.pass_cost, prices.CALL_UPDATES / len(self.blocks))
        at_once = max(1, int(passes)) * len(self.blocks)
        while self.updates < goal and not movement <= enough:
            _, movement = self.take(min(goal - self.updates, at_once), enough)
        self.overshoot = max(0, self.updates - goal)
        return movement

    def draw(self, updates: int) -> tuple[Indices, Indices]:
        return self.sampling._draw(self.random, self.shuffled, updates)

    def take(self, updates: int, enough: float) -> tuple[float, float]:
        """Draw sets and step on them. Return the movement in all, and in the last pass."""
        members, bounds = self.draw(updates)
        n_sets, size, stepper = len(bounds) - 1, len(self.blocks), self.iterate.stepper
        stepper.monotone = MONOTONE[self.options.monotone]
        stepper.least_shared = prices.SHARED_PROXES
        stepper.overlaps = self.overlaps
        share = min(1, 2 * prices.CALL_WORK / (len(members) / size * self.pass_cost + 1))
        total, last, done = 0.0, -1.0, 0
        while done < n_sets and not 0 <= last <= enough:
            self.check_cancelled()
            part = bounds[done : done + max(1, int(n_sets * share)) + 1]
            team, began = team_for(self.lanes), time.perf_counter()
            count, moved, last = stepper.run(
                members, part, self.current_v, self.lanes, team, size, enough
            )
            if team > 1:
                crowding.note(time.perf_counter() - began, stepper.stalled)
            if error := self.iterate.penalty.prox.error or self.iterate.core_loss.error:
                raise error
            total, done = total + moved, done + count
        made = int(bounds[done])
        self.updates, self.iterations = self.updates + made, self.iterations + done
        self.iterate.moves += made / self.n_blocks
        return total, last if last >= 0 else total * size / made if made else math.inf


def _matched_v(v: Floats, L: Floats) -> Floats:
    if len(v) != len(L):
        raise ValueError(f"eso must have one v for each of the {len(L)} blocks, got {len(v)}.")
    if not v[L > SMALLEST_V].all():
        raise ValueError("Every v in eso must be positive; only an empty block may have 0.")
    return np.maximum(v, SMALLEST_V)
