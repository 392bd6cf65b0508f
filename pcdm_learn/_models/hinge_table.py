"""Hinges or their squares on a table, with coefficients and dual variables that move apart."""

from __future__ import annotations

from .._typing import Floats
from .model import Model
from .problem import Certificate
from .table import TableProblem


class HingeProblem(TableProblem):
    """`slopes` is any dual point. The coefficients that it implies would carry its errors
    times the size of the features, so x only comes near them."""

    def __init__(self, model: Model, threads: int) -> None:
        super().__init__(model, threads)
        self.null_intercept, self.null_objective = 0.0, model.loss.value(self.margins)
        self.conjugate = model.loss.dual_penalty(1.0)
        if (start := model.start) is not None and start.dual is not None:
            self.slopes[0] = -self.conjugate.clip(start.dual)
            self.start_at(start)

    def objective(self) -> float:
        return self.model.loss.value(self.margins) + self.penalty_at(self.x)

    def gap_at(self, slopes: Floats) -> tuple[float, float]:
        """The objective and the gap."""
        gradient = self.settled(self.table.correlate(slopes), slopes)
        gap = self.prox.fenchel(self.penalised, self.x.ravel(), gradient.ravel(), 1.0)
        gap += self.conjugate.fenchel_gap(self.conjugate.blocks.all, -slopes, self.margins, 1.0)
        return self.objective(), gap

    def certify(self, tol: float) -> Certificate:
        objective, gap = self.gap_at(self.slopes) if self.slopes.any() else (self.objective(),) * 2
        gap = min(gap, objective)
        return Certificate(objective, gap, gap, 0.0)
