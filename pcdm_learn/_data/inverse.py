"""The inverse of a Hessian, however ill-conditioned, and its null space."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dtrsv, strsv
from scipy.linalg.lapack import dpocon, dpotrf, dpotrs, dpstrf, spotrs
from scipy.sparse.linalg import splu

from .. import _prices as prices
from .._core.gram import with_unit_diagonal
from .._typing import Floats, Indices
from .design import Design
from .hessian import GramHessian, Hessian

LEAST_PIVOT = 1e-8  # at unit diagonal; a smaller one has lost half of its digits


class Inverse(NamedTuple):
    """`solve` gives one solution of a consistent system, or one for each row. `condition` is at
    unit diagonal, and `null` is an orthonormal basis of the directions that the data's rounding
    error hides."""

    solve: Callable[[Floats], Floats]
    condition: float = np.inf
    null: Floats | None = None

    def off_null(self, vector: Floats) -> Floats:
        return vector if self.null is None else vector - (vector @ self.null) @ self.null.T


def invert(hessian: Hessian, l2: Floats | None = None) -> Inverse:
    """Of the Hessian plus the diagonal `l2`."""
    added = np.zeros(1) if l2 is None else l2
    if not (isinstance(hessian, GramHessian) and hessian.whole):
        return _invert_dense(hessian, added)
    return hessian.design.remember(
        ("inverse", added.tobytes()),
        lambda: _invert_sparse(hessian.design, added) or _invert_dense(hessian, added),
    )


def _invert_sparse(design: Design, l2: Floats) -> Inverse | None:
    """A sparse factorisation, if the Hessian is large, very sparse and far from singular."""
    size, entries = design.n_columns, design.columns.starts[-1]
    plain = not (design.dense or len(design.mix)) and design.weights is None
    if not (
        plain
        and size > prices.SMALL_FACTOR
        and entries <= prices.SPARSE_ROW * size
        and (design.norms + l2).all()
    ):
        return None
    scale, columns = 1 / np.sqrt(design.norms + l2), design.columns
    if np.sum(np.bincount(columns.rows) ** 2) > 10 * prices.SPARSE_ROW * size:
        return None
    values = columns.values * np.repeat(scale, np.diff(columns.starts))
    A = sp.csr_array((values, columns.rows, columns.starts), design.shape[::-1])
    hessian = (A @ A.T).T
    if l2.any():
        hessian = sp.csc_array(hessian + sp.diags(l2 * scale**2))
    if hessian.nnz > prices.SPARSE_ROW * size:
        return None
    try:
        factor = splu(hessian, "MMD_AT_PLUS_A", 0.0, 1, 1, options={"SymmetricMode": True})
    except RuntimeError:  # singular
        return None
    if factor.U.diagonal().min() < LEAST_PIVOT:
        return None
    return Inverse(lambda gradient: scale * factor.solve(scale * gradient))


def solve_factored(factor: Floats, right: Floats) -> Floats:
    """With a lower Cholesky factor in Fortran order, and in its precision. LAPACK packs the
    factor even for one right side, which costs several times the solve."""
    single = factor.dtype == np.float32
    if right.size > len(factor) or len(factor) < prices.PACKED_FACTOR:
        return (spotrs if single else dpotrs)(factor, right, lower=True)[0]
    trsv = strsv if single else dtrsv
    half = trsv(factor, right.ravel(), lower=True)
    return trsv(factor, half, lower=True, trans=1, overwrite_x=True).reshape(right.shape)


def _invert_dense(hessian: Hessian, l2: Floats) -> Inverse:
    matrix = hessian.matrix()
    diagonal = matrix.diagonal() + l2
    scale = np.where(diagonal > 1e-280, np.maximum(diagonal, 1e-280) ** -0.5, 0.0)
    if scale.all():
        factor = with_unit_diagonal(matrix, scale).T
        factor, failed = dpotrf(factor, lower=True, clean=False, overwrite_a=True)
        # The Hessian's norm is between 1 and its size, which is as exact as this need be.
        if not failed and (ratio := dpocon(factor, 1.0, "L")[0]) > 0.1 * LEAST_PIVOT:
            return Inverse(lambda g: scale * solve_factored(factor, (scale * g).T).T, 1 / ratio)
        del factor
    np.fill_diagonal(scaled := with_unit_diagonal(matrix, scale), scale > 0)
    return _Pivoted(hessian, l2, scaled, scale).inverse()


def _cholesky(upper: Floats, least: float) -> tuple[Indices, Indices, Floats, Floats]:
    """Pivot down to `least`. Return the columns kept and the rest, and their rows of the factor."""
    factor, pivots, rank, _ = dpstrf(upper.T, least, lower=True, overwrite_a=True)
    kept, rest = np.split(pivots - 1, [rank])
    return kept, rest, np.asfortranarray(factor[:rank, :rank]), factor[rank:, :rank]


class _Pivoted:
    """The matrix serves the columns with large pivots. What the others add to those is
    `doubtful`, and is measured against the data: it is either whitened into `root`, or null."""

    def __init__(self, hessian: Hessian, l2: Floats, scaled: Floats, scale: Floats) -> None:
        self.hessian, self.l2 = hessian, l2[:, None]
        self.kept, rest, self.triangle, below = _cholesky(scaled, LEAST_PIVOT)
        self.scale, self.root = scale[self.kept, None], np.zeros((hessian.size, 0))
        self.doubtful = np.zeros((hessian.size, len(rest)))
        self.doubtful[rest, np.arange(len(rest))] = np.where(scale > 0, scale, 1.0)[rest]
        if len(self.kept):
            shares = solve_triangular(self.triangle, below.T, trans="T", lower=True)
            self.doubtful[self.kept] = -self.scale * shares

    def solve(self, gradients: Floats) -> Floats:
        steps = self.root @ (self.root.T @ gradients)
        if len(self.kept):
            pulls = self.scale * gradients[self.kept]
            steps[self.kept] += self.scale * solve_factored(self.triangle, pulls)
        return steps

    def _in_noise_units(self, directions: Floats) -> Floats:
        return directions / np.linalg.norm(self.hessian.noise[:, None] * directions, axis=0)

    def _measure(self, directions: Floats) -> tuple[Floats, Floats]:
        """Make `directions` conjugate to all that is solved. Return them and their Hessian."""
        used = self.hessian.diagonal @ (directions != 0) > 0  # empty columns need no product
        for _ in range(2):
            products = self.l2 * directions
            if used.any():
                products[:, used] += self.hessian.times_each(directions[:, used])
            directions = directions - self.solve(products)
        return directions, directions.T @ products

    def inverse(self) -> Inverse:
        doubtful, random = self.doubtful, np.random.default_rng(0)
        while count := doubtful.shape[1]:
            doubtful = self._in_noise_units(doubtful)
            # Usually all are null, as in one-hot data, and one random mixture shows that.
            if self._measure(doubtful @ random.uniform(1, 2, (count, 1)))[1].item() <= count:
                break
            doubtful, squares = self._measure(doubtful)
            if not (top := squares.diagonal().max()) > 1:
                break
            kept, rest, triangle, below = _cholesky(squares, max(LEAST_PIVOT * top, top**0.5))
            white = solve_triangular(triangle, doubtful[:, kept].T, lower=True).T
            self.root, doubtful = np.hstack([self.root, white]), doubtful[:, rest] - white @ below.T
        null = None
        if doubtful.shape[1]:
            # A trace of a short column is rounding error, but would count for much in the norm.
            shares = np.abs(doubtful) * self.hessian.noise[:, None]
            null = np.linalg.qr(doubtful * (shares > 1e-13 * shares.max(axis=0)))[0]
        return Inverse(lambda g: self.solve(np.atleast_2d(g).T).T.reshape(g.shape), np.inf, null)
