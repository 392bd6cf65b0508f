"""All coordinates as one block, with the Hessian as its norm: a step is an exact solve.

A further step corrects the rounding error of the last one against the data itself.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh, qr, svd
from scipy.linalg.lapack import dpocon, dpotrf, dpotrs
from scipy.sparse.linalg import splu

from .._core import gram
from .._data.design import FLOP_COST, Design
from .._typing import Floats
from .engine import Engine
from .method import EngineMethod
from .problem import EPSILON, Certificate, Problem

LARGEST_BLOCK = 4000
QR_COST = 5e9
SPARSE_ROW = 20  # entries in a row of the Hessian; with more, its factor fills in
REFINE_ABOVE = 1e4  # the condition number from which one solve loses digits that matter

Inverse = Callable[[Floats], Floats]


def block_cost(design: Design) -> float:
    size = design.n_columns
    if size > LARGEST_BLOCK:
        return np.inf
    return design.gram_cost(design.all) + FLOP_COST * size**3 / 3


class OneBlock(EngineMethod):
    """For a quadratic problem with no kinks. With `rows`, the design of the transpose, an
    unpenalised problem of more columns than rows is solved through the rows' Gram matrix."""

    def __init__(self, problem: Problem, engine: Engine, rows: Design | None = None) -> None:
        super().__init__(problem, engine)
        self.rows = rows

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        problem, engine, iterate = self.problem, self.engine, self.problem.iterate
        design, n_blocks, rows = problem.design, problem.n_blocks, self.rows
        _, l2, linear, _, _ = iterate.penalty.terms(design.all)
        if rows is None:
            key = "inverse", l2.tobytes()
            inverse, condition = design.remember(key, lambda: _invert(design, l2))
        else:
            inverse, condition = design.remember("rows", lambda: _invert_rows(design, rows))
        gradient = problem.gradient
        for step in range(min(1 if condition < REFINE_ABOVE else 3, max(1, budget // n_blocks))):
            if rows is not None:
                residual = iterate.slopes + design.low_rank_slopes(iterate.sums)
                change = design.gradient(inverse(residual[0])[None], 0 * iterate.sums, design.all)
            else:
                gradient = iterate.gradient(design.all) if step else gradient
                change = inverse(gradient[:, 0] + l2 * iterate.x[:, 0] + linear)[:, None]
            iterate.restart_at(iterate.x - change)
            engine.updates += n_blocks
            engine.iterations += 1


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


def _invert(design: Design, l2: Floats) -> tuple[Inverse, float]:
    """The (pseudo)inverse of the Hessian, and its condition number at unit diagonal."""
    if (inverse := _invert_sparse(design, l2)) is not None:
        return inverse, np.inf
    hessian = design.whole_gram()
    size, diagonal = len(hessian), hessian.diagonal() + l2
    scale = np.divide(1.0, np.sqrt(np.abs(diagonal)), out=np.zeros(size), where=diagonal > 0)
    damping = 0.0
    while True:
        scaled = gram.with_unit_diagonal(hessian, scale, damping)
        factor, failed = dpotrf(scaled.T, lower=True, overwrite_a=True, clean=False)
        # The Hessian's norm is between 1 and its size, which is as exact as this need be.
        condition = np.inf if failed else 1 / max(dpocon(factor, 1.0, "L")[0], 1e-300)
        if condition < 1e11 or (damping and not failed):
            return lambda g: scale * dpotrs(factor, scale * g, lower=True)[0], condition  # noqa: B023
        tall = design.means is None or len(design.mix) == 1
        if tall and not damping and 2 * FLOP_COST * design.n_rows * size**2 < QR_COST:
            return _invert_by_qr(design, l2, scale), np.inf
        damping = max(1e-12, 100 * damping)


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


def _invert_rows(design: Design, rows: Design) -> tuple[Inverse, float]:
    """Maps the weighted residual to the slopes whose gradient is the step of least norm."""
    roots = np.ones(design.n_rows) if design.weights is None else np.sqrt(design.weights)
    products = rows.whole_gram() * roots * roots[:, None]
    values, vectors = eigh(products, check_finite=False, driver="evd")
    uncentred = 0.0 if rows.means is None else (roots @ roots) * (rows.means @ rows.means)
    kept = values > (values[-1] + uncentred) * EPSILON * 10 * np.sqrt(len(values))
    root = (vectors[:, kept] / np.sqrt(values[kept])).T
    inverse_roots = np.divide(1.0, roots, out=np.zeros(len(roots)), where=roots > 0)
    return lambda slopes: roots * (root.T @ (root @ (slopes * inverse_roots))), np.inf
