"""From the solution at one penalty to that at a weaker multiple of it, for a smooth loss."""

from __future__ import annotations

import numpy as np

from .. import _prices as prices
from .._paper.algorithm import Weaker
from .._typing import Floats
from .norms import InverseNorm
from .quasi_newton import QuasiNewton


class SmoothPath(QuasiNewton):
    """The loss, its gradient and its norm all carry over, so a step begins without a check."""

    behind: Floats | None = None  # the solution at the penalty before the last
    penalties = 0  # since the last refresh
    starting = struggled = False

    def step_to(self, weaker: Weaker) -> bool:
        problem, x, beta = self.problem, self.problem.x, weaker.beta
        if not problem.take_penalty(weaker.model):
            return False
        self.struggled |= self.hessians >= prices.CAREFUL_FACTORS
        self.start_afresh()
        self.penalties += 1
        if isinstance(self.norm, InverseNorm):
            self.norm.pairs.clear()
        if self.behind is not None and beta > prices.LEAST_EXTRAPOLATION:
            self.extrapolate(x + beta * (x - self.behind))
        self.behind = x
        self.descend(0.0, self.steps.options.max_iter * problem.n_blocks)
        return True

    def extrapolate(self, guess: Floats) -> None:
        problem, x, gradient = self.problem, self.problem.x, self.problem.gradient
        if problem.penalty.sparse:
            guess *= guess * x > 0
        if problem.penalty.bounded:
            guess = np.clip(guess, *problem.terms.T[-2:].reshape(2, *x.shape))
        before, move = problem.objective(), guess - x
        self.start[:], problem.x = problem.margins, guess
        problem.evaluate(move)
        self.starting = problem.objective() <= before
        if not self.starting:
            self.return_to(x)
        elif not self.costs.always_fresh:
            self.norm.learn(move, problem.gradient - gradient)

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
        # Steps beyond the usual few of each penalty are the cost of a stale norm.
        extra = self.age - prices.PATH_STEPS * self.penalties
        return (self.penalties > 0 and extra > price) or super().is_due(price)
