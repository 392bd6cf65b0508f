"""A loss of the margins, with a penalty: ``Σ wⱼ loss(aⱼᵀx + b, yⱼ) + penalty(x)``."""

from __future__ import annotations

import numpy as np

from .._data.design import Design
from .._solution import Solution
from .._solver.margins import MarginIterate, MarginLoss
from .._solver.penalty import Penalty
from .._typing import Floats
from .primal import PrimalProblem


class MarginProblem(PrimalProblem):
    """`offsets`, one row a task, are the margins at x = 0."""

    def __init__(
        self,
        design: Design,
        loss: MarginLoss,
        penalty: Penalty,
        offsets: Floats,
        start: Floats | None,
    ) -> None:
        self.loss = loss
        super().__init__(MarginIterate(design, penalty, loss, offsets))
        self.null_objective = self.iterate.loss_value()
        self.start_at(start)

    def target_norm(self) -> float:
        return float(np.sqrt(np.sum((1 + self.iterate.base**2) @ self.loss.weights)))

    def dual_point(self) -> tuple[Floats, Floats]:
        return self.iterate.slopes, self.iterate.sums

    def loss_gap(self, point: tuple[Floats, Floats], scale: float) -> float:
        if scale == 1 and point[0] is self.iterate.slopes:
            return 0.0
        slopes, iterate = scale * point[0], self.iterate
        product = float(np.vdot(slopes, iterate.vectors))
        return iterate.loss_value() + self.loss.conjugate(slopes) - product

    def solution(self) -> Solution:
        return Solution(self.coefficients()[0], 0.0)
