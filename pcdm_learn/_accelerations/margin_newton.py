"""Newton's method for the squared hinge, which hands over to interior points if it zigzags.

On nearly separable, unscaled data each Newton step finds only one more sample on the margin.
"""

from __future__ import annotations

from .. import _prices as prices
from .._models.problem import Certificate
from .interior_point import InteriorSteps
from .quasi_newton import QuasiNewton


class MarginNewton(QuasiNewton):
    most_hessians: float = prices.ZIGZAG

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, steps, end = self.problem, self.steps, self.steps.updates + budget
        if self.hessians < self.most_hessians or budget < prices.MOST_INTERIOR * problem.n_blocks:
            return super().advance(certificate, target, budget)
        x, self.start[:] = problem.x, problem.margins
        interior = InteriorSteps(problem, steps, squared=True)
        for _ in range(prices.MOST_INTERIOR):
            if not interior.step() or interior.products < 1e-9 * problem.penalty_at(problem.x):
                break
        problem.evaluate(None)
        if not problem.objective() < certificate.objective:
            self.return_to(x)
        self.start_afresh()
        self.most_hessians, self.length = float("inf"), 0.0
        self.descend(0.0, max(end - steps.updates, 1))

    def step(self, before: float) -> None:
        super().step(before)
        if self.length:  # a short step has met a sample, which the next Hessian knows of
            self.norm.damping = 0.0

    def is_interrupted(self) -> bool:
        return self.hessians == self.most_hessians
