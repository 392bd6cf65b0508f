"""All coordinates as one block, with the Hessian as its norm: a step is an exact solve.

A further step corrects the rounding error of the last one against the data itself.
"""

from __future__ import annotations

from .. import _prices as prices
from .._data.hessian import GramHessian
from .._data.inverse import invert
from .._models.problem import BlockProblem, Certificate
from .._models.wide_regression import WideRegression
from .._paper.algorithm import BlockMethod
from .._typing import EPSILON, Floats


class Cholesky(BlockMethod[BlockProblem]):
    """For a quadratic problem with no kinks. Of many solutions, it finds the nearest."""

    stops_when_slow = True

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, steps, iterate = self.problem, self.steps, self.problem.iterate
        for count in range(min(3, max(1, budget // problem.n_blocks))):
            gradient = iterate.gradient(problem.design.all) if count else problem.gradient
            step, condition = self.step(gradient[:, 0])
            iterate.restart_at(iterate.x - step[:, None])
            steps.updates += problem.n_blocks
            steps.iterations += 1
            norms = problem.design.norms
            negligible = norms @ step**2 <= EPSILON * (norms @ iterate.x[:, 0] ** 2)
            if condition < prices.REFINE_ABOVE or negligible:
                return

    def step(self, gradient: Floats) -> tuple[Floats, float]:
        design, iterate = self.problem.design, self.problem.iterate
        _, l2, linear, _, _ = iterate.penalty.terms(design.all)
        inverse = invert(GramHessian(design, design.all), l2)
        step = inverse.solve(gradient + l2 * iterate.x[:, 0] + linear)
        return inverse.off_null(step), inverse.condition


class CholeskyOfRows(Cholesky):
    """With no penalty and more columns than rows, the step is a combination of the rows."""

    problem: WideRegression

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        super().advance(certificate, target, budget)
        # Any mean left in the residual gives a gradient outside the rows' span, where no step goes.
        iterate = self.problem.iterate
        iterate.sums[:] = iterate.slopes.sum() / iterate.design.total_weight

    def step(self, gradient: Floats) -> tuple[Floats, float]:
        return -self.problem.least_step(), self.problem.row_inverse.condition
