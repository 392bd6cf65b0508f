"""All coordinates as one block, with the Hessian as its norm: a step is an exact solve.

A further step corrects the rounding error of the last one against the data itself.
"""

from __future__ import annotations

import math

import numpy as np

from .. import _prices as prices
from .._data.hessian import GramHessian
from .._data.inverse import invert
from .._models.problem import BlockProblem, Certificate
from .._models.wide_regression import WideRegression
from .._paper.algorithm import BlockMethod
from .._typing import EPSILON, Floats
from .curvature import Factor

FAINT = 1e-13  # of the trace: a ridge under which a combination of the rows keeps some digits


class Cholesky(BlockMethod[BlockProblem]):
    """For a quadratic problem with no kinks. Of many solutions, it finds the nearest."""

    stops_when_slow = True

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, steps, iterate = self.problem, self.steps, self.problem.iterate
        for count in range(min(3, max(1, budget // problem.n_blocks))):
            gradient = iterate.gradient(problem.design.all) if count else problem.gradient
            step, condition = self.step(gradient[:, 0])
            self.move(-step[:, None])
            steps.updates += problem.n_blocks
            steps.iterations += 1
            norms = problem.design.norms
            negligible = norms @ step**2 <= EPSILON * (norms @ iterate.x[:, 0] ** 2)
            if condition < prices.REFINE_ABOVE or negligible:
                return

    def move(self, steps: Floats) -> None:
        """Under a penalty, the gradient of a huge column must come nearer to optimal than the last
        digit of its coefficient allows. So the residual keeps all digits of a short step."""
        iterate, norms = self.problem.iterate, self.problem.design.norms
        if iterate.penalty.has_l2 and 4 * norms @ steps**2 < norms @ iterate.x**2:
            iterate.shift_vectors(iterate.design.all, steps)
            iterate.x += steps
        else:
            iterate.restart_at(iterate.x + steps)

    def step(self, gradient: Floats) -> tuple[Floats, float]:
        design, iterate = self.problem.design, self.problem.iterate
        _, l2, linear, _, _ = iterate.penalty.terms(design.all)
        inverse = invert(GramHessian(design, design.all), l2)
        step = inverse.solve(gradient + l2 * iterate.x[:, 0] + linear)
        return inverse.off_null(step), inverse.condition


class CholeskyOfRows(Cholesky):
    """With no penalty and more columns than rows, the step is a combination of the rows. Where they
    all but depend on each other, that cancels. A faint ridge then fits what can be fitted."""

    problem: WideRegression
    ridge: Factor | None = None
    last = math.inf  # objective

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, steps, iterate = self.problem, self.steps, self.problem.iterate
        stalled, self.last = certificate.objective >= self.last, certificate.objective
        if stalled or self.ridge is not None:
            problem.has_no_digits_left = True
            steps.updates += problem.n_blocks
            return
        start, updates = iterate.x.copy(), steps.updates
        super().advance(certificate, target, budget)
        if self.has_failed(certificate.gap, target):
            matrix, steps.updates = problem.row_hessian.matrix(), updates
            added = np.full(1, FAINT * matrix.trace())
            self.ridge = Factor(matrix, added, lanes=problem.row_hessian.lanes)
            iterate.restart_at(start)
            super().advance(certificate, target, budget)
        problem.centre_residual()

    def has_failed(self, gap: float, target: float) -> bool:
        """Whether the steps left much of that `gap`."""
        problem = self.problem
        perfect = problem.iterate.loss_value() <= self.steps.options.tol * problem.scale
        if perfect or problem.row_inverse.condition < prices.REFINE_ABOVE:
            return False
        left = problem.reachable_residual()
        return not left @ left / 2 <= max(target, prices.ROW_STEP_FALL * gap)

    def step(self, gradient: Floats) -> tuple[Floats, float]:
        problem = self.problem
        residual = problem.reachable_residual()
        if self.ridge is not None:
            return problem.combine(self.ridge(residual)), math.inf
        return -problem.least_step(residual), problem.row_inverse.condition
