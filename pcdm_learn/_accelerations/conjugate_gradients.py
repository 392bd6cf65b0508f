"""Least squares that is too large or too dear to factor: one block, solved by conjugate gradients.

Plain iterations stay in the span of the rows, and so end at the solution of least norm. A
diagonal preconditioner would leave that span, unless it treats alike all columns that some
null direction involves.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .. import _prices as prices
from .._data.conjugate_gradients import ConjugateGradients
from .._data.hessian import GramHessian, jacobi, sum_error
from .._data.inverse import can_invert
from .._models.model import Model
from .._models.problem import Certificate
from .._models.regression import Regression
from .._paper.algorithm import BlockMethod, Method
from .._typing import Floats, Mask

SOLVE_EPOCHS = 3  # that are left for a factorisation and its refinements


def dependent_columns(hessian: GramHessian, iterations: int) -> Mask:
    """Those on which a random vector keeps a part that the Hessian does not see."""
    lengths = np.sqrt(hessian.diagonal)
    if hessian.size > hessian.n_rows or lengths.max() < 3 * lengths.min():
        return np.ones(hessian.size, bool)
    probe = np.random.default_rng(0).normal(size=hessian.size) / np.where(lengths, lengths, 1.0)
    solver = ConjugateGradients.of(hessian)
    probe += solver.run(hessian.times(probe), 1e-10 * lengths, iterations)
    return np.abs(probe) * lengths > 1e-7


class LeastNormGradients(BlockMethod[Regression]):
    stops_when_slow = True
    most_iterations = math.inf  # before it hands over

    def fall_back_on(self, fallback: Callable[[Model], Method], patience: float) -> None:
        super().fall_back_on(fallback, patience)
        design, epochs = self.problem.design, self.steps.options.max_iter - SOLVE_EPOCHS
        each = prices.gradients_cost(*design.shape, design.count_entries(design.all), 1)
        self.most_iterations = min(patience / each, max(epochs, 0) * prices.ITERATIONS_AN_EPOCH)
        # A certificate takes half of these, and needs more digits.
        self.problem.search_afresh(int(4 * self.most_iterations))
        self.has_exact_heir = True

    @cached_property
    def solver(self) -> ConjugateGradients:
        design = self.problem.design
        hessian = GramHessian(design, design.all)

        def preconditioner() -> Floats:
            iterations = int(min(prices.PROBE_ITERATIONS, self.most_iterations / 2))
            dependent, diagonal = dependent_columns(hessian, iterations), design.norms.copy()
            dependent &= diagonal > 0
            if dependent.any():
                diagonal[dependent] = np.median(diagonal[dependent])
            return diagonal

        diagonal = design.remember("preconditioner", preconditioner)
        return ConjugateGradients.of(hessian, jacobi(diagonal))

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, iterate, solver = self.problem, self.problem.iterate, self.solver
        due = self.steps.updates // problem.n_blocks * prices.ITERATIONS_AN_EPOCH
        stalled = solver.iterations < due - prices.ITERATIONS_AN_EPOCH
        uncertified = certificate.estimate <= target
        if self.has_exact_heir and (stalled or uncertified or due >= self.most_iterations):
            if can_invert(problem.design):
                return self.hand_over()
            self.has_exact_heir = False  # its price was a guess
            problem.search_afresh(prices.CERTIFICATE_ITERATIONS)
        floor = sum_error(problem.design.n_rows) * iterate.lengths * certificate.objective**0.5
        step = solver.run(problem.gradient[:, 0], floor / 8, prices.ITERATIONS_AN_EPOCH)
        iterate.move_to(problem.design.all, iterate.x + step[:, None])
        iterate.moves += 1
        self.steps.updates += problem.n_blocks
        self.steps.iterations = solver.iterations
