"""From the solution at one penalty to that at a weaker multiple of it, for a smooth loss."""

from __future__ import annotations

import math

from .. import _prices as prices
from .._paper.algorithm import Weaker
from .._typing import Floats
from .class_norm import ClassNorm
from .group_norm import GroupNorm
from .mixed_norm import MixedNorm
from .quasi_newton import QuasiNewton


class SmoothPath(QuasiNewton):
    """The loss, its gradient and its norm all carry over, so a step begins without a check."""

    behind: tuple[Floats, Floats] | None = None  # x and the gradient at the penalty before the last
    penalties = 0  # since the last refresh
    starting = struggled = False

    def step_to(self, weaker: Weaker) -> bool:
        problem, beta = self.problem, weaker.beta
        if not problem.take_penalty(weaker.model):
            return False
        self.struggled |= self.hessians >= prices.CAREFUL_FACTORS
        self.start_afresh()
        self.penalties, self.caution = self.penalties + 1, self.caution**prices.CAUTION_KEPT
        self.norm.pairs.clear()
        now, behind = (problem.x, problem.gradient), self.behind
        self.behind = now
        if behind is not None and beta > prices.LEAST_EXTRAPOLATION and self.refreshes + self.age:
            self.predict(*(new + beta * (new - old) for new, old in zip(now, behind, strict=True)))
        objective, gap = problem.estimate()
        if not self.caution * gap <= self.steps.options.tol * objective:
            self.descend(0.0, self.steps.options.max_iter * problem.n_blocks)
        return True

    def predict(self, guess: Floats, its_gradient: Floats) -> None:
        """Go further along the path. It bends at kinks, which a step on the model finds, from
        a gradient that is extrapolated too and so costs no pass."""
        problem, x, gradient = self.problem, self.problem.x, self.problem.gradient
        before = problem.objective()
        self.line.mark()
        problem.x, problem.gradient = guess, its_gradient
        if self.kinks:
            problem.x = problem.clip(guess + self.norm.propose(math.inf)[0])
        problem.evaluate(problem.x - x)
        self.steps.iterations += 1
        self.steps.updates += math.ceil(problem.n_blocks / prices.ITERATIONS_AN_EPOCH)
        self.starting = problem.objective() <= before
        if self.starting:
            self.learn(problem.x - x, gradient)
        else:
            self.line.go_back()

    def refresh(self) -> bool:
        near, self.starting = (
            self.starting and self.refreshes and self.penalties <= prices.PATH_REUSE,
            False,
        )
        fresh = not near and super().refresh()
        self.penalties *= not fresh
        return fresh

    def is_struggling(self) -> bool:
        return self.struggled or super().is_struggling()

    def is_due(self, price: float) -> bool:
        # The steps that correct the predictions are the cost of a stale norm.
        return (self.penalties > 0 and self.age > price) or super().is_due(price)


class ByClass(SmoothPath):
    """For one penalty or a path of them."""

    kinked_norm: type[MixedNorm] = ClassNorm

    def is_due(self, price: float) -> bool:
        return super().is_due(price * self.costs.step / (self.costs.step + self.costs.class_solves))


class ByGroups(ByClass):
    kinked_norm = GroupNorm
