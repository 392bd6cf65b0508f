"""Newton's method on the lengths of the multi-task Lasso's non-zero rows of x.

``λ‖x‖`` is the least of ``(‖x‖² / d + λ² d) / 2`` over d ≥ 0. Given each row's d, x solves a
ridge problem, and what is left of F is smooth and convex in d. So there is one variable a feature,
however many tasks there are, and many features can drop out in one step.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs

from .. import _prices as prices
from .._core.gram import submatrix
from .._core.quadratic import Quadratic
from .._models.penalties.base import L2, BlockPenalty
from .._typing import Floats, Indices

MOST_ROUNDS, MOST_HALVINGS = 10, 4
NONNEGATIVE = np.array([[0.0, 0.0, 0.0, 0.0, np.inf]])  # a penalty's table
NOISE = 1e-13  # of an entry of the inverse; it hides the curvature of a tiny row


class _Ridge(NamedTuple):
    """The x of some d, and the `change` of F there. The `factor` is that of ``I + √d G √d`` for the
    Gram matrix G of the `columns` whose d is positive."""

    d: Floats
    x: Floats
    change: float
    columns: Indices
    factor: Floats


class _Lengths:
    """F on some columns, with any L2 part in their Gram matrix."""

    def __init__(
        self, penalty: BlockPenalty, columns: Indices, point: Floats, gram: Floats, slopes: Floats
    ) -> None:
        assert penalty.strengths is not None
        self.start, self.gram, self.strengths = point[columns], gram, penalty.strengths[columns]
        l2 = penalty.terms(columns * self.start.shape[1])[L2]
        np.einsum("ii->i", self.gram)[:] += l2
        self.gradient = slopes + l2[:, None] * self.start
        self.pulls = self.gram @ self.start - self.gradient
        self.at_start = np.linalg.norm(self.start, axis=1)

    def ridge(self, d: Floats) -> _Ridge:
        columns, x = np.flatnonzero(d), np.zeros(self.start.shape)
        roots, matrix = np.sqrt(d[columns, None]), submatrix(self.gram, columns)
        matrix *= roots
        matrix *= roots.T
        np.einsum("ii->i", matrix)[:] += 1
        factor, failed = dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed or not len(columns):
            return _Ridge(d, x, math.inf, columns, factor)
        x[columns] = roots * dpotrs(factor, roots * self.pulls[columns], lower=True)[0]
        move = x - self.start
        change = np.vdot(move, self.gradient + self.gram @ move / 2)
        change += self.strengths @ (np.linalg.norm(x, axis=1) - self.at_start)
        return _Ridge(d, x, float(change), columns, factor)

    def next_d(self, point: _Ridge) -> Floats:
        """Newton's step toward ``d / ‖x‖ = 1 / λ``, which is linear in the d of a lone column.
        It is found in shares of d, and uses up the point's factor."""
        d, x, _, columns, factor = point
        inverse = dpotri(factor, lower=True, overwrite_c=True)[0]
        scaled, hessian = x[columns] / np.sqrt(d[columns, None]), -(inverse.T + inverse)
        np.einsum("ii->i", hessian)[:] = 1 + NOISE - inverse.diagonal()
        hessian *= scaled @ scaled.T
        lengths, new = np.linalg.norm(x[columns], axis=1), d.copy()
        pulls = lengths**2 / d[columns] * (lengths / (d * self.strengths)[columns] - 1)
        new[columns] *= _nonnegative_shares(np.ascontiguousarray(hessian), pulls)
        return new

    def step(self, point: _Ridge) -> _Ridge:
        """To a lower point, or else nowhere."""
        move = self.next_d(point) - point.d
        for halvings in range(MOST_HALVINGS):
            if (trial := self.ridge(point.d + move / 2**halvings)).change < point.change:
                return trial
        return point


def _nonnegative_shares(hessian: Floats, pulls: Floats) -> Floats:
    """About the least point of a quadratic that has these `pulls` at ones."""
    shares = np.ones(len(pulls))
    Quadratic(hessian, prices.SOLVE_DAMPING).minimise(NONNEGATIVE, shares, -pulls, 0.0, MOST_ROUNDS)
    return shares


def length_steps(
    penalty: BlockPenalty,
    columns: Indices,
    point: Floats,
    gram: Floats,
    slopes: Floats,
    least_gain: float = 0.0,
) -> tuple[Floats, int]:
    """The `columns`' rows of a point that is no higher, and the steps that it took. `gram`, which
    is used up, and the loss's `slopes` are theirs."""
    lengths, count = _Lengths(penalty, columns, point, gram, slopes), 0
    end = lengths.ridge(lengths.at_start / lengths.strengths)
    while count < prices.LENGTH_STEPS and math.isfinite(end.change):
        before, end, count = end.change, lengths.step(end), count + 1
        if before - end.change <= max(least_gain, -prices.LENGTH_GAIN * end.change):
            break
    return end.x if end.change < 0 else lengths.start, count
