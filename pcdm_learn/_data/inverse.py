"""The inverse of a Hessian, however ill-conditioned, and its null space."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpocon, dpotrf

from .. import _prices as prices
from .._core.gram import transpose, with_unit_diagonal
from .._typing import Floats, indices
from .design import Design
from .elimination import Attempt, Elimination, SparseGram, sparse_gram_of
from .hessian import GramHessian, Hessian
from .pivoting import LEAST_PIVOT, Pivoted, Solve, factor_in_place, pivot, solve_factored

DIAGONAL_SHARE = 0.01  # of the diagonal's inverse in a rough one
SAFE_PIVOT = 1e-4  # at unit diagonal, from which a column may be eliminated out of turn


class Inverse(NamedTuple):
    """`solve` gives one solution of a consistent system, or one for each row. `condition` is at
    unit diagonal, and `null` is an orthonormal basis of the directions that the data's rounding
    error hides."""

    solve: Solve
    condition: float = np.inf
    null: Floats | None = None

    def off_null(self, vector: Floats) -> Floats:
        return vector if self.null is None else vector - (vector @ self.null) @ self.null.T


def invert(hessian: Hessian, l2: Floats | None = None) -> Inverse:
    """Of the Hessian plus the diagonal `l2`."""
    added = np.zeros(1) if l2 is None else l2
    if isinstance(hessian, GramHessian):
        hessian = _standing_alone(hessian)
    if not (isinstance(hessian, GramHessian) and hessian.whole):
        return _invert_dense(hessian, added)

    def make() -> Inverse:
        elimination = eliminate(hessian.design, added, math.inf).elimination
        inverse = elimination and _invert_sparse(hessian, added, elimination)
        return inverse or _invert_dense(hessian, added)

    return hessian.design.remember(_key(hessian.design, added), make)


def _standing_alone(hessian: GramHessian) -> GramHessian:
    """On a design of only its columns, if those might then be eliminated."""
    design, columns = hessian.design, hessian.columns
    shape = design.n_rows, len(columns), design.count_entries(columns)
    if hessian.whole or math.isinf(prices.least_elimination_cost(*shape)):
        return hessian
    return GramHessian(part := design.take(columns), part.all)


def has_safe_pivots(matrix: Floats) -> bool:
    """Whether no column is nearly a combination of those before it."""
    factor, failed = dpotrf(matrix.T, lower=True, clean=False)
    return not failed and bool((factor.diagonal() ** 2 > SAFE_PIVOT * matrix.diagonal()).all())


def rough_inverse(matrix: Floats) -> Solve:
    """For a preconditioner. A trace of the diagonal's serves the columns that depend on others,
    along which a damped factor would blow up the rounding errors."""
    scale = _unit_scale(matrix.diagonal())
    solve = _pivot_scaled(matrix, scale)[0]
    return lambda gradient: solve(gradient[:, None])[:, 0] + scale**2 * gradient * DIAGONAL_SHARE


def elimination_cost(design: Design, l2: Floats, rival: float) -> float:
    """Of inverting its whole Hessian so, or infinity. If that beats a `rival`, it is done now."""

    def find() -> float:
        cost, elimination = eliminate(design, l2, rival)
        if elimination:
            hessian = GramHessian(design, design.all)
            if not (inverse := _invert_sparse(hessian, l2, elimination, rival)):
                return math.inf
            design.remember(_key(design, l2), lambda: inverse)
        return cost

    return design.remember((_key(design, l2), rival), find)


def can_invert(design: Design) -> bool:
    """Whether there is room for the inverse of its whole Hessian."""
    small = design.n_columns <= prices.LARGEST_FACTOR
    return small or elimination_cost(design, np.zeros(1), math.inf) < math.inf


def _key(design: Design, l2: Floats) -> tuple[str, bytes]:
    return "inverse", _padded(l2, design.n_columns, 0).tobytes()


def _sparse_gram(design: Design) -> SparseGram | None:
    """If the Hessian is sparse but for its centring, which a column of ones then stands for."""

    def make() -> SparseGram | None:
        size, centred = design.n_columns, len(design.mix) == 1 and not design.has_constant_row
        least = prices.least_elimination_cost(*design.shape, design.count_entries(design.all))
        if len(design.mix) > centred or math.isinf(least):
            return None
        rows = design.rows or transpose(design.columns, design.all, np.float64, design.team(size))
        return sparse_gram_of(rows, centred, lambda: design.columns)

    return design.remember("sparse gram", make)


def eliminate(design: Design, l2: Floats, rival: float, least: float = SAFE_PIVOT) -> Attempt:
    """Of its Hessian plus a diagonal. A centred design gains a last column of ones."""
    if (gram := _sparse_gram(design)) is None:
        return Attempt()
    added = _padded(l2, design.n_columns, gram.constant)
    return gram.eliminate(design.weights, added, rival, least)


def _padded(values: Floats | float, size: int, zeros: int) -> Floats:
    padded = np.zeros(size + zeros)
    padded[:size] = values
    return padded


def _with_ones(hessian: GramHessian, norms: Floats) -> Hessian:
    gram = _sparse_gram(hessian.design)
    assert gram is not None
    columns = transpose(gram.rows, indices(hessian.n_rows), np.float64, 1, ones=True)
    bordered = GramHessian(design := Design(columns, norms, hessian.design.weights), design.all)
    bordered.offsets = _padded(hessian.offsets, hessian.size, 1)
    return bordered


def _invert_sparse(
    hessian: GramHessian, l2: Floats, elimination: Elimination, rival: float = math.inf
) -> Inverse | None:
    """None if the order of the columns hid a small pivot, or if so many depend on others that
    the null space has no room, or costs more than a `rival`."""
    size, lengths = hessian.size, np.sqrt(elimination.diagonal)
    core, scale = elimination.take_core(), _unit_scale(elimination.diagonal[elimination.left])
    core *= scale
    core *= scale[:, None]
    solve_core, doubtful = pivot(core, scale)
    if size > prices.LARGEST_FACTOR and size * doubtful.shape[1] > prices.NULL_ROOM:
        return None
    if prices.null_space_cost(size, doubtful.shape[1]) > rival:
        return None
    solve: Solve = partial(elimination.solve, solve_core)
    if not (condition := _inverse_norm(solve, lengths)) < 10 / LEAST_PIVOT:
        return None
    null = None
    if doubtful.size:
        added = _padded(l2, size, centred := len(lengths) - size)
        norms = np.maximum(elimination.diagonal - added, 0.0)
        whole = _with_ones(hessian, norms) if centred else hessian
        pivoted = Pivoted(whole, added, solve, elimination.extend(doubtful))
        solve, condition, null = pivoted.solve, math.inf, _basis(pivoted.null[:size])

    def solve_rows(gradients: Floats) -> Floats:
        right = np.zeros((len(lengths), gradients.size // size))
        right[:size] = gradients.reshape(-1, size).T
        return solve(right)[:size].T.reshape(gradients.shape)

    return Inverse(solve_rows, condition, null)


def _inverse_norm(solve: Solve, lengths: Floats) -> float:
    """At unit diagonal, by two steps of inverse iteration from a vector of no pattern."""
    probe, lengths = np.sin(np.arange(1.0, len(lengths) + 1) ** 2)[:, None], lengths[:, None]
    for _ in range(2):
        probe = lengths * solve(lengths * probe / (np.vdot(probe, probe) ** 0.5 or 1.0))
    return float(np.vdot(probe, probe)) ** 0.5


def _basis(directions: Floats) -> Floats | None:
    return np.linalg.qr(directions)[0] if directions.size else None


def _unit_scale(diagonal: Floats) -> Floats:
    return np.where(diagonal > 1e-280, np.maximum(diagonal, 1e-280) ** -0.5, 0.0)


def _pivot_scaled(matrix: Floats, scale: Floats) -> tuple[Solve, Floats]:
    np.fill_diagonal(scaled := with_unit_diagonal(matrix, scale), scale > 0)
    return pivot(scaled, scale)


def _invert_dense(hessian: Hessian, l2: Floats) -> Inverse:
    matrix = hessian.matrix()
    scale = _unit_scale(matrix.diagonal() + l2)
    if scale.all():
        factor = with_unit_diagonal(matrix, scale).T
        found = factor_in_place(factor, hessian.lanes)
        # The Hessian's norm is between 1 and its size, which is as exact as this need be.
        if found and (ratio := dpocon(factor, 1.0, "L")[0]) > 0.1 * LEAST_PIVOT:
            return Inverse(lambda g: scale * solve_factored(factor, (scale * g).T).T, 1 / ratio)
        del factor
    pivoted = Pivoted(hessian, l2, *_pivot_scaled(matrix, scale))
    solve, null = pivoted.solve, pivoted.null
    return Inverse(lambda g: solve(np.atleast_2d(g).T).T.reshape(g.shape), np.inf, _basis(null))
