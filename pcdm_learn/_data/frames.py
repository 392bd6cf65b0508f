"""pandas frames: those of plain numbers, which need few checks, and those with sparse columns."""

from __future__ import annotations

import sys
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import check_array

from .._typing import MatrixLike

FLOATS = (np.dtype(np.float64), np.dtype(np.float32))


def is_pandas(X: Any, kind: str) -> bool:
    return type(X) is getattr(sys.modules.get("pandas"), kind, None)


def plain_floats(X: Any) -> Any:
    """An array, pandas frame or series of NumPy's real types as float32 or float64, or else None.
    scikit-learn's conversion of a small frame would take longer than the fit."""
    if type(X) is np.ndarray and X.dtype in FLOATS:
        return X
    if not (type(X) is np.ndarray or is_pandas(X, "DataFrame") or is_pandas(X, "Series")):
        return None
    if not ((types := types_of(X)) and are_real(types)):
        return None
    kind = np.float32 if np.result_type(*types) == np.float32 else np.float64
    return X.to_numpy(kind) if is_pandas(X, "DataFrame") else np.asarray(X, kind)


def types_of(X: Any) -> set[Any]:
    """Of an array, a series, or a frame's columns."""
    return {X.dtype} if type(X) is np.ndarray or X.ndim == 1 else set(X.dtypes.tolist())


def are_real(types: set[Any]) -> bool:
    return all(isinstance(each, np.dtype) and each.kind in "biuf" for each in types)


def plain_names(X: Any) -> list[str] | None:
    """Of a pandas frame's columns, if they are distinct strings."""
    names = X.columns.tolist() if is_pandas(X, "DataFrame") else []
    return names if set(map(type, names)) == {str} and len(set(names)) == len(names) else None


def is_sparse_frame(X: MatrixLike) -> bool:
    return hasattr(X, "iloc") and X.ndim == 2 and any(map(_is_sparse_type, X.dtypes))


def _is_sparse_type(dtype: Any) -> bool:
    return hasattr(dtype, "fill_value")


def from_sparse_frame(frame: Any) -> MatrixLike:
    """A pandas frame with sparse columns, as CSC."""
    from pandas import isna

    blanks_are_zeros = cache(lambda: _converts_to_coo(frame))
    rows, values = [], []
    for name, column in frame.items():
        array = column.array
        if _is_sparse_type(array.dtype):
            blank = isna(array.fill_value)
            if blank and array.npoints < len(array) and not blanks_are_zeros():
                raise ValueError(
                    f"Input X contains NaN: it is the fill value of the sparse column {name!r}. "
                    "If it stands for zero, call X.fillna(0)."
                )
            if blank or array.fill_value == 0:
                rows.append(array.sp_index.to_int_index().indices)
                values.append(_as_floats(array.sp_values))
                continue
            column = np.asarray(array)  # what it leaves out is not zero
        dense = _as_floats(column)
        rows.append(np.flatnonzero(dense))
        values.append(dense[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int64)
    index_type = np.int32 if starts[-1] < 2**31 and len(frame) < 2**31 else np.int64
    indices = np.concatenate(rows, dtype=index_type), starts.astype(index_type)
    return sp.csc_array((np.concatenate(values), *indices), frame.shape)


def _converts_to_coo(frame: Any) -> bool:
    """Whether scikit-learn would read a fill value of NaN as zero, which it leaves to pandas.

    pandas 3.0 gives that fill value to a sparse matrix's zeros. Other versions mean "missing".
    """
    if not all(map(_is_sparse_type, frame.dtypes)):
        return False
    try:
        frame.iloc[:1].sparse.to_coo()
    except (TypeError, ValueError):
        return False
    return True


def _as_floats(values: Any) -> Any:
    if (floats := plain_floats(values)) is not None:
        return floats
    return check_array(
        values, dtype=list(FLOATS), ensure_2d=False, ensure_all_finite=False, ensure_min_samples=0
    )
