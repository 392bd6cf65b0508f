"""Solves with a Hessian plus a diagonal that keeps changing, by the cheapest means."""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np

from .. import _prices as prices
from .._data.conjugate_gradients import ConjugateGradients
from .._data.gram import gram_cost
from .._data.hessian import GramHessian, jacobi
from .._data.inverse import eliminate, standing_alone
from .._data.pivoting import Solve
from .._typing import Floats
from .curvature import Factor, SparseFactor


class RidgeSolver:
    """By elimination or a dense factor. Without room for either it takes conjugate gradients, and
    `has_failed` once they are slow."""

    has_failed = eliminates = False

    def __init__(self, hessian: GramHessian) -> None:
        self.hessian, self.iterations = hessian, 0
        self.dense_cost = prices.cholesky_cost(hessian.size) + prices.COPY * hessian.size**2
        self.alone = standing_alone(hessian)
        self.sparse_cost = 0.0 if self.alone.whole else math.inf  # at least, until it `eliminates`

    def cost(self, count: int, most: float) -> float:
        """Of so many diagonals. An elimination is tried only as far as it could cost `most`."""
        design, columns = self.hessian.design, self.hessian.columns
        if not self.eliminates and self.sparse_cost < (rival := min(most / count, self.dense_cost)):
            cost, found = eliminate(self.alone.design, self.hessian.diagonal, rival, 0.0)
            self.eliminates = found is not None
            self.sparse_cost = cost if found else max(cost, 2 * rival)
        if self.eliminates:
            return count * self.sparse_cost
        if self.dense_cost < math.inf or self.has_failed:
            return gram_cost(design, columns) + count * self.dense_cost
        iterations = count * prices.BARRIER_ITERATIONS
        return prices.gradients_cost(*design.shape, design.count_entries(columns), iterations)

    @cached_property
    def matrix(self) -> Floats:
        return self.hessian.matrix()

    def with_diagonal(self, added: Floats) -> Solve:
        self.has_failed = False
        if self.eliminates and (
            elimination := eliminate(self.alone.design, added, math.inf, 0.0).elimination
        ):
            factor, size = SparseFactor(elimination, self.hessian.lanes), len(added)
            border = np.zeros(len(elimination.diagonal) - size)
            return lambda right: factor(np.append(right, border))[:size]
        if self.dense_cost < math.inf:
            return Factor(self.matrix, added, lanes=self.hessian.lanes)
        return partial(self._iterate, added, np.zeros(len(added)))

    def _iterate(self, added: Floats, solution: Floats, right: Floats) -> Floats:
        """From the last `solution` with this diagonal."""

        def times(vector: Floats) -> Floats:
            return self.hessian.times(vector) + added * vector

        precondition = jacobi(self.hessian.diagonal + added)
        solver = ConjugateGradients(times, precondition, len(added))
        goal = prices.BARRIER_RESIDUAL**2 * (right @ precondition(right))
        gains = solver.gains(solution, times(solution) - right, prices.MOST_BARRIER_ITERATIONS)
        self.has_failed |= all(solver.energy > goal for _ in gains)
        self.iterations += solver.iterations
        return solution.copy()
