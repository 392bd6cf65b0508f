"""Ridge on a wide X, for all targets from one Gram matrix of the samples.

With Z the centred and weighted X, the dual variables a solve (ZZᵀ + α)a = y, and w = Zᵀa. The gap
is half the square of what that solve leaves. A large Gram matrix is first tried in single
precision, which takes half the time.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dger

from .. import _prices as prices
from .._data.data import LARGEST_SQUARES, Data
from .._data.features import Features
from .._data.hessian import sum_error
from .._data.pivoting import factor_in_place, solve_factored
from .._data.table import Table, levels
from .._models.model import Family
from .._models.penalties.base import L2
from .._paper.options import Options
from .._solution import Batch
from .._typing import Floats
from .refinement import Residuals, suits_single


def _centred(matrix: Data, weights: Floats | None, intercept: bool) -> tuple[Floats, Floats]:
    """A copy, with each row times the root of its weight, and the means that it lost."""
    means = levels(matrix, weights) if intercept else None
    means = np.zeros(matrix.shape[1]) if means is None else means
    centred = matrix.dense() - means
    shares = np.ones(len(centred)) if weights is None else weights
    if intercept:
        centred -= (rest := shares @ centred / shares.sum())
        means += rest
    if weights is not None:
        centred *= np.sqrt(weights)[:, None]
    return centred, means


class _DenseSamples(Table):
    """Zᵀ, from a centred copy of X."""

    def __init__(self, features: Features, threads: int) -> None:
        self.Z, self.means = _centred(features.X, features.weights, features.intercept)
        super().__init__(Data(self.Z.T, 1), False, None, threads)

    def products_of_pairs(self, dtype: Any) -> tuple[Floats, Floats]:
        """ZZᵀ, and the squared lengths that set its rounding errors."""
        matrix = self.gram(None, None, dtype)
        return matrix, matrix.diagonal().astype(float)


class _SparseSamples:
    """The same without a copy. Each product is centred, by taking off its part along `null`."""

    def __init__(self, features: Features, null: Floats, threads: int) -> None:
        X, weights, self.null, self.lanes = features.X, features.weights, null, threads
        self.table, self.n_rows = Table(X, False, None, threads), X.shape[1]
        self.roots = np.ones(X.shape[0]) if weights is None else np.sqrt(weights)
        self.means = self.table.correlate(null[None] ** 2)[:, 0]

    def products_of_pairs(self, dtype: Any) -> tuple[Floats, Floats]:
        matrix, null = self.table.kernel(), self.null
        if (self.roots != 1).any():
            matrix *= self.roots
            matrix *= self.roots[:, None]
        squares, image = matrix.diagonal().copy(), np.einsum("ij,j->i", matrix, null)
        image -= null * (null @ image) / 2
        for one, other in (null, image), (image, null):
            dger(-1.0, one, other, a=matrix.T, overwrite_a=True)
        return matrix, squares + null**2 * (null**2 @ squares)

    def times(self, duals: Floats) -> Floats:
        return self.table.correlate(self._centred(duals.T) * self.roots).T

    def correlate(self, coefs: Floats) -> Floats:
        return self._centred(self.table.times(coefs.T) * self.roots).T

    def _centred(self, rows: Floats) -> Floats:
        return rows - np.einsum("kj,j->k", rows, self.null)[:, None] * self.null


class _Found(NamedTuple):
    coefs: Floats
    objectives: Floats
    gaps: Floats


class _Kernel:
    """`samples` is Zᵀ, and `matrix` is ZZᵀ in the precision of `dtype`. Each target has an α.

    Centred samples cancel in the shares of the unit vector `null`. No target has a part along it,
    so the matrix may gain one there, in place of an α that rounding could hide.
    """

    def __init__(self, samples: _DenseSamples | _SparseSamples, dtype: Any, null: Floats) -> None:
        self.samples, self.rough = samples, dtype is not float
        self.matrix, self.squares = samples.products_of_pairs(dtype)
        self.norms = self.matrix.diagonal().astype(float)
        if not self.rough:
            dger(self.norms.mean(), null, null, a=self.matrix.T, overwrite_a=True)

    def inverse(self, alphas: Floats) -> Callable[[Floats], Floats]:
        """A single α has its factor made once, in the matrix's place. Several take turns, so
        that only one factor is held."""
        if not np.ptp(alphas):
            return _inverse(self.matrix, alphas[0], self.samples.lanes)

        def solve(residuals: Floats) -> Floats:
            steps = np.empty(residuals.shape)
            for alpha in set(alphas.tolist()):
                members = alphas == alpha
                inverse = _inverse(self.matrix.copy(), alpha, self.samples.lanes)
                steps[:, members] = inverse(residuals[:, members])
                del inverse
            return steps

        return solve

    def solve(self, Y: Floats, alphas: Floats, tol: float) -> tuple[_Found, bool]:
        """Also say whether the solution has all the digits that double precision would give."""
        inverse, duals, residuals = self.inverse(alphas), np.zeros(Y.shape), Y
        progress = Residuals(Y)
        while progress.falling:
            duals += inverse(residuals)
            coefs = self.samples.times(duals)
            factored = (duals.any(axis=0) | (progress.left == 0)).all()
            if residuals is Y and not self.rough and factored:
                found = self._unchecked(Y, alphas, duals, coefs)
                if (found.gaps <= tol * found.objectives).all():
                    return found, True
            errors = Y - self.samples.correlate(coefs)
            progress.note(residuals := errors - alphas * duals)
        squares, lengths = np.einsum("kj,kj->k", coefs, coefs), np.sqrt(self.squares)
        left = progress.left + sum_error(self.samples.n_rows) * np.sqrt(
            self.squares.sum() * squares
        )
        coef_errors = sum_error(len(Y)) * (lengths @ np.abs(duals))
        objectives = (np.einsum("jk,jk->k", errors, errors) + alphas * squares) / 2
        gaps = (left**2 + alphas * coef_errors**2) / 2
        return _Found(coefs, objectives, gaps), progress.have_all_digits

    def _unchecked(self, Y: Floats, alphas: Floats, duals: Floats, coefs: Floats) -> _Found:
        """From a bound on what rounding can leave of one solve, which spares a product with Z.
        It holds only if every factorisation succeeded."""
        sizes = np.sqrt((self.squares.sum() + alphas) * (self.squares.max() + alphas))
        left = sum_error(self.samples.n_rows) * sizes * np.abs(duals).sum(axis=0)
        gaps = left * (alphas * np.linalg.norm(duals, axis=0) + left)
        return _Found(coefs, alphas * np.einsum("jk,jk->k", duals, Y) / 2, gaps)


def _inverse(matrix: Floats, alpha: float, lanes: int) -> Callable[[Floats], Floats]:
    """Of `matrix` + α, which this overwrites. If that has no factor, it gives zeros."""
    matrix.ravel()[:: len(matrix) + 1] += float(alpha)
    return partial(solve_factored, matrix.T) if factor_in_place(matrix.T, lanes) else np.zeros_like


def _solve(
    samples: _DenseSamples | _SparseSamples, null: Floats, Y: Floats, alphas: Floats, tol: float
) -> tuple[_Found, Floats]:
    """Also return the samples' squared norms."""
    pays = not np.ptp(alphas) and prices.single_gram_pays(len(Y), Y.shape[1], of_samples=True)
    if pays and isinstance(samples, _DenseSamples) and suits_single(samples.Z, 0.0, alphas[0]):
        kernel = _Kernel(samples, np.float32, null)
        found, exact = kernel.solve(Y, alphas, tol)
        if exact:
            return found, kernel.norms
        del kernel, found
    kernel = _Kernel(samples, float, null)
    return kernel.solve(Y, alphas, tol)[0], kernel.norms


