"""The designs of a matrix: its features or its samples as columns, weighted and centred."""

from __future__ import annotations

import numpy as np

from .._core import scan
from .._core.columns import Columns
from .._threads import team_for
from .._typing import Floats, Indices, indices
from .data import Data, Side
from .design import Design


def side_design(side: Side, weights: Floats | None = None, centre: bool = False) -> Design:
    columns, sums, squares = side.columns, side.sums, side.squares
    if weights is None and not centre:
        return Design(columns, squares)
    n_columns, team = columns.n_columns, team_for(columns.threads)
    full = _full_columns(columns, weights) if centre else indices(0)
    if weights is not None and len(full) < n_columns:
        _, sums, squares = scan.moments(columns, indices(n_columns), weights, -1, team).T.copy()
    elif len(full):
        sums, squares = sums.copy(), squares.copy()
    if not centre:
        return Design(columns, squares, weights)

    if len(full):
        shifts = np.zeros(n_columns)
        anchor = 0 if weights is None else int(weights.argmax())
        moments = scan.moments(columns, full, weights, anchor, team)
        shifts[full], sums[full], squares[full] = moments.T
        columns = columns.shifted(shifts)
    return _centred(columns, weights, sums, squares)


def _centred(columns: Columns, weights: Floats | None, sums: Floats, squares: Floats) -> Design:
    total = float(columns.n_rows if weights is None else weights.sum())
    means = sums / total
    # The floor is the rounding error of the difference.
    norms = np.maximum(squares - sums * means, 1e-14 * squares)
    whole_means = means if columns.shifts is None else means + columns.shifts
    return Design(columns, norms, weights, means[:, None], np.array([[-total]]), whole_means)


def uncentred(design: Design, ones_last: bool = False) -> Design:
    """Drop a centred design's low-rank term, for a loss that must move its own intercept.
    The shifts stay: they only move part of the intercept into the columns."""
    columns, total = design.columns, -design.mix[0, 0]
    norms = design.norms + total * design.factors[:, 0] ** 2
    if ones_last:
        columns.shifts[-1], norms[-1] = 0.0, total
    plain = Design(columns, norms, design.weights)
    plain.rows = design.rows
    return plain


def reweighted(design: Design, weights: Floats, subset: Indices, centre: bool) -> Design:
    """The same columns under other weights. Only `subset` is measured, so use no others."""
    columns, (sums, squares) = design.columns, np.zeros((2, design.n_columns))
    team = design.team(len(subset))
    _, sums[subset], squares[subset] = scan.moments(columns, subset, weights, -1, team).T
    result = (
        _centred(columns, weights, sums, squares) if centre else Design(columns, squares, weights)
    )
    result.rows, result.all_measured = design.rows, len(subset) == design.n_columns
    return result


def _full_columns(columns: Columns, weights: Floats | None) -> Indices:
    """The columns that store an entry in every row that has weight."""
    if columns.rows is None:
        return indices(columns.n_columns)
    starts = columns.starts
    needed = columns.n_rows if weights is None else np.count_nonzero(weights)
    full = np.flatnonzero(starts[1:] - starts[:-1] >= needed)
    if weights is None or needed == columns.n_rows:
        return full
    covered = [np.count_nonzero(weights[columns.rows[starts[i] : starts[i + 1]]]) for i in full]
    return full[np.equal(covered, needed)]


def primal_design(X: Data, weights: Floats | None = None, centre: bool = False) -> Design:
    """The features of X as columns."""
    design = side_design(X.features, weights, centre)
    if not X.by_features and design.columns.shifts is None:
        design.rows = X.samples.columns
    return design


def dual_design(X: Data, constant: float = 0.0) -> Design:
    """The samples of X as columns, each with one more feature of value `constant`."""
    side = X.samples
    if not constant:
        return Design(side.columns, side.squares)
    factors = np.full((X.shape[0], 1), float(constant))
    return Design(side.columns, side.squares + constant**2, None, factors, np.ones((1, 1)))


def centred_on(samples: Design, mean: Floats) -> Design:
    """The same samples less `mean`, by a low-rank term in 1 and ``sample · mean``."""
    weighted = mean if samples.weights is None else mean * samples.weights
    overlaps, size = samples.correlate(weighted[None], samples.all)[:, 0], mean @ weighted
    norms = np.maximum(samples.norms - 2 * overlaps + size, 1e-14 * size)
    factors, mix = np.column_stack([np.ones(len(norms)), overlaps]), np.array([[size, -1], [-1, 0]])
    return Design(samples.columns, norms, samples.weights, factors, mix, mean)
