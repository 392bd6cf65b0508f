"""Solves with a whole Hessian plus a diagonal that keeps changing, by the cheapest means."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy.linalg.blas import dsyrk

from .. import _prices as prices
from .._data.conjugate_gradients import ConjugateGradients
from .._data.design import Design
from .._data.gram import gram_cost
from .._data.hessian import GramHessian, jacobi
from .._data.inverse import eliminate
from .._data.pivoting import Solve
from .._typing import Floats
from .curvature import Factor, SparseFactor

# Of the diagonal. Rough solves would otherwise run off along a ray that costs nothing, as when all
# levels of a category rise against the intercept.
ROUGH_DAMPING = 1e-9
PANEL = 512  # columns


def iteration_cost(design: Design) -> float:
    """Of conjugate gradients."""
    return prices.gradients_cost(*design.shape, design.count_entries(design.all), 1)


def by_elimination(hessian: GramHessian, added: Floats, rival: float) -> tuple[float, Solve | None]:
    """The cost of a solver of the Hessian plus a diagonal, and the solver if it beats a `rival`."""
    cost, found = eliminate(hessian.design, added, rival, 0.0)
    if found is None:
        return cost, None
    factor, size = SparseFactor(found, hessian.lanes), len(added)
    border = np.zeros(len(found.diagonal) - size)
    return cost, lambda right: factor(np.append(right, border))[:size]


def by_rows(design: Design, added: Floats) -> Solve:
    """About the inverse of a dense design's Hessian plus a positive diagonal, from the Gram matrix
    of its rows (Woodbury's identity). Where that diagonal is tiny, digits cancel."""
    roots = np.ones(design.n_rows) if design.weights is None else np.sqrt(design.weights)
    means, shifts = design.factors.sum(axis=1), design.columns.shifts
    centres, gram = means if shifts is None else means + shifts, np.zeros((design.n_rows,) * 2)
    for first in range(0, design.n_columns, PANEL):
        part = slice(first, first + PANEL)
        panel = design.as_matrix()[:, part] - centres[part]
        panel *= added[part] ** -0.5
        dsyrk(1.0, panel, 1.0, gram.T, lower=True, overwrite_c=True)
    gram *= roots
    gram *= roots[:, None]
    factor = Factor(gram, np.ones(1), lanes=design.columns.threads)

    def solve(right: Floats) -> Floats:
        moves, sums = design.image(design.all, (right / added)[:, None], weighted=False)
        shares = roots * factor(roots * (moves[0] - sums.sum()))
        taken = design.correlate(shares[None], design.all)[:, 0] - means * shares.sum()
        return (right - taken) / added

    return solve


class RidgeSolver:
    """By elimination or a dense factor; or by conjugate gradients, which `has_failed` once they are
    slow. On a wide dense design, a factor of the rows steers those. If the loss `bends`, each
    Hessian has other weights."""

    has_failed = eliminates = False

    def __init__(self, design: Design, bends: bool) -> None:
        self.design, self.bends, self.iterations, size = design, bends, 0, design.n_columns
        self.dense_cost = prices.cholesky_cost(size) + prices.COPY * size**2
        self.dense_cost += gram_cost(design, design.all) if bends else 0.0
        self.rows_cost = prices.rows_solver_cost(*design.shape) if design.dense else math.inf
        self.sparse_cost = 0.0  # at least, until it `eliminates`

    def cost(self, count: int, most: float) -> float:
        """Of so many diagonals. An elimination is tried only as far as it could cost `most`."""
        design = self.design
        if not self.eliminates and self.sparse_cost < (rival := min(most / count, self.dense_cost)):
            cost, found = eliminate(design, design.norms + 1, rival, 0.0)
            self.eliminates = found is not None
            self.sparse_cost = cost if found else max(cost, 2 * rival)
        if self.eliminates:
            return count * self.sparse_cost
        if self.has_failed:
            self.rows_cost = math.inf
        if self.rows_cost < self.dense_cost:
            return count * self.rows_cost
        if self.dense_cost < math.inf or self.has_failed:
            return count * self.dense_cost + (0.0 if self.bends else gram_cost(design, design.all))
        return count * prices.BARRIER_ITERATIONS * iteration_cost(design)

    def of(self, hessian: GramHessian, added: Floats) -> Solve:
        self.has_failed, self.iterations = False, 0
        if self.eliminates and (solve := by_elimination(hessian, added, math.inf)[1]):
            return solve
        rows = self.rows_cost < self.dense_cost
        if self.dense_cost < math.inf and not rows:
            return Factor(hessian.matrix(), added, lanes=hessian.lanes)
        added = added + ROUGH_DAMPING * hessian.diagonal
        rough = by_rows(hessian.design, added) if rows else jacobi(hessian.diagonal + added)
        return partial(self._iterate, hessian, added, rough, np.zeros(len(added)))

    def _iterate(
        self, hessian: GramHessian, added: Floats, precondition: Solve, last: Floats, right: Floats
    ) -> Floats:
        """From the `last` solution with this diagonal, which it replaces."""

        def times(vector: Floats) -> Floats:
            return hessian.times(vector) + added * vector

        solver = ConjugateGradients(times, precondition, len(added))
        goal = prices.BARRIER_RESIDUAL**2 * (right @ precondition(right))
        gains = solver.gains(last, times(last) - right, prices.MOST_BARRIER_ITERATIONS)
        self.has_failed |= all(solver.energy > goal for _ in gains)
        self.iterations += solver.iterations
        return last.copy()
