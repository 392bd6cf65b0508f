"""Passes over a dual whose samples never rest, with a check when the gap should be met.

Under a weak penalty, the few samples that the model is unsure of hold back the others. So those
are visited more often, and passes that are still slow get momentum. The stiffest, such as long
texts that are nearly copies, get many more passes on their own Gram matrix.
"""

from __future__ import annotations

import math

import numpy as np

from .. import _prices as prices
from .._core.extrapolation import nesterov
from .._data.gram import gram_cost
from .._models.dual_intercept import SmoothDual
from .._models.iterate import GramIterate, Iterate
from .._models.problem import Certificate
from .._paper.algorithm import BlockMethod
from .._typing import EPSILON, Floats, Indices
from .shortcuts.momentum import Trail
from .tuned_steps import TunedSteps


class Pushes:
    """As in `Momentum`. A sample that a push would take out of its range stays where it is."""

    def __init__(self, iterate: Iterate, lower: Floats, upper: Floats) -> None:
        self.iterate, self.lower, self.upper = iterate, lower, upper
        self.trail, self.count = Trail(iterate), 1

    def push(self) -> None:
        iterate, trail, everything = self.iterate, self.trail, self.iterate.blocks.all
        self.count += 1
        beta, before = nesterov(self.count), iterate.value(everything)
        reached = iterate.x + beta * (iterate.x - trail.x.reshape(iterate.x.shape))
        outside = ((reached < self.lower) | (reached > self.upper)).any(axis=1)
        trail.rewind(iterate, np.flatnonzero(outside), iterate.x)
        trail.push_freely(iterate, beta)
        if not iterate.value(everything) <= before:
            self.count = trail.take_back(iterate, self.count)


class DualPasses(BlockMethod[SmoothDual]):
    """`allowance` is the work that the stiffest samples may be given."""

    steps: TunedSteps

    def __init__(self, problem: SmoothDual, steps: TunedSteps) -> None:
        super().__init__(problem, steps)
        steps.focus(problem.iterate, problem.blocks.all)
        self.movement, self.allowance = math.inf, -prices.STIFF_WAIT * steps.pass_cost
        self.pushes: Pushes | None = None

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, steps, end = self.problem, self.steps, self.steps.updates + budget
        if self.is_late or self.lags(certificate):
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
            self.allowance += steps.pass_cost
            if math.isfinite(self.movement):
                self.move_intercept()
            if self.allowance > 0 and len(stiff := self.stiffest()):
                self.settle(stiff, end)
            if self.movement <= goal or steps.updates >= end:
                return
            if self.pushes is not None:
                self.pushes.push()
            elif self.movement > prices.SLOW_RATE**2 * before:
                self.pushes = Pushes(problem.iterate, *problem.bounds)

    def lags(self, certificate: Certificate) -> bool:
        """With many more features than samples, the primal would be slower still."""
        features, samples = self.problem.design.shape
        far = certificate.gap > prices.FAR_GAP * certificate.objective
        tried = self.steps.updates >= prices.FAR_EPOCHS * samples
        return far and tried and features <= prices.FAR_WIDTH * samples

    def move_intercept(self) -> None:
        before = self.problem.iterate.sums.flatten()
        self.problem.move_intercept()
        if self.pushes is not None:  # it is no part of the samples' move
            self.pushes.trail.sums += self.problem.iterate.sums.ravel() - before

    def stiffest(self) -> Indices:
        """None unless some want more visits than a pass can give."""
        conditions, count = self.problem.conditions(), prices.STIFF_SAMPLES
        if (
            len(conditions) <= count
            or not conditions.max() > prices.MOST_VISITS * conditions.mean()
        ):
            self.allowance -= prices.STIFF_WAIT * self.steps.pass_cost
            return self.problem.blocks.all[:0]
        return np.sort(np.argpartition(conditions, -count)[-count:])

    def settle(self, samples: Indices, end: int) -> None:
        iterate, steps, (lower, upper) = self.problem.iterate, self.steps, self.problem.bounds
        self.allowance -= gram_cost(iterate.design, samples)
        part, first = GramIterate.like(iterate, samples), 0.0
        pushes = Pushes(part, lower[samples], upper[samples])
        steps.focus(part, part.blocks.all)
        for _ in range(min(prices.STIFF_PASSES, (end - steps.updates) // len(samples))):
            movement = steps.sweep(len(samples))
            self.allowance -= steps.pass_cost + prices.UPDATE * part.x.size + prices.BATCH_OVERHEAD
            if not movement > prices.STIFF_FALL * (first := first or movement):
                break
            pushes.push()
        steps.focus(iterate, iterate.blocks.all)
        iterate.move_to(samples, part.x)
