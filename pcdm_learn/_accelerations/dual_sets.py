"""Working sets of samples, which hand over to a primal method if they prove too slow."""

from __future__ import annotations

import math

from .. import _prices as prices
from .._models.dual import DualProblem
from .._models.losses.base import SmoothLoss
from .._models.problem import Certificate
from .interior_point import interior_pays
from .working_sets import TunedWorkingSets


class DualSets(TunedWorkingSets):
    problem: DualProblem
    least_gap = math.inf

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        self.least_gap = min(self.least_gap, certificate.gap)
        if self.has_fallback and self.epochs_left >= prices.MOST_INTERIOR:
            if self.lags(target) if self.problem.model.loss.quadratic else self.is_beaten():
                return self.hand_over()
            left = prices.SLOW_EPOCHS * self.problem.n_blocks - self.steps.updates
            budget = min(budget, left) if left > 0 else budget
        super().advance(certificate, target, budget)
        self.problem.balance()

    def lags(self, target: float) -> bool:
        """Whether a ridge has gained too few of its digits. On independent samples, such as texts,
        the dual keeps its pace under any penalty, and the primal would be far slower."""
        epochs, first = self.steps.updates / self.problem.n_blocks, self.problem.null_objective
        if not (self.is_late and 0 < target < first):
            return False
        return self.least_gap > first * (target / first) ** (epochs / (2 * prices.SLOW_EPOCHS))

    def is_beaten(self) -> bool:
        slow, model = self.is_late or self.descent.work > self.patience, self.problem.model
        if interior_pays(model.features, prices.INTERIOR_ADVANCE * self.descent.work):
            return True
        iterative = model.features.X.sparse and not isinstance(model.loss, SmoothLoss)
        return slow and (
            iterative or interior_pays(model.features)
        )  # its heir needs no factor then
