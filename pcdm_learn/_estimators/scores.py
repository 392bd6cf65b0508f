"""A linear model's scores, summed in float64 without a copy of X."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data.checks import check_finite, check_indices
from .._typing import Floats, MatrixLike

PANEL = 2**16  # entries made float64 at a time: few enough to stay in the cache
LEAST_ROWS = 64  # of a dense panel, so that whole cache lines of a Fortran array are used


def linear_scores(X: MatrixLike, coef: Floats, intercept: Any) -> Floats:
    """``X coefᵀ + intercept`` for an X from `check_matrix`, whose entries it checks."""
    sparse = sp.issparse(X)
    if sparse:
        check_indices(X.indices, X.shape[X.format == "csr"])
    values = X.data if sparse else X
    check_finite(values, "X")
    if values.dtype == np.float64 or values.size <= PANEL:
        return X @ coef.T + intercept
    scores = np.zeros((X.shape[0], *coef.shape[:-1]))
    (_add_sparse if sparse else _add_dense)(X, np.ascontiguousarray(coef.T), scores)
    scores += intercept
    return scores


def _add_dense(X: MatrixLike, factors: Floats, scores: Floats) -> None:
    height = max(LEAST_ROWS, PANEL // X.shape[1])
    width = PANEL // height
    for top in range(0, X.shape[0], height):
        for left in range(0, X.shape[1], width):
            rows, columns = slice(top, top + height), slice(left, left + width)
            scores[rows] += X[rows, columns].astype(np.float64) @ factors[columns]


def _add_sparse(X: MatrixLike, factors: Floats, scores: Floats) -> None:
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
