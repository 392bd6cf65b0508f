"""Least squares that is too large or dear to factor: one block, solved by conjugate gradients."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from .. import _prices as prices
from .._data.conjugate_gradients import ConjugateGradients
from .._data.hessian import jacobi, sum_error
from .._data.inverse import can_invert, elimination_cost
from .._data.row_hessian import RowHessian
from .._models.model import Model
from .._models.problem import Certificate
from .._models.regression import Regression
from .._paper.algorithm import BlockMethod, Method
from .._typing import EPSILON, Floats
from .least_norm import study
from .ridge_solver import iteration_cost

SOLVE_EPOCHS = 3  # that are left for a factorisation and its refinements


class LeastNormGradients(BlockMethod[Regression]):
    stops_when_slow = True
    most_iterations = math.inf  # before it hands over
    has_stalled = False

    def fall_back_on(self, fallback: Callable[[Model], Method], patience: float) -> None:
        super().fall_back_on(fallback, patience)
        design, epochs = self.problem.design, max(self.steps.options.max_iter - SOLVE_EPOCHS, 0)
        most = min(patience / iteration_cost(design), epochs * prices.ITERATIONS_AN_EPOCH)
        self.problem.search_afresh(int(min(2 * most, prices.CERTIFICATE_ITERATIONS)))
        self.most_iterations, self.has_exact_heir = most, True

    @cached_property
    def hessian(self) -> RowHessian:
        """All targets share what is found out about it."""
        problem, limit = self.problem, self.steps.options.max_iter * prices.ITERATIONS_AN_EPOCH
        most = int(min(self.most_iterations, limit, prices.PROBE_ITERATIONS))
        hessian = problem.whole_hessian = RowHessian(problem.model.features)
        find = partial(study, hessian, most, problem.model.siblings)
        hessian.precondition, hessian.hides_nothing = problem.design.remember("study", find)
        return hessian

    @cached_property
    def solver(self) -> ConjugateGradients:
        return ConjugateGradients.of(self.hessian)

    def has_failed(self, uncertified: bool) -> bool:
        late = self.solver.iterations + 1 > self.most_iterations
        if late or uncertified or self.has_stalled or not self.hessian.hides_nothing:
            return True
        design, doubled = self.problem.design, 1 << self.solver.iterations.bit_length()
        rival = doubled * iteration_cost(design)
        return self.solver.iterations > 0 and elimination_cost(design, np.zeros(1), rival) < rival

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, steps, solver = self.problem, self.steps, self.solver
        if self.has_exact_heir and self.has_failed(certificate.estimate <= target):
            if can_invert(problem.design):
                return self.hand_over()
            self.has_exact_heir, self.most_iterations = False, math.inf
            problem.search_afresh(prices.CERTIFICATE_ITERATIONS)
        each, before = prices.ITERATIONS_AN_EPOCH, solver.iterations
        count = min(each * max(budget // problem.n_blocks, 1), self.most_iterations - before)
        step, iterate = self.step(int(count), target), problem.iterate
        iterate.move_to(problem.design.all, iterate.x + step[:, None])
        iterate.moves += 1
        problem.centre_residual()
        self.has_stalled, steps.iterations = solver.iterations == before, solver.iterations
        steps.updates += problem.n_blocks * max(math.ceil((solver.iterations - before) / each), 1)

    def step(self, count: int, target: float) -> Floats:
        """Near the `target` it goes on to rounding level: the certificate needs all digits, which
        come sooner without its restart. Past that level, noise would lead into the null space."""
        problem, solver, hessian = self.problem, self.solver, self.hessian
        noise = sum_error(hessian.n_rows) * problem.slopes_norm() / 8
        floor = hessian.size * max(noise, 4 * EPSILON * problem.size_of_terms()) ** 2
        step, gradient = np.zeros(hessian.size), problem.gradient[:, 0].copy()
        gains, scale = solver.gains(step, gradient, count), jacobi(hessian.diagonal)
        check = solver.iterations + prices.CHECK_EPOCHS * prices.ITERATIONS_AN_EPOCH
        while (squares := gradient @ scale(gradient)) > floor:
            self.steps.check_cancelled()
            far = solver.iterations >= check and squares > prices.WIDE_GAP * target
            if far or next(gains, None) is None:
                return step
        solver.restart()
        return step
