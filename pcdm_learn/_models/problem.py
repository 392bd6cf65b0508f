"""What the solver asks of a problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .. import _prices as prices
from .._solution import Solution
from .._typing import EPSILON, Floats, Indices
from .iterate import Iterate
from .model import Model
from .obstacles import Obstacle
from .penalties.base import BlockPenalty

STALLED_RATIO = 64  # the `rounding_ratio` within which steps may stall


class Certificate(NamedTuple):
    """The gap bounds the objective's distance from the optimum.

    `estimate` is the gap, or a guess at that distance where no tight bound is at hand.
    `descent` is the function that the steps lower: the objective, or the negated dual. Near
    the optimum the gap goes as the blocks' distance from optimality to the power `order`.
    """

    objective: float
    gap: float
    estimate: float
    descent: float
    order: int = 1


class NewtonStep(NamedTuple):
    """On some unpenalised columns and a free intercept; `gain` is what it promises."""

    columns: Indices
    steps: Floats
    intercept_steps: Floats
    gain: float

    def within(self, iterate: Iterate) -> tuple[Floats, float]:
        """The columns' values after as much of the step as their bounds allow, and that share."""
        lower, upper = iterate.penalty.terms(self.columns * iterate.x.shape[1])[-2:, :, None]
        x, steps = iterate.x[self.columns], self.steps
        share = 1 / np.max(steps / (np.where(steps < 0, lower, upper) - x), initial=1.0)
        past = 1 + 4 * EPSILON * (share < 1)  # so that the first to arrive is clipped to its bound
        return (x + share * past * steps).clip(lower, upper), share


class Problem(ABC):
    """A point and its gap. Values times `unit` are in the documented objective's units."""

    model: Model
    unit: float
    n_blocks: int
    null_objective: float  # of the model with no coefficients
    null_intercept: Floats | float  # of that model
    unpenalised = False  # whether the objective is a loss alone
    free_intercept = False  # whether the method moves an intercept that has no penalty

    @property
    def on_samples(self) -> bool:
        """Whether those are the blocks."""
        return self.model.blocks == "samples"

    @property
    def scale(self) -> float:
        """What the error of a perfect fit is relative to."""
        return min(self.null_objective, self.model.loss.typical_value)

    @abstractmethod
    def certify(self, tol: float) -> Certificate:
        """A gap that is dear is computed only when it could meet `tol`."""

    def is_bad_start(self, objective: float) -> bool:
        """Whether a warm start with this objective should give way to the model without
        coefficients. Newton's steps come down an exponential slowly."""
        free = self.model.start is not None and not self.model.anchored
        return free and not objective <= self.null_objective * (1 + 1e-9)

    @abstractmethod
    def solution(self) -> Solution: ...

    def take_penalty(self, model: Model) -> bool:
        """Keep the point under another model's penalty, or say that it cannot. That becomes the
        `model`, which a fallback would be given."""
        return False

    def is_separated(self, finished: bool) -> bool:
        """Whether the point proves that no minimum exists. Until the run has `finished`,
        only a proof that leaves nothing else to fit counts."""
        return False

    def obstacle(self) -> Obstacle:
        """What in the data keeps the steps from converging, and its cure, if that is known."""
        return Obstacle()

    @abstractmethod
    def rounding_ratio(self) -> float:
        """After `certify`: the distance from optimality, in units of its rounding error."""


