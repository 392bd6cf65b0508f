"""Working sets of samples, which hand over to interior points if they prove too slow."""

from __future__ import annotations

from .. import _prices as prices
from .._models.dual import DualProblem
from .._models.problem import Certificate
from .interior_point import can_factor
from .working_sets import TunedWorkingSets


class DualSets(TunedWorkingSets):
    problem: DualProblem

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        steps, n_blocks = self.steps, self.problem.n_blocks
        epochs_left = steps.options.max_iter - steps.updates / n_blocks
        if hasattr(self, "fallback") and epochs_left >= prices.MOST_INTERIOR:
            patience = prices.SLOW_EPOCHS * n_blocks - steps.updates
            if self.is_beaten(late=patience <= 0):
                return self.hand_over()
            budget = min(budget, patience) if patience > 0 else budget
        super().advance(certificate, target, budget)
        self.problem.balance()

    def is_beaten(self, late: bool) -> bool:
        features = self.problem.model.features
        X = features.X
        cost = prices.interior_point_cost(*X.shape, X.n_entries if X.sparse else None)
        return (late or self.descent.spent > cost) and can_factor(features)
