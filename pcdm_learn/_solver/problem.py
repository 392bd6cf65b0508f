"""What the solver asks of a problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Indices
from .iterate import Iterate

EPSILON = float(np.finfo(float).eps)
REFRESH_PASSES = 30


class Certificate(NamedTuple):
    """The gap bounds the objective's distance from the optimum.

    `descent` is the function that the steps lower: the objective, or the negated dual. Near
    the optimum the gap goes as the blocks' distance from optimality to the power `order`.
    """

    objective: float
    gap: float
    descent: float
    order: int = 1


class Solution(NamedTuple):
    coef: Floats
    intercept: Floats | float
    dual: Floats | None = None


class Certified(ABC):
    """What the outer loop needs. Values times `unit` are in the documented objective's units."""

    unit = 1.0
    n_blocks: int
    null_objective: float  # of the model with no coefficients

    @abstractmethod
    def certify(self) -> Certificate: ...

    @abstractmethod
    def solution(self) -> Solution: ...

    @abstractmethod
    def rounding_ratio(self) -> float:
        """After `certify`: the distance from optimality, in units of its rounding error."""

    @abstractmethod
    def snapshot(self) -> Floats: ...

    @abstractmethod
    def restore(self, snapshot: Floats) -> None: ...


class Problem(Certified):
    """A problem whose iterate is in memory.

    After `certify`, every block outside `suspects` is proven to be at rest, and `gradient`
    and `pressures` (given for the suspects) are those of the current point.
    """

    def __init__(self, iterate: Iterate) -> None:
        self.iterate, self.design, self.blocks = iterate, iterate.design, iterate.blocks
        self.n_blocks = self.blocks.count
        self.gradient = np.zeros(iterate.x.shape)
        self.suspects: Indices = self.blocks.all
        self.pressures: Floats = np.zeros(0)
        # How fast a block's gradient can change as the dual point moves.
        self.reach = np.sqrt(self.blocks.total(self.design.norms, self.blocks.all))
        self._point: tuple[Floats, Floats] | None = None
        self._travel = 0.0
        self._travel_at = np.zeros(self.n_blocks)

    def snapshot(self) -> Floats:
        return self.iterate.x.copy()

    def restore(self, snapshot: Floats) -> None:
        self.iterate.restart_at(snapshot)
        self._point = None

    def refresh(self) -> None:
        if self.iterate.moves >= REFRESH_PASSES:
            self.iterate.restart_at(self.iterate.x)

    def update_gradient(self, slopes: Floats, sums: Floats) -> None:
        """Bring `gradient` up to date for a dual point, wherever that could matter.

        A block rests while its gradient is within a margin. If the dual point has not
        travelled far enough to use up that margin, the block's column need not be read.
        """
        iterate, design, blocks = self.iterate, self.design, self.blocks
        penalty, suspects, moved = iterate.penalty, blocks.all, True
        if self._point is not None and penalty.has_kinks:
            distance = design.distance(slopes - self._point[0], sums - self._point[1])
            self._travel += distance
            slack = self.reach * (self._travel - self._travel_at)
            at_rest = penalty.pressures(blocks.all, iterate.x, self.gradient) + slack < 0
            suspects = np.flatnonzero(~at_rest)
        elif self._point is None:
            self._travel, moved = 0.0, bool(slopes.any() or sums.any() or self.gradient.any())
        if moved:
            stale = suspects
            if self._point is not None and penalty.has_kinks and distance == 0:
                stale = suspects[self._travel_at[suspects] != self._travel]
            columns = blocks.columns(stale)
            self.gradient[columns] = design.gradient(slopes, sums, columns)
        self._travel_at[suspects] = self._travel
        self._point, self.suspects = (slopes.copy(), sums.copy()), suspects
        self.pressures = penalty.pressures(suspects, iterate.x, self.gradient)

    def size_of_terms(self) -> float:
        """The size of the terms that make up the slopes, which sets their rounding error."""
        x = self.iterate.x
        return float(np.sqrt(np.vdot(x, x * self.design.norms[:, None])))

    def rounding_ratio(self) -> float:
        suspects = self.suspects
        gradient = np.abs(self.gradient[self.blocks.columns(suspects)]).sum(axis=1)
        noise = self.reach[suspects] * self.size_of_terms() + self.blocks.total(gradient, suspects)
        return float(np.max(self.pressures / (EPSILON * noise + 1e-300), initial=0.0))
