"""A smooth loss with a ridge penalty, on fewer samples than features.

The solution lies in the span of the samples, and the penalty is the same in any orthonormal
basis. So another method solves a square problem there, and each check brings its point back to
be certified on X itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .. import _prices as prices
from .._data.blocks import Blocks
from .._data.features import Features
from .._data.span import Span
from .._models.margin import tasks_solution
from .._models.model import Model
from .._models.penalties.base import BlockPenalty
from .._models.problem import Certificate
from .._models.table import SmoothProblem
from .._paper.algorithm import Method, Weaker
from .._paper.steps import Progress


class SampleSpan(Method[SmoothProblem]):
    start_reduced: Callable[[Model], Method]  # from the planner

    def __init__(self, problem: SmoothProblem, steps: Progress) -> None:
        super().__init__(problem, steps)
        self.reduced: Method | None = None
        self.span, self.features = problem.model.features.remember("span", self.make_span)
        self.cold = problem.model.start is None

    def make_span(self) -> tuple[Span, Features]:
        span, whole = Span(self.problem.table), self.problem.model.features
        return span, Features(span.coordinates, whole.weights, whole.intercept)

    def reduced_model(self) -> Model:
        problem, width = self.problem, self.span.coordinates.shape[1]
        penalty = BlockPenalty(Blocks(width), problem.x.shape[1], l2=problem.penalty.ridge)
        coef, intercept = np.split(problem.x, [problem.n_blocks])
        start = None
        if not self.cold:
            start = tasks_solution(self.span.reduce(problem.table, coef).T, intercept.sum(axis=0))
        return problem.model._replace(features=self.features, penalty=penalty, start=start)

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        steps, n_blocks = self.steps, self.problem.n_blocks
        method = self.reduced = self.reduced or self.start_reduced(self.reduced_model())
        now, width = method.problem.certify(steps.options.tol), method.problem.n_blocks
        hidden = not now.gap > prices.SPAN_SHARE * certificate.gap
        if steps.iterations and (hidden or method.problem.rounding_ratio() <= 1):
            return self.hand_over()
        updates, iterations = method.steps.updates, method.steps.iterations
        target *= min(1.0, now.gap / (certificate.gap or 1.0))
        method.advance(now, target, math.ceil(budget * width / n_blocks))
        method = self.reduced = method.latest
        taken = max(1, method.steps.updates - updates)
        steps.updates += min(budget, math.ceil(taken * n_blocks / width))
        steps.iterations += max(1, method.steps.iterations - iterations)
        self.take_point(method)

    def take_point(self, method: Method) -> None:
        problem, (coef, intercept, _) = self.problem, method.problem.solution()
        problem.x = np.empty(problem.x.shape)
        problem.x[: problem.n_blocks] = self.span.expand(problem.table, np.atleast_2d(coef).T)
        problem.x[problem.n_blocks :], problem.margins[:] = intercept, problem.loss.offset
        problem.evaluate(problem.x)

    def step_to(self, weaker: Weaker) -> bool:
        if not self.problem.take_penalty(weaker.model):
            return False
        self.reduced, self.cold = None, False
        return True
