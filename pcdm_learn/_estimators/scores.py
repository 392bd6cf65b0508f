"""A linear model's scores, summed in float64 without a copy of an X of floats."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._blas import serial_blas
from .._core import products
from .._data.checks import check_finite, check_indices
from .._data.data import columns_of, threads_for
from .._threads import for_each, team_for
from .._typing import Floats, MatrixLike, indices

PANEL = 2**16  # entries made float64 at a time: few enough to stay in the cache
STRIP = 2**19  # entries that are checked and then multiplied, if they need no copy
LEAST_ROWS = 256  # of a strip, so that the runs of a Fortran array are long


def linear_scores(X: MatrixLike, coef: Floats, intercept: Any, n_jobs: int | None = 1) -> Floats:
    """``X coefᵀ + intercept`` for an X from `check_matrix`, whose entries it checks."""
    if sparse := sp.issparse(X):
        check_indices(X.indices, X.shape[X.format == "csr"])
    values = X.data if sparse else X
    # Entries, up to which NumPy's or SciPy's own product of float64 is as quick.
    most = {"dense": STRIP, "csr": PANEL, "csc": math.inf}[X.format if sparse else "dense"]
    if values.size <= (most if X.dtype == np.float64 else PANEL):
        check_finite(values, "X")
        return X @ coef.T + intercept
    factors = np.ascontiguousarray(np.atleast_2d(coef).T, np.float64)
    if len(factors) != X.shape[1]:
        raise ValueError(f"X has {X.shape[1]} features, but coef_ has {len(factors)}.")
    multiply = _sparse_product if sparse else _dense_product
    scores = multiply(X, factors, threads_for(values.size, n_jobs))
    scores += intercept
    return scores if coef.ndim > 1 else scores[:, 0]


def _dense_product(X: MatrixLike, factors: Floats, threads: int) -> Floats:
    """BLAS's own threads would go on spinning, and slow the next fit of a search."""
    in_place, scores = X.dtype == np.float64, np.zeros((len(X), factors.shape[1]))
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
    return scores


def _sparse_product(X: MatrixLike, factors: Floats, threads: int) -> Floats:
    lines = columns_of(X, by_features := X.format == "csc")
    every = indices(lines.n_columns)
    if by_features:  # unlike `accumulate`, it allows for duplicates
        scores = np.zeros((X.shape[0], factors.shape[1]))
        products.accumulate_each(lines, every, factors, None, scores, 1)
    elif factors.shape[1] > 1:
        scores = products.correlate_each(lines, every, factors, team_for(threads))
    else:
        scores = products.correlate(lines, every, factors.T, team_for(threads))
    if not np.isfinite(scores).all():  # no product skips an entry
        check_finite(X.data, "X")
    return scores
