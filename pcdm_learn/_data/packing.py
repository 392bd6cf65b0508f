"""A dense X as a sparse one, where most entries repeat one level for each feature.

One-hot data is so, with levels of zero; and with others once it has been standardised.
"""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import _prices as prices
from .._core.packing import gather, mark
from .._solution import Solution
from .._threads import team_for
from .._typing import ALL, Floats, Indices, MatrixLike, indices
from .checks import check_matrix
from .data import GOLDEN, threads_for
from .frames import are_real, types_of

READ_IN_PLACE = tuple(map(np.dtype, (np.uint8, np.int64, np.float32, np.float64)))


class Background(NamedTuple):
    """The `levels` that were taken off the features, and so added to a free intercept. Of
    `relative` intercepts only the differences matter, and their sum is kept."""

    levels: Floats | None = None
    relative: bool = False

    def shifts(self, coefs: Floats) -> Any:
        """Of the intercepts that go with the last axis of `coefs`."""
        if self.levels is None:
            return 0.0
        shifts = coefs @ self.levels
        several = self.relative and np.ndim(shifts) and shifts.shape[-1] > 1
        return shifts - shifts.mean(axis=-1, keepdims=True) if several else shifts

    def restore(self, solution: Solution, sign: float = 1.0) -> Solution:
        """For the caller's X; or with a `sign` of -1, for the packed one."""
        if self.levels is None:
            return solution
        return solution._replace(intercept=solution.intercept - sign * self.shifts(solution.coef))


def may_pack(X: Any) -> bool:
    """Whether X is a large enough array or pandas frame of plain numbers."""
    if not (type(X) is np.ndarray or hasattr(X, "iloc")) or X.ndim != 2:
        return False
    if not isinstance(X.size, Integral):  # as in a lazy frame
        return False
    if X.size < prices.PACKED_ENTRIES or max(X.shape) >= 2**31:
        return False
    return are_real(types_of(X))


def for_one_pass(X: Any, estimator: Any) -> MatrixLike:
    """`check_matrix`, but packed if that spares a copy as floats."""
    copied = may_pack(X) and any(each.kind != "f" for each in types_of(X))
    return found[0] if copied and (found := pack(X, False, 1)) else check_matrix(X, estimator)


def pack(X: Any, may_shift: bool, n_jobs: int | None) -> tuple[MatrixLike, Floats | None] | None:
    """The sparse matrix and any levels, if that pays. Its entries are checked by `Data`."""
    if not _seems_sparse(X, may_shift):
        return None
    levels = _levels(_sample(X, prices.LEVEL_ROWS)) if may_shift else np.zeros(X.shape[1])
    room, threads = prices.PACKED_SHARE * X.size, threads_for(X.size, n_jobs)
    parts, places = [], []
    for columns, array in _arrays_of(X):
        if (part := _packed(array, levels[columns], room, threads)) is None:
            return None
        room -= part.nnz
        parts.append(part)
        places.append(indices(X.shape[1])[columns])
    if len(parts) > 1:
        part = sp.hstack(parts, format="csc")[:, np.argsort(np.concatenate(places))]
    return part, levels if levels.any() else None


def _spread(count: int, most: int) -> Indices:
    return indices(count) if count <= most else (indices(most) * GOLDEN % 1 * count).astype(int)


def _sample(X: Any, n_rows: int, columns: Indices | slice = ALL) -> Floats:
    rows = _spread(X.shape[0], n_rows)
    if type(X) is not np.ndarray:
        return X.take(rows).to_numpy(float)[:, columns]
    return X[rows if columns is ALL else rows[:, None], columns].astype(float, copy=False)


def _seems_sparse(X: Any, may_shift: bool) -> bool:
    sample = _sample(X, prices.GLANCE_ROWS, _spread(X.shape[1], prices.GLANCE_COLUMNS))
    levels = np.sort(sample, axis=0)[len(sample) // 2] if may_shift else 0.0
    return bool(np.count_nonzero(sample != levels) <= prices.PACKED_SHARE * sample.size)


def _levels(sample: Floats) -> Floats:
    """The medians, or zeros where those will do: ones then stay ones, which are read fastest."""
    ordered = np.sort(sample, axis=0)
    medians = ordered[len(sample) // 2]
    medians = np.where(np.abs(medians) < 2**53, medians, 0.0)  # which any type holds exactly
    with np.errstate(all="ignore"):
        ranges = np.where(np.abs(medians) == 1, np.inf, ordered[-1] - ordered[0])
    huge = np.abs(medians) / np.sqrt(prices.OFF_CENTRE) > ranges
    kept, plain = np.count_nonzero(sample != medians), np.count_nonzero(sample)
    pays = prices.LEVELS_GAIN * kept < plain or plain > prices.PACKED_SHARE * sample.size
    return medians if pays else np.where(huge, medians, 0.0)


def _arrays_of(X: Any) -> Iterator[tuple[Indices | slice, Any]]:
    """A frame's columns of each type, since booleans as floats take eight times the room."""
    if type(X) is np.ndarray:
        yield ALL, X
        return
    types = X.dtypes.to_numpy()
    for kind in dict.fromkeys(types):
        columns = np.flatnonzero(types == kind)
        yield columns, (X if len(columns) == len(types) else X.take(columns, axis=1)).to_numpy()


def _packed(array: Any, levels: Floats, room: float, threads: int) -> Any:
    """None if it has more entries than that."""
    array = array.view(np.uint8) if array.dtype == bool else array
    if array.dtype not in READ_IN_PLACE:
        array = array.astype(float)
    by_features, team = array.flags.f_contiguous, team_for(threads)
    lines = np.require(array.T if by_features else array, None, ["C", "A"])
    given = lines, levels.astype(lines.dtype), by_features
    marks, starts = mark(*given, team)
    if starts[-1] > min(room, 2**31 - 1):
        return None
    kind = sp.csc_array if by_features else sp.csr_array
    return kind((*gather(*given, marks, starts, team), starts.astype(np.int32)), array.shape)
