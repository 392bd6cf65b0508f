"""Passes over a dual whose samples never rest, with a check when the gap should be met.

Under a weak penalty, the few samples that the model is unsure of hold back the others. So those
are visited more often, and passes that are still slow get momentum.
"""

from __future__ import annotations

import math

from .. import _prices as prices
from .._models.dual_intercept import SmoothDual
from .._models.problem import Certificate
from .._paper.algorithm import BlockMethod
from .._typing import EPSILON
from .shortcuts.momentum import Trail, nesterov
from .tuned_steps import TunedSteps


class DualPasses(BlockMethod[SmoothDual]):
    steps: TunedSteps

    def __init__(self, problem: SmoothDual, steps: TunedSteps) -> None:
        super().__init__(problem, steps)
        steps.focus(problem.iterate, problem.blocks.all)
        self.movement, self.pushes = math.inf, 1
        self.trail: Trail | None = None

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, steps, end = self.problem, self.steps, self.steps.updates + budget
        if steps.updates >= prices.SLOW_EPOCHS * problem.n_blocks:
            return self.hand_over()
        # The gap is in proportion to a pass's movement, by a factor that the checks measure.
        goal = prices.FIRST_PASSES_AIM * target
        if math.isfinite(self.movement):
            goal = prices.PASSES_AIM * target * self.movement / max(certificate.gap, 1e-300)
        goal = max(goal, 1e-3 * EPSILON * certificate.objective)
        for _ in range(prices.BATCH_PASSES):
            if problem.iterate.x.any():
                steps.favour(problem.conditions())
            before = self.movement
            self.movement = steps.sweep(min(problem.n_blocks, end - steps.updates))
            if math.isfinite(self.movement):
                self.move_intercept()
            if self.movement <= goal or steps.updates >= end:
                return
            if self.trail is not None:
                self.push(self.trail)
            elif self.movement > prices.SLOW_RATE**2 * before:
                self.trail = Trail(problem.iterate)

    def move_intercept(self) -> None:
        before = self.problem.iterate.sums.flatten()
        self.problem.move_intercept()
        if self.trail is not None:  # it is no part of the samples' move
            self.trail.sums += self.problem.iterate.sums.ravel() - before

    def push(self, trail: Trail) -> None:
        """As in `Momentum`. A sample that this would take out of its range stays where it is."""
        iterate, everything = self.problem.iterate, self.problem.blocks.all
        self.pushes += 1
        beta, before = nesterov(self.pushes), iterate.value(everything)
        reached = iterate.x + beta * (iterate.x - trail.x.reshape(iterate.x.shape))
        trail.rewind(iterate, self.problem.out_of_range(reached), iterate.x)
        trail.push_freely(iterate, beta)
        if not iterate.value(everything) <= before:
            self.pushes = trail.take_back(iterate, self.pushes)
