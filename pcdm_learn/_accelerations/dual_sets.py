"""Working sets of samples, which hand over to a primal method if they prove too slow."""

from __future__ import annotations

from .. import _prices as prices
from .._models.dual import DualProblem
from .._models.losses.base import SmoothLoss
from .._models.problem import Certificate
from .interior_point import interior_pays
from .working_sets import TunedWorkingSets


class DualSets(TunedWorkingSets):
    problem: DualProblem

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        if self.has_fallback and self.epochs_left >= prices.MOST_INTERIOR:
            if self.is_beaten():
                return self.hand_over()
            left = prices.SLOW_EPOCHS * self.problem.n_blocks - self.steps.updates
            budget = min(budget, left) if left > 0 else budget
        super().advance(certificate, target, budget)
        self.problem.balance()

    def is_beaten(self) -> bool:
        slow, model = self.is_late or self.descent.spent > self.patience, self.problem.model
        if interior_pays(model.features, prices.INTERIOR_ADVANCE * self.descent.spent):
            return True
        iterative = model.features.X.sparse and not isinstance(model.loss, SmoothLoss)
        return slow and (
            iterative or interior_pays(model.features)
        )  # its heir needs no factor then
