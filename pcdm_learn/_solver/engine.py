"""Takes PCDM steps on a chosen pool of blocks: draws the sets, sets τ and v, guards them."""

from __future__ import annotations

import math
import time
from threading import Event

import numpy as np

from .._core.sets import Random
from .._core.step import Monotone
from .._threads import crowding, team_for
from .._typing import Floats, Indices
from ..sampling import _BY_NAME, Sampling, _Windowed
from .iterate import SMALLEST_V, Iterate
from .options import Options
from .step_sizes import check_pair

# Costs are in sparse entries visited; see `Design.pass_cost`.
LANE_WORK = 1500  # what one thread should have to do between two meetings
LEAST_LANE_WORK = 250  # below this, the meeting costs more than the thread saves
LEAST_LANE_LENGTH = 22  # for a column: below this, the repeated prox outweighs the split
CALL_WORK = 20e6  # Python sees signals between calls of the core
CALL_UPDATES = 1 << 18  # bounds the memory of the drawn sets
MONOTONE = {None: Monotone.FREE, "strict": Monotone.STRICT, "levelset": Monotone.LEVELSET}


class Cancelled(Exception):
    """Another part of the same fit failed or was interrupted."""


class Engine:
    """`updates` and `iterations` count the work done; `v` holds each block's latest v."""

    def __init__(
        self, options: Options, iterate: Iterate, seed: int, threads: int, cancelled: Event
    ) -> None:
        self.options, self.threads, self.cancelled = options, threads, cancelled
        self.n_blocks = iterate.blocks.count
        self.random = Random(seed)
        self.named_sampling = options.named_sampling(self.n_blocks)
        self.start_counting()
        self.tau = 1
        self.largest_tau = self.n_blocks  # the safeguard lowers this, or raises `beta`
        self.beta = 1.0
        self.v = iterate.own_v.copy() if options.v is None else _matched_v(options.v, iterate.own_v)
        if self.named_sampling is not None:
            check_pair(options.eso, self.named_sampling)
            self.tau = self.named_sampling.largest_size(self.n_blocks)

    def start_counting(self) -> None:
        self.updates = self.iterations = self.overshoot = 0

    @property
    def smallest_pool(self) -> int:
        """A pool must be able to fill the sets that the user asked for."""
        return 1 if self.named_sampling is None else self.tau

    def focus(self, iterate: Iterate, blocks: Indices) -> None:
        """Make `blocks` the pool that sets are drawn from, and find the v for it."""
        self.iterate, self.blocks, self.pool = iterate, blocks, blocks.copy()
        design = iterate.design
        self.pass_cost = design.pass_cost(iterate.blocks.columns(blocks)) * iterate.x.shape[1]
        self.sampling = self.named_sampling or self._choose_sampling()
        self.tau = self.sampling.largest_size(len(blocks))
        set_cost = self.pass_cost / len(blocks) * self.sampling.expected_size(len(blocks))
        self.lanes = max(1, min(self._useful_lanes(), int(set_cost / LEAST_LANE_WORK)))
        self.proven: Floats | None = None
        # A model of part of the problem numbers its blocks in its own way.
        count = iterate.blocks.count
        if self.options.automatic and iterate.blocks.starts is None:
            self.pool_v, self.guarded = iterate.own_v, self.tau > 1
        else:
            self.pool_v = self.v if count == self.n_blocks else np.empty(count)
            self._set_v()

    def _useful_lanes(self) -> int:
        most = min(self.threads, self.iterate.design.columns.n_bands)
        if most == 1 or not self.iterate.penalty.threadsafe:
            return 1
        n_columns = len(self.iterate.blocks.columns(self.blocks)) * self.iterate.x.shape[1]
        least_length = LEAST_LANE_LENGTH * self.iterate.penalty.prox_cost
        return max(1, min(most, int(self.pass_cost / n_columns / least_length)))

    def _choose_sampling(self) -> Sampling:
        """One thread gains nothing from a set of several blocks; more need work to share."""
        lanes, count, tau = self._useful_lanes(), len(self.blocks), 1
        if lanes > 1:
            wanted = math.ceil(lanes * LANE_WORK * count / self.pass_cost)
            tau = max(1, min(wanted, self.largest_tau, count // 16))
        if tau > 1 and self.options.eso != "adaptive":
            # A proven v grows with τ; let that cost at most half of what the threads gain.
            growth = self.iterate.step_sizes.growth(self.blocks)
            tau = min(tau, 1 + int((lanes - 1) / 2 / max(growth, 1e-9)))
        if self.options.automatic:
            return _Windowed(tau)
        assert isinstance(self.options.sampling, str)
        return _BY_NAME[self.options.sampling](tau, count)

    def _set_v(self) -> None:
        sizes, eso = self.iterate.step_sizes, self.options.eso
        if eso == "custom":
            return
        if eso != "adaptive":
            v = sizes.vector(eso, self.sampling, self.blocks)
        else:
            v = self.beta * sizes.lipschitz(self.blocks)
            self.guarded = self.tau > 1
            if self.beta > 1:
                if self.proven is None:
                    self.proven = sizes.vector("fr", self.sampling, self.blocks)
                self.guarded = self.guarded and bool((v < self.proven).any())
                v = np.minimum(v, self.proven)
        self.pool_v[self.blocks] = np.maximum(v, SMALLEST_V)

    def sweep(self, updates: int, enough: float = -1.0) -> float:
        """Make `updates` block updates, or stop after a pass whose movement is `enough`.

        Return the last pass's movement, its sum of v h².
        """
        goal, movement = self.updates + updates, math.inf
        passes = min(CALL_WORK / self.pass_cost, CALL_UPDATES / len(self.blocks))
        guard = self.options.eso == "adaptive" and self.guarded
        if guard:  # a blow-up should not waste much
            passes = min(passes, CALL_WORK / 40 / self.pass_cost)
        at_once = max(1, int(passes)) * len(self.blocks)
        while self.updates < goal and not movement <= enough:
            steps = self._guarded_steps if guard and self.guarded else self._steps
            _, movement = steps(min(goal - self.updates, at_once), enough)
        self.overshoot = max(0, self.updates - goal)
        return movement

    def _steps(self, updates: int, enough: float) -> tuple[float, float]:
        """Return the movement in all, and in the last pass."""
        members, bounds = self.sampling._draw(self.random, self.pool, updates)
        n_sets, size = len(bounds) - 1, len(self.blocks)
        passes = len(members) / size
        stepper = self.iterate.stepper
        stepper.monotone = MONOTONE[self.options.monotone]
        stepper.chained = self.options.automatic and self.iterate.design.has_constant_row
        sets_a_call = max(1, int(n_sets * min(1, 2 * CALL_WORK / (passes * self.pass_cost + 1))))
        total, last, done = 0.0, -1.0, 0
        while done < n_sets and not 0 <= last <= enough:
            if self.cancelled.is_set():
                raise Cancelled
            part = bounds[done : done + sets_a_call + 1]
            team, began = team_for(self.lanes), time.perf_counter()
            count, moved, last = stepper.run(
                members, part, self.pool_v, self.lanes, team, size, enough
            )
            if team > 1:
                crowding.note(time.perf_counter() - began, stepper.stalled)
            self.iterate.penalty.raise_errors()
            total, done = total + moved, done + count
        made = int(bounds[done])
        self.updates += made
        self.iterations += done
        self.iterate.moves += made / self.n_blocks
        return total, last if last >= 0 else total * size / made if made else math.inf

    def _guarded_steps(self, updates: int, enough: float) -> tuple[float, float]:
        """Steps with a v that has no proof: checked, and undone if they did harm."""
        iterate, columns = self.iterate, self.iterate.blocks.columns(self.blocks)
        start, before = iterate.x.take(columns, axis=0), iterate.value(self.blocks)
        total, last = self._steps(updates, enough)
        decrease = before - iterate.value(self.blocks) + 1e-12 * abs(before)
        if not 0 <= decrease < math.inf:
            iterate.x[columns] = start
            iterate.restart_at(iterate.x)
            total = last = math.inf
        # A valid v promises a decrease of half the movement, on average.
        if not decrease >= 0.15 * total or math.isinf(total):
            self._shorten_steps()
        return total, last

    def _shorten_steps(self) -> None:
        if self.named_sampling is None:
            # With τ ours to choose, smaller sets cost less than shorter steps.
            self.largest_tau = self.tau // 2
            self.focus(self.iterate, self.blocks)
        else:
            self.beta *= 2
            self._set_v()


def _matched_v(v: Floats, L: Floats) -> Floats:
    if len(v) != len(L):
        raise ValueError(f"eso must have one v for each of the {len(L)} blocks, got {len(v)}.")
    if not v[L > SMALLEST_V].all():
        raise ValueError("Every v in eso must be positive; only an empty block may have 0.")
    return np.maximum(v, SMALLEST_V)
