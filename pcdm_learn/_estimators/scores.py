"""A linear model's scores, summed in float64 without a copy of X."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._blas import serial_blas
from .._data.checks import check_finite, check_indices
from .._data.data import threads_for
from .._threads import for_each
from .._typing import Floats, MatrixLike

PANEL = 2**16  # entries made float64 at a time: few enough to stay in the cache
STRIP = 2**19  # entries that are checked and then multiplied, if they need no copy
LEAST_ROWS = 256  # of a strip, so that the runs of a Fortran array are long


def linear_scores(X: MatrixLike, coef: Floats, intercept: Any, n_jobs: int | None = 1) -> Floats:
    """``X coefᵀ + intercept`` for an X from `check_matrix`, whose entries it checks."""
    if sparse := sp.issparse(X):
        check_indices(X.indices, X.shape[X.format == "csr"])
    values = X.data if sparse else X
    if values.size <= (PANEL if values.dtype != np.float64 else math.inf if sparse else STRIP):
        check_finite(values, "X")
        return X @ coef.T + intercept
    scores, factors = np.zeros((X.shape[0], *coef.shape[:-1])), np.ascontiguousarray(coef.T)
    if sparse:
        _add_sparse(X, factors, scores)
    else:
        _add_dense(X, factors, scores, threads_for(X.size, n_jobs))
    scores += intercept
    return scores


def _add_dense(X: MatrixLike, factors: Floats, scores: Floats, threads: int) -> None:
    """BLAS's own threads would go on spinning, and slow the next fit of a search."""
    in_place = X.dtype == np.float64
    height = max(LEAST_ROWS, (STRIP if in_place else PANEL) // X.shape[1])
    count = threads * math.ceil(len(X) / height / threads)
    height = math.ceil(len(X) / count)
    width = X.shape[1] if in_place else math.ceil(PANEL / height)

    def add(strip: int) -> None:
        rows = slice(strip * height, (strip + 1) * height)
        for left in range(0, X.shape[1], width):
            panel = X[rows, left : left + width].astype(np.float64, copy=False)
            check_finite(panel, "X")
            scores[rows] += panel @ factors[left : left + width]

    with serial_blas:
        for_each(add, math.ceil(len(X) / height), threads)


def _add_sparse(X: MatrixLike, factors: Floats, scores: Floats) -> None:
    check_finite(X.data, "X")
    by_rows, starts = X.format == "csr", X.indptr
    size = PANEL if by_rows else max(PANEL, X.shape[0])  # columns add to every score
    cuts = starts.searchsorted(np.arange(0, starts[-1], size, dtype=starts.dtype))
    for first, last in pairwise(np.unique(np.append(cuts, len(starts) - 1))):
        entries, offsets = slice(starts[first], starts[last]), starts[first : last + 1]
        parts = X.data[entries].astype(np.float64), X.indices[entries], offsets - offsets[0]
        if by_rows:
            scores[first:last] = sp.csr_array(parts, (last - first, X.shape[1])) @ factors
        else:
            scores += sp.csc_array(parts, (X.shape[0], last - first)) @ factors[first:last]