class BlockProblem(Problem):
    """Its iterate moves block by block; a free intercept is the iterate's `base`.

    After `certify`, the blocks outside `unscreened` are proven to rest, at zero or at a bound.
    For the others, `gradient` and the optimality `violations` are those of the current point,
    and only the `violators` add to the gap. A `newton_step` that the check found may be taken.
    """

    def __init__(self, model: Model, iterate: Iterate) -> None:
        self.model, self.unit = model, model.unit
        self.iterate, self.design, self.blocks = iterate, iterate.design, iterate.blocks
        self.n_blocks = self.blocks.count
        self.gradient = np.zeros(iterate.x.shape)
        self.unscreened = self.violators = self.blocks.all
        self.violations: Floats = np.zeros(0)
        self.newton_step: NewtonStep | None = None
        self._point: tuple[Floats, Floats] | None = None
        self._drift = 0.0
        self._drift_at = np.zeros(self.n_blocks)

    @property
    def finds_steps(self) -> bool:
        """Whether a check may find a `newton_step`."""
        return len(self.iterate.penalty.flat) > 0

    def measure(self) -> None:
        """Bring the gradient and the violations up to date."""
        self.update_gradient(self.iterate.slopes, self.iterate.sums)

    def refresh(self) -> None:
        if self.iterate.moves >= prices.REFRESH_EPOCHS:
            self.iterate.restart_at(self.iterate.x)

    def update_gradient(self, slopes: Floats, sums: Floats) -> None:
        """Bring `gradient` up to date for a dual point, wherever that could matter.

        A block rests while its gradient is within a margin. If the dual point has not
        drifted far enough to use up that margin, the block's column need not be read.
        """
        iterate, design, blocks = self.iterate, self.design, self.blocks
        penalty = iterate.penalty
        unscreened = stale = blocks.all
        if self._point is None:
            if not (slopes.any() or sums.any()):
                self.gradient[:], stale = 0.0, stale[:0]
            self._drift = self._drift_at[:] = 0.0
        elif penalty.has_kinks and self.screens:
            self._drift = self.drift_to(slopes, sums)
            unscreened = stale = self.may_wake(penalty, self._drift)
            self._drift_at[stale] = self._drift
        if len(stale) == self.n_blocks:
            self.gradient = design.gradient(slopes, sums, design.all)
        else:
            columns = blocks.columns(stale)
            self.gradient[columns] = design.gradient(slopes, sums, columns)
        self._point = slopes.copy(), sums.copy()
        self.note_violations(unscreened)

    def drift_to(self, slopes: Floats, sums: Floats) -> float:
        """How far the dual point will have come in all, at another."""
        assert self._point is not None
        moves = slopes - self._point[0], sums - self._point[1]
        return self._drift + self.design.square(*moves, rounding=1e-12) ** 0.5

    def may_wake(self, penalty: BlockPenalty, drift: float) -> Indices:
        """The blocks that are not proven to rest after so much."""
        point = self.iterate.x.ravel(), self.gradient.ravel()
        return penalty.prox.unscreened(*point, self.iterate.lengths, self._drift_at, drift)

    def note_gradient(self, unscreened: Indices, gradient: Floats) -> None:
        """In place of `measure`, from a caller that has screened single columns itself."""
        slopes, sums = self.iterate.slopes, self.iterate.sums
        self._drift = self._drift_at[unscreened] = self.drift_to(slopes, sums)
        self.gradient[unscreened], self._point = gradient, (slopes.copy(), sums.copy())
        self.note_violations(unscreened)

    def note_violations(self, unscreened: Indices) -> None:
        self.unscreened, iterate = unscreened, self.iterate
        self.violations, self.violators = iterate.penalty.survey(
            unscreened, iterate.x, self.gradient
        )

    @property
    def screens(self) -> bool:
        """Whether a block at rest adds nothing to the gap. Off zero, scaling the dual point
        down could set it moving."""
        penalty = self.iterate.penalty
        return self.iterate.dual or not (penalty.sparse and penalty.rests_off_zero)

    def size_of_terms(self) -> float:
        """The size of the terms that make up the slopes, which sets their rounding error."""
        x = self.iterate.x
        return float(np.sqrt(np.vdot(x, x * self.design.norms[:, None])))

    def rounding_ratio(self) -> float:
        blocks, sizes = self.unscreened, self.iterate.lengths * self.size_of_terms()
        gradient = np.abs(self.gradient[self.blocks.columns(blocks)]).sum(axis=1)
        noise = sizes[blocks] + self.blocks.total(gradient, blocks)
        return float(np.max(np.maximum(self.violations, 0) / (EPSILON * noise + 1e-300), initial=0))
