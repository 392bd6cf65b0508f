"""All coordinates as one block, with the Hessian as its norm: a step is an exact solve.

A further step corrects the rounding error of the last one against the data itself.
"""

from __future__ import annotations

import numpy as np

from .. import _prices as prices
from .._data.hessian import GramHessian, ScaledHessian
from .._data.inverse import invert
from .._models.problem import BlockProblem, Certificate
from .._paper.algorithm import BlockMethod
from .._paper.steps import Steps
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

    def __init__(self, problem: BlockProblem, steps: Steps) -> None:
        super().__init__(problem, steps)
        weights, rows = problem.design.weights, problem.model.features.rows()
        self.roots = np.ones(rows.n_columns) if weights is None else np.sqrt(weights)
        # Centred rows sum to zero. So does the residual, which lets a level fill that null space.
        level = rows.norms.min() / rows.n_columns * problem.model.features.intercept
        self.hessian = ScaledHessian(GramHessian(rows, rows.all), self.roots, level)

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        super().advance(certificate, target, budget)
        # Any mean left in the residual gives a gradient outside the rows' span, where no step goes.
        iterate = self.problem.iterate
        iterate.sums[:] = iterate.slopes.sum() / iterate.design.total_weight

    def step(self, gradient: Floats) -> tuple[Floats, float]:
        design, iterate, roots = self.problem.design, self.problem.iterate, self.roots
        inverse = design.remember("rows", lambda: invert(self.hessian))
        slopes = iterate.slopes + design.low_rank_slopes(iterate.sums)
        residual = slopes[0] / np.where(roots > 0, roots, np.inf)
        shares = roots * inverse.off_null(inverse.solve(inverse.off_null(residual)))
        return design.gradient(shares[None], 0 * iterate.sums, design.all)[:, 0], inverse.condition