def solve_by_kernel(family: Family, options: Options, threads: int) -> Batch:
    features, count = family.features, len(family.strengths)
    alphas, tol = family.strengths * family.penalty.table[0, L2], min(options.tol, prices.GRAM_TOL)
    with np.errstate(all="ignore"):
        Y, target_means = _centred(Data(family.targets.T, 1), features.weights, features.intercept)
        shares = np.ones(len(Y)) if features.weights is None else features.weights
        null = np.sqrt(shares / features.total_weight) * features.intercept
        sparse = features.X.sparse
        samples = (
            _SparseSamples(features, null, threads) if sparse else _DenseSamples(features, threads)
        )
        (coefs, objectives, gaps), norms = _solve(samples, null, Y, alphas, tol)
    if not norms.max() < LARGEST_SQUARES:
        _ = features.X.stored  # it says what is wrong
    solved = gaps <= tol * objectives
    null = np.maximum(np.einsum("jk,jk->k", Y, Y) / 2, objectives) * family.unit
    objectives, gaps = objectives * family.unit, gaps * family.unit
    began = np.broadcast_to(0.0, coefs.shape), target_means, null, null - objectives + gaps
    ends = coefs, target_means - coefs @ samples.means, objectives, gaps, np.ones(count, np.int64)
    return Batch(*ends, solved, norms, began)
