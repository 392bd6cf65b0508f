"""A linear model's scores, summed in float64 without a copy of X."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _prices as prices
from .._blas import serial_blas
from .._core import products
from .._core.columns import Columns
from .._data.checks import check_finite, check_indices
from .._data.data import columns_of, sparse_columns, threads_for
from .._data.frames import FLOATS
from .._threads import for_each, team_for
from .._typing import Floats, MatrixLike, indices


def linear_scores(X: MatrixLike, coef: Floats, intercept: Any, n_jobs: int | None = 1) -> Floats:
    """``X coefᵀ + intercept`` for an X from `check_matrix`, whose entries it checks."""
    if sparse := sp.issparse(X):
        check_indices(X.indices, X.shape[X.format == "csr"])
    values = X.data if sparse else X
    # Entries, up to which NumPy's or SciPy's own product of float64 is as quick.
    panel, form = prices.PREDICTED_PANEL, X.format if sparse else "dense"
    most = {"dense": prices.PREDICTED_STRIP, "csr": panel, "csc": math.inf}[form]
    if values.size <= (most if X.dtype == np.float64 else panel):
        check_finite(values, "X")
        return X @ coef.T + intercept
    factors = np.atleast_2d(np.asarray(coef, np.float64)).T
    if len(factors) != X.shape[1]:
        raise ValueError(f"X has {X.shape[1]} features, but coef_ has {len(factors)}.")
    multiply = _sparse_product if sparse else _dense_product
    scores = multiply(X, factors, threads_for(values.size, n_jobs))
    scores += intercept
    return scores if coef.ndim > 1 else scores[:, 0]


def _dense_product(X: MatrixLike, factors: Floats, threads: int) -> Floats:
    """BLAS's own threads would go on spinning, and slow the next fit of a search."""
    in_place, scores = X.dtype == np.float64, np.zeros((len(X), factors.shape[1]))
    entries = prices.PREDICTED_STRIP if in_place else prices.PREDICTED_PANEL
    height = max(prices.PREDICTED_ROWS, entries // X.shape[1])
    count = threads * math.ceil(len(X) / height / threads)
    height = math.ceil(len(X) / count)
    width = X.shape[1] if in_place else math.ceil(entries / height)

    def add(strip: int) -> None:
        rows = slice(strip * height, (strip + 1) * height)
        for left in range(0, X.shape[1], width):
            panel = X[rows, left : left + width].astype(np.float64, copy=False)
            check_finite(panel, "X")
            scores[rows] += panel @ factors[left : left + width]
            del panel  # or two would be held at a time

    with serial_blas:
        for_each(add, math.ceil(len(X) / height), threads)
    return scores


def _sparse_product(X: MatrixLike, factors: Floats, threads: int) -> Floats:
    factors, scores = np.ascontiguousarray(factors), np.zeros((X.shape[0], factors.shape[1]))
    for part, lines in _float_parts(X):
        every = indices(lines.n_columns)
        if X.format == "csc":  # unlike `accumulate`, it allows for duplicates
            products.accumulate_each(lines, every, factors[part], None, scores, 1)
        elif factors.shape[1] > 1:
            scores[part] = products.correlate_each(lines, every, factors, team_for(threads))
        else:
            scores[part] = products.correlate(lines, every, factors.T, team_for(threads))
    if not np.isfinite(scores).all():  # no product skips an entry
        check_finite(X.data, "X")
    return scores


def _float_parts(X: MatrixLike) -> Iterator[tuple[slice, Columns]]:
    """Its stored rows or columns; a few at a time if their values must be made floats."""
    if X.dtype in FLOATS:
        yield slice(None), columns_of(X, X.format == "csc")
        return
    length = X.shape[X.format == "csr"]
    cuts = X.indptr.searchsorted(np.arange(0, X.indptr[-1], prices.PREDICTED_PANEL))
    for first, end in pairwise(np.unique([*cuts, len(X.indptr) - 1])):
        entries, starts = slice(X.indptr[first], X.indptr[end]), X.indptr[first : end + 1]
        values, places = X.data[entries], X.indices[entries]
        yield slice(first, end), sparse_columns(values, places, starts - starts[0], length)
