"""What the solver asks of a problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._solution import Solution
from .._typing import EPSILON, Floats, Indices
from .iterate import Iterate

REFRESH_EPOCHS = 30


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


class Certified(ABC):
    """What the outer loop needs. Values times `unit` are in the documented objective's units."""

    unit = 1.0
    n_blocks: int
    null_objective: float  # of the model with no coefficients
    null_intercept: Floats | float | None = None  # of that model, if it is a fair answer
    unpenalised = False  # whether the objective is a loss alone

    @abstractmethod
    def certify(self, tol: float) -> Certificate:
        """A gap that is dear is computed only when it could meet `tol`."""

    @abstractmethod
    def solution(self) -> Solution: ...

    @abstractmethod
    def rounding_ratio(self) -> float:
        """After `certify`: the distance from optimality, in units of its rounding error."""

    def is_separated(self, finished: bool) -> bool:
        """Whether the point proves that no minimum exists. Until the run has `finished`,
        only a proof that leaves nothing else to fit counts."""
        return False

    def obstacle(self) -> str:
        """What in the data keeps the steps from converging, and its cure, if that is known."""
        return ""


class Problem(Certified):
    """A problem whose iterate is in memory.

    After `certify`, every block outside `suspects` is proven to be at rest, and `gradient`
    and `pressures` (given for the suspects) are those of the current point. Only the
    `restless` among them add to the gap. A `newton_step` that the check found may be taken.
    """

    def __init__(self, iterate: Iterate) -> None:
        self.iterate, self.design, self.blocks = iterate, iterate.design, iterate.blocks
        self.n_blocks = self.blocks.count
        self.gradient = np.zeros(iterate.x.shape)
        self.suspects = self.restless = self.blocks.all
        self.pressures: Floats = np.zeros(0)
        self.newton_step: NewtonStep | None = None
        self._point: tuple[Floats, Floats] | None = None
        self._travel = 0.0
        self._travel_at = np.zeros(self.n_blocks)

    def measure(self) -> None:
        """Bring the gradient and the pressures up to date."""
        self.update_gradient(self.iterate.slopes, self.iterate.sums)

    def refresh(self) -> None:
        if self.iterate.moves >= REFRESH_EPOCHS:
            self.iterate.restart_at(self.iterate.x)

    def update_gradient(self, slopes: Floats, sums: Floats) -> None:
        """Bring `gradient` up to date for a dual point, wherever that could matter.

        A block rests while its gradient is within a margin. If the dual point has not
        travelled far enough to use up that margin, the block's column need not be read.
        """
        iterate, design, blocks = self.iterate, self.design, self.blocks
        penalty = iterate.penalty
        suspects = stale = blocks.all
        if self._point is None:
            if not (slopes.any() or sums.any()):
                self.gradient[:], stale = 0.0, stale[:0]
            self._travel = self._travel_at[:] = 0.0
        elif penalty.has_kinks:
            moves = slopes - self._point[0], sums - self._point[1]
            self._travel += design.square(*moves, rounding=1e-12) ** 0.5
            suspects = stale = penalty.prox.suspects(
                iterate.x.ravel(),
                self.gradient.ravel(),
                iterate.reach,
                self._travel_at,
                self._travel,
            )
            self._travel_at[stale] = self._travel
        if len(stale) == self.n_blocks:
            self.gradient = design.gradient(slopes, sums, design.all)
        else:
            columns = blocks.columns(stale)
            self.gradient[columns] = design.gradient(slopes, sums, columns)
        self._point = slopes.copy(), sums.copy()
        self.note_pressures(suspects)

    def within_bounds(self, step: NewtonStep) -> tuple[Floats, float]:
        """The columns' values after as much of `step` as their bounds allow, and that share."""
        x, penalty = self.iterate.x[step.columns], self.iterate.penalty
        if not penalty.bounded:
            return x + step.steps, 1.0
        lower, upper = penalty.terms(step.columns)[3:, :, None]
        room = np.where(step.steps < 0, lower, upper) - x
        share = 1 / max(1.0, np.max(step.steps / room, initial=0.0))
        return (x + share * (1 + 4 * EPSILON) * step.steps).clip(lower, upper), share

    def note_pressures(self, suspects: Indices) -> None:
        self.suspects = suspects
        self.pressures = self.iterate.penalty.pressures(suspects, self.iterate.x, self.gradient)
        self.restless = suspects[~(self.pressures < 0)]

    def size_of_terms(self) -> float:
        """The size of the terms that make up the slopes, which sets their rounding error."""
        x = self.iterate.x
        return float(np.sqrt(np.vdot(x, x * self.design.norms[:, None])))

    def rounding_ratio(self) -> float:
        suspects = self.suspects
        gradient = np.abs(self.gradient[self.blocks.columns(suspects)]).sum(axis=1)
        noise = self.iterate.reach[suspects] * self.size_of_terms() + self.blocks.total(
            gradient, suspects
        )
        return float(np.max(np.maximum(self.pressures, 0) / (EPSILON * noise + 1e-300), initial=0))
