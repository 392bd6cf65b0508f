"""Newton's method for squared hinges, which turns to its dual or to interior points if it zigzags.

On nearly separable, unscaled data each Newton step finds only one more sample on the margin.
"""

from __future__ import annotations

import math

import numpy as np

from .. import _prices as prices
from .._models.problem import Certificate
from .._typing import Floats
from .interior_point import InteriorSteps, interior_pays
from .quasi_newton import QuasiNewton


class MarginNewton(QuasiNewton):
    turned = False
    began = math.inf  # the updates of a dual that handed over

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, steps, end = self.problem, self.steps, self.steps.updates + budget
        if self.turned or budget < prices.MOST_INTERIOR * problem.n_blocks:
            return super().advance(certificate, target, budget)
        self.began = min(self.began, steps.updates)
        slow = steps.updates - self.began >= prices.SLOW_EPOCHS * problem.n_blocks
        has_dual = self.has_fallback
        left = (prices.DUAL_ZIGZAG if has_dual else self.most_hessians()) - self.hessians
        if left > 0 and not (slow and interior_pays(problem.model.features)):  # an epoch each
            return super().advance(certificate, target, min(budget, left * problem.n_blocks))
        if has_dual:
            return self.hand_over()
        self.line.mark()
        interior = InteriorSteps(problem, steps)
        for _ in range(prices.MOST_INTERIOR):
            if not interior.step() or interior.products < 1e-9 * problem.penalty_at(problem.x):
                break
        problem.evaluate(None)
        if not problem.objective() < certificate.objective:
            self.line.go_back()
        self.start_afresh()
        self.turned, self.line.length = True, 0.0
        self.descend(0.0, max(end - steps.updates, 1))

    def most_hessians(self) -> int:
        """Its own read only the samples that have a loss, and those of interior points read all."""
        return self.costs.zigzag(int(np.count_nonzero(self.problem.slopes)))

    def is_beaten(self) -> bool:
        many = self.truncated is not None and self.truncated.count >= prices.TRUNCATED_ZIGZAG
        return many and self.has_fallback

    def step(self, before: float, move: Floats, rise: float, bend: float) -> None:
        super().step(before, move, rise, bend)
        if self.line.length:  # a short step has met a sample, which the next Hessian knows of
            self.norm.damping = 0.0
