"""Checks of the caller's arrays. Nothing here changes them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import check_array

from .._typing import Floats, MatrixLike
from .._validation import ParameterError
from .frames import FLOATS, from_sparse_frame, is_sparse_frame, plain_floats

SERIAL_DOT = 10_000  # terms that OpenBLAS sums on one thread


def check_matrix(X: MatrixLike, estimator: Any = None) -> MatrixLike:
    """Return X as a float array, or as CSR or CSC. The entries are checked by `Data`."""
    if (floats := plain_floats(X)) is not None and floats.ndim == 2 and floats.size:
        return floats
    if is_sparse_frame(X):
        X = from_sparse_frame(X)
    if sp.issparse(X):
        return _check_sparse(X)
    return check_array(
        X, dtype=list(FLOATS), ensure_all_finite=False, estimator=estimator, input_name="X"
    )


def _check_sparse(X: MatrixLike) -> MatrixLike:
    if X.ndim != 2:
        raise ValueError(f"Expected a 2D array for X, got {X.ndim}D. Reshape your data.")
    if 0 in X.shape:
        what = "sample" if X.shape[0] == 0 else "feature"
        raise ValueError(
            f"Found array with 0 {what}(s) (shape={X.shape}) while a minimum of 1 is required."
        )
    if X.dtype.kind not in "biuf":
        raise ValueError(
            "Complex data not supported" if X.dtype.kind == "c" else "X is not numeric."
        )
    # SciPy's conversions trust the indices that they are given.
    if X.format == "coo":
        for indices, limit in zip((X.row, X.col), X.shape, strict=True):
            check_indices(indices, limit)
        if X.dtype.kind != "f":  # duplicates are summed next, and small integers would wrap
            X = sp.coo_array((X.data.astype(np.float64), (X.row, X.col)), X.shape)
    elif X.format == "bsr":
        _check_offsets(X, X.shape[0] // X.blocksize[0])
        check_indices(X.indices, X.shape[1] // X.blocksize[1])
    if X.format not in ("csr", "csc"):
        X = X.tocsr()
        check_indices(X.indices, X.shape[1])
    _check_offsets(X, X.shape[X.format == "csc"])
    used = X.indptr[-1]
    if max(len(X.data), len(X.indices)) > used:  # SciPy's indexing would read the spare entries
        X = type(X)((X.data[:used], X.indices[:used], X.indptr), X.shape)
    return X


def _check_offsets(X: MatrixLike, count: int) -> None:
    offsets = X.indptr
    if (
        offsets.shape != (count + 1,)
        or offsets.dtype.kind not in "iu"
        or offsets[0] != 0
        or offsets[-1] > min(len(X.indices), len(X.data))
        or (offsets[1:] < offsets[:-1]).any()
    ):
        raise ValueError(
            f"The sparse matrix X has a broken indptr: it must hold {count + 1} offsets that "
            "rise from 0 to the number of stored entries."
        )
    if X.indices.dtype.kind not in "iu":
        raise ValueError("The sparse matrix X has indices that are not integers.")


def out_of_range(limit: int) -> ValueError:
    return ValueError(
        f"The sparse matrix X has indices out of range: they must be in [0, {limit})."
    )


def check_indices(indices: Any, limit: int) -> None:
    if len(indices) and (indices.min() < 0 or indices.max() >= limit):
        raise out_of_range(limit)


def not_finite(values: Any, name: str) -> ValueError:
    """The error for an array whose sum of squares is not finite."""
    if np.isnan(values).any():
        return ValueError(f"Input {name} contains NaN.")
    if np.isinf(values).any():
        return ValueError(f"Input {name} contains infinity.")
    return ValueError(f"Input {name} has values so large that their squares overflow: rescale it.")


def check_finite(values: Any, name: str) -> None:
    """Refuse NaN and infinity, without a mask as large as the array."""
    with np.errstate(all="ignore"):
        total = values.sum()
    if not (np.isfinite(total) or np.isfinite([values.min(), values.max()]).all()):
        raise not_finite(values, name)


def check_floats(values: Any, name: str) -> Floats:
    """Return a float64 array of any shape whose squares can be summed."""
    if (floats := plain_floats(values)) is not None:
        values = floats
    elif not np.isscalar(values):
        values = check_array(
            values,
            dtype=np.float64,
            ensure_2d=False,
            ensure_all_finite=False,
            ensure_min_samples=0,
            input_name=name,
        )
    values = np.asarray(values, dtype=np.float64)
    flat = values.ravel("K")
    # Woken threads of BLAS would spin on the cores of the fit that follows.
    squares = np.vdot(flat, flat) if len(flat) <= SERIAL_DOT else np.einsum("i,i", flat, flat)
    if not math.isfinite(squares):
        raise not_finite(values, name)
    return values


def check_length(values: Any, n_samples: int, name: str) -> None:
    if len(values) != n_samples:
        raise ValueError(
            "Found input variables with inconsistent numbers of samples: "
            f"X has {n_samples}, {name} has {len(values)}."
        )


def check_targets(y: Any, n_samples: int) -> Floats:
    y = check_floats(y, "y")
    if y.ndim not in (1, 2) or 0 in y.shape[1:]:
        raise ValueError(f"y must be 1D, or 2D with a column a target. Got shape {y.shape}.")
    check_length(y, n_samples, "y")
    return y


def check_weights(values: Any, count: int, name: str) -> Floats:
    """Return `count` weights, none negative; one number stands for all."""
    weights = check_floats(values, name)
    if weights.ndim == 0:
        weights = np.full(count, weights)
    if weights.shape != (count,):
        raise ValueError(f"{name} must have shape ({count},), got {weights.shape}.")
    if weights.min() < 0:
        raise ValueError(f"Negative values in {name}: weights must be non-negative.")
    return np.ascontiguousarray(weights)


def check_strengths(values: Any, count: int, name: str) -> Floats:
    """As `check_weights`, for a penalty, where an infinite weight holds its coefficients at 0."""
    if isinstance(values, Mapping):
        raise ParameterError(name, values, f"an array of {count} numbers, and not a dict")
    given = np.asarray(values)
    infinite = given == np.inf if given.dtype.kind in "fO" else False
    finite = np.where(infinite, 0, given) if np.any(infinite) else values
    return np.where(infinite, np.inf, check_weights(finite, count, name))


def check_sample_weight(sample_weight: Any, n_samples: int) -> Floats | None:
    if sample_weight is None:
        return None
    weights = check_weights(sample_weight, n_samples, "sample_weight")
    if not weights.any():
        raise ValueError("Every sample_weight is zero: at least one must be non-zero.")
    return weights


def check_vector(values: Any, length: int, name: str) -> Floats:
    """One number stands for all."""
    vector = check_floats(values, name)
    if vector.shape not in ((), (length,)):
        raise ValueError(f"{name} must have shape ({length},), got {vector.shape}.")
    return np.broadcast_to(vector, length).copy()


def check_offset(offset: Any, n_samples: int) -> Floats | float:
    return 0.0 if offset is None else check_vector(offset, n_samples, "offset")


def check_bounds(bounds: Any, n_features: int) -> tuple[Any, Any]:
    """Return the lower and the upper, each a number or an array. None is no bound."""
    if bounds is None:
        return -np.inf, np.inf
    try:
        lower, upper = (
            np.array(none if end is None else end, dtype=float)
            for end, none in zip(bounds, (-np.inf, np.inf), strict=True)
        )
    except (TypeError, ValueError):
        raise ParameterError("bounds", bounds, "None or a pair (lower, upper)") from None
    if not {lower.shape, upper.shape} <= {(), (n_features,)}:
        raise ValueError(
            f"Each of the bounds must be a number or have shape ({n_features},), got "
            f"{lower.shape} and {upper.shape}."
        )
    if not (valid := (lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(
            "The bounds must have lower <= upper, with a finite number between them and no NaN; "
            f"those of feature {valid.argmin()} do not. Within a list, write no bound as ±np.inf."
        )
    return lower[()], upper[()]


def check_signs(y: Any, length: int) -> Floats:
    signs = check_vector(y, length, "y")
    if (np.abs(signs) != 1).any():
        raise ValueError("The labels y must be -1 or 1.")
    return signs
