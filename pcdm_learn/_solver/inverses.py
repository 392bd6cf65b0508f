"""Inverses of a Hessian. Where it is singular, they give the step of least norm."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh, qr, solve_triangular, svd
from scipy.linalg.lapack import dpocon, dpotrf, dpotrs, dpstrf
from scipy.sparse.linalg import splu

from .._core import gram
from .._data.design import FLOP_COST, Design
from .._typing import Floats
from .problem import EPSILON

QR_COST = 5e9
SPARSE_ROW = 20  # entries in a row of the Hessian; with more, its factor fills in
TRUSTED_CONDITION = 1e11  # past this, refinement no longer repairs a solve by the Gram matrix

Inverse = Callable[[Floats], Floats]


def _invert_sparse(design: Design, l2: Floats) -> Inverse | None:
    """A sparse factorisation, if the Hessian is large, very sparse and far from singular."""
    size, entries = design.n_columns, design.columns.starts[-1]
    plain = not (design.dense or len(design.mix)) and design.weights is None
    if not (plain and size > 300 and entries <= SPARSE_ROW * size and (design.norms + l2).all()):
        return None
    scale = 1 / np.sqrt(design.norms + l2)
    A = design.as_matrix()
    if np.sum(np.bincount(A.indices) ** 2) > 10 * SPARSE_ROW * size:
        return None
    A = sp.csc_array((A.data * np.repeat(scale, np.diff(A.indptr)), A.indices, A.indptr), A.shape)
    hessian = sp.csc_array(A.T @ A + sp.diags(l2 * scale**2))
    if hessian.nnz > SPARSE_ROW * size:
        return None
    try:
        factor = splu(hessian, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:  # singular
        return None
    if factor.U.diagonal().min() < 1e-8:
        return None
    return lambda gradient: scale * factor.solve(scale * gradient)


def invert(design: Design, l2: Floats) -> tuple[Inverse, float]:
    """The inverse of the Hessian plus `l2`, and its condition number at unit diagonal."""
    if (inverse := _invert_sparse(design, l2)) is not None:
        return inverse, np.inf
    hessian = design.whole_gram()
    scale = _unit_scale(hessian, l2)
    scaled = gram.with_unit_diagonal(hessian, scale)
    factor, failed = dpotrf(scaled.T, lower=True, overwrite_a=True, clean=False)
    # The Hessian's norm is between 1 and its size, which is as exact as this need be.
    condition = np.inf if failed else 1 / max(dpocon(factor, 1.0, "L")[0], 1e-300)
    if condition < TRUSTED_CONDITION:
        return lambda gradient: scale * dpotrs(factor, scale * gradient, lower=True)[0], condition
    has_rows = design.means is None or len(design.mix) == 1
    if has_rows and 2 * FLOP_COST * design.n_rows * len(scale) ** 2 < QR_COST:
        return _invert_by_qr(design, l2, scale), np.inf
    return invert_gram(hessian, l2), np.inf


def _unit_scale(hessian: Floats, l2: Floats) -> Floats:
    diagonal = hessian.diagonal() + l2
    return np.divide(1.0, np.sqrt(np.abs(diagonal)), out=np.zeros(len(hessian)), where=diagonal > 0)


def invert_gram(hessian: Floats, l2: Floats) -> Inverse:
    """By pivoted Cholesky. Directions that rounding hides in the Gram matrix count as flat."""
    size, scale = len(hessian), _unit_scale(hessian, l2)
    scaled, noise = gram.with_unit_diagonal(hessian, scale), 10 * EPSILON * np.sqrt(size)
    factor, pivots, rank, _ = dpstrf(scaled.T, noise, lower=True, overwrite_a=True)
    kept, rest = np.split(pivots - 1, [rank])
    triangle = np.asfortranarray(factor[:rank, :rank])
    flat = np.zeros((size, len(rest)))
    flat[kept] = -solve_triangular(triangle, factor[rank:, :rank].T, trans="T", lower=True)
    flat[rest] = np.eye(len(rest))
    flat = np.linalg.qr(flat * scale[:, None])[0]

    def inverse(gradient: Floats) -> Floats:
        step, pull = np.zeros(size), scale * (gradient - flat @ (gradient @ flat))
        step[kept] = scale[kept] * dpotrs(triangle, pull[kept], lower=True)[0]
        return step - flat @ (step @ flat)

    return inverse


def _invert_by_qr(design: Design, l2: Floats, scale: Floats) -> Inverse:
    """Squaring the matrix lost its small singular values, so find them from the rows.

    Directions that are flat even there are left out, which gives the solution of least norm.
    """
    size = design.n_columns
    triangle = np.diag(np.sqrt(l2) * scale)
    for rows in design.row_panels(max(4 * size, 512)):
        triangle = qr(np.vstack([triangle, rows * scale]), mode="r", check_finite=False)[0][:size]
    _, values, vectors = svd(triangle, check_finite=False, lapack_driver="gesvd")
    kept = values > values[0] * EPSILON * 10 * np.sqrt(design.n_rows + size)
    root = vectors[kept] * scale / values[kept, None]
    flat = qr((vectors[~kept] * np.where(scale > 0, scale, 1.0)).T, mode="economic")[0]
    root -= (root @ flat) @ flat.T
    return lambda gradient: root.T @ (root @ gradient)


def invert_rows(design: Design, rows: Design) -> tuple[Inverse, float]:
    """Maps the weighted residual to the slopes whose gradient is the step of least norm."""
    roots = np.ones(design.n_rows) if design.weights is None else np.sqrt(design.weights)
    products = rows.whole_gram() * roots * roots[:, None]
    values, vectors = eigh(products, check_finite=False, driver="evd")
    uncentred = 0.0 if rows.means is None else (roots @ roots) * (rows.means @ rows.means)
    kept = values > (values[-1] + uncentred) * EPSILON * 10 * np.sqrt(len(values))
    root = (vectors[:, kept] / np.sqrt(values[kept])).T
    inverse_roots = np.divide(1.0, roots, out=np.zeros(len(roots)), where=roots > 0)
    return lambda slopes: roots * (root.T @ (root @ (slopes * inverse_roots))), np.inf
