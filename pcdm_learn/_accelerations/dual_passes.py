"""Plain passes over a dual whose samples never rest, with a check when the gap should be met."""

from __future__ import annotations

import math

from .. import _prices as prices
from .._models.dual_intercept import SmoothDual
from .._models.problem import Certificate
from .._paper.algorithm import BlockMethod
from .._paper.steps import Steps
from .._typing import EPSILON


class DualPasses(BlockMethod[SmoothDual]):
    def __init__(self, problem: SmoothDual, steps: Steps) -> None:
        super().__init__(problem, steps)
        steps.focus(problem.iterate, problem.blocks.all)
        self.movement: float | None = None

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        # The gap is in proportion to a pass's movement, by a factor that the checks measure.
        steps, end = self.steps, self.steps.updates + budget
        goal = (
            prices.FIRST_PASSES_AIM * target
            if self.movement is None
            else prices.PASSES_AIM * target * self.movement / max(certificate.gap, 1e-300)
        )
        for _ in range(prices.BATCH_PASSES):
            self.movement = steps.sweep(min(self.problem.n_blocks, end - steps.updates))
            if math.isfinite(self.movement):
                self.problem.move_intercept()
            if (
                self.movement <= max(goal, 1e-3 * EPSILON * certificate.objective)
                or steps.updates >= end
            ):
                return
