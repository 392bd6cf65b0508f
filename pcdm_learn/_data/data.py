"""A checked matrix, seen by its features or by its samples."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _prices as prices
from .._core.columns import Columns
from .._core.gram import transpose
from .._core.scan import Fault, are_ones, partition, scan
from .._cores import count_threads
from .._threads import team_for
from .._typing import Floats, Indices, MatrixLike, indices
from .checks import not_finite, out_of_range
from .design import Memory

LARGEST_SQUARES = 1e290  # of a column, so that the sum over all columns is finite too
GOLDEN = 0.6180339887498949  # spreads a sample evenly, whatever period the data has
SPREAD = np.sort(np.arange(2048) * GOLDEN % 1)


def threads_for(n_entries: int, n_jobs: int | None) -> int:
    useful = n_entries // prices.ENTRIES_PER_THREAD
    return min(useful, count_threads(n_jobs)) if useful > 1 else 1


def _knowing_ones(columns: Columns, team: int) -> Columns:
    """Sparse values that are all 1 need not be read again."""
    if columns.ones or columns.rows is None or not are_ones(columns, team):
        return columns
    return Columns(columns.values, columns.rows, columns.starts, columns.n_rows, ones=True)


class Side:
    """The columns of X or of its transpose, in bands, with their sums and sums of squares."""

    def __init__(self, columns: Columns, threads: int) -> None:
        bands = min(threads, prices.most_bands(columns.n_columns, int(columns.starts[-1])))
        (edges, chunks), team = _share_out(columns, bands, threads), team_for(threads)
        faults, cuts, moments = scan(columns := _knowing_ones(columns, team), edges, chunks, team)
        if faults & Fault.OUT_OF_RANGE:
            raise out_of_range(columns.n_rows)
        if faults & Fault.DUPLICATES:
            columns = _sum_duplicates(columns)
            faults, cuts, moments = scan(columns, edges, chunks, team)
        self.edges = np.append(edges, columns.n_rows)  # the bands' first rows, and the end
        self.sums: Floats = moments[:, 0]
        self.squares: Floats = moments[:, 1].copy()
        if not self.squares.max() < LARGEST_SQUARES:
            raise not_finite(columns.values, "X")
        ones = columns.ones  # which a partition forgets
        if faults & Fault.UNSORTED and bands > 1:
            columns = partition(columns, edges, chunks, team)
            cuts = columns.cuts
        arrays = columns.values, columns.rows, columns.starts
        self.columns = Columns(*arrays, columns.n_rows, None, cuts, ones, threads)


class Data:
    """X, from `check_matrix`. Its entries are checked by the first pass that reads them, and
    the side that it is not stored by is made on demand."""

    def __init__(self, X: MatrixLike, n_jobs: int | None) -> None:
        self.shape: tuple[int, int] = X.shape
        self.sparse = sp.issparse(X)
        self.by_features = X.format == "csc" if self.sparse else X.flags.f_contiguous
        self.unchecked = columns_of(X, self.by_features)
        self.n_entries, self.remember = int(self.unchecked.starts[-1]), Memory()
        self.threads = threads_for(self.n_entries, n_jobs)
        if self.sparse:
            _ = self.stored

    def dense(self) -> Any:
        """A dense X as an array again, unchecked."""
        return self.unchecked.values.reshape(self.shape, order="F" if self.by_features else "C")

    @cached_property
    def stored(self) -> Side:
        return Side(self.unchecked, self.threads)

    @property
    def _other_layout(self) -> Columns:
        """Problems that run side by side must not make a copy each. A dense one is unchecked."""
        columns = self.stored.columns if self.sparse else self.unchecked
        return self.remember("other layout", lambda: self._transpose(columns))

    @cached_property
    def _transposed(self) -> Side:
        return Side(self._other_layout, self.threads)

    def _transpose(self, columns: Columns, ones: bool = False) -> Columns:
        everything, team = indices(columns.n_columns), team_for(self.threads)
        return transpose(columns, everything, columns.values.dtype, team, ones)

    def _flipped(self, columns: Columns, ones: bool = False) -> Side:
        return Side(self._transpose(columns, ones), self.threads)

    def features_in(self, order: Indices | None, ones: bool = False) -> Side:
        """With `ones`, a column of them follows. Any change of layout is made in the same copy."""
        if order is None and not ones:
            return self.features
        columns = self.stored.columns
        if self.by_features:
            columns = columns if order is None else columns.take(order, team_for(self.threads))
        elif order is None:
            return self._flipped(columns, ones)
        elif columns.rows is None:
            columns = columns_of(np.ascontiguousarray(self.dense().T[order]).T, True)
        else:
            places = np.argsort(order).astype(columns.rows.dtype)[columns.rows]
            return self._flipped(Columns(columns.values, places, columns.starts, len(order)), ones)
        return Side(_with_ones(columns) if ones else columns, self.threads)

    @cached_property
    def typical_square(self) -> float:
        """Of the samples that are not zero. One huge text could decide their mean."""
        squares = self.samples.squares[:: self.shape[0] // prices.SAMPLED_SHARES + 1]
        return float(np.median(squares[squares > 0])) if squares.any() else 0.0

    def filled_features(self) -> Indices:
        """Those of a sparse X that store any entry."""
        columns = self.stored.columns
        if self.by_features:
            return np.flatnonzero(columns.starts[1:] > columns.starts[:-1])
        filled = np.zeros(self.shape[1], bool)
        filled[columns.rows[: columns.starts[-1]]] = True
        return np.flatnonzero(filled)

    def without_empty_features(self, filled: Indices) -> MatrixLike:
        """It shares the values."""
        columns, shape = self.stored.columns, (self.shape[0], len(filled))
        values, rows = (array[: columns.starts[-1]] for array in (columns.values, columns.rows))
        if self.by_features:
            starts = np.append(columns.starts[filled], len(rows))
            return sp.csc_matrix((values, rows, starts), shape)
        places = np.zeros(self.shape[1], rows.dtype)
        places[filled] = indices(len(filled))
        return sp.csr_matrix((values, places[rows], columns.starts), shape)

    @property
    def features(self) -> Side:
        return self.stored if self.by_features else self._transposed

    @property
    def samples(self) -> Side:
        return self._transposed if self.by_features else self.stored

    @property
    def sample_columns(self) -> Columns:
        """Those of `samples`, without the pass that measures a copy and cuts it into bands."""
        return self._other_layout if self.by_features else self.stored.columns

    @property
    def feature_columns(self) -> Columns:
        return self.stored.columns if self.by_features else self._other_layout


def columns_of(A: MatrixLike, by_features: bool) -> Columns:
    """The columns of A or of its transpose, copied only if their type or strides demand it."""
    n_rows, n_columns = A.shape if by_features else A.shape[::-1]
    if not sp.issparse(A):
        starts = indices(n_columns + 1) * n_rows
        values = A.ravel(order="F" if by_features else "C")
        return Columns(values if values.flags.aligned else values.copy(), None, starts, n_rows)
    return sparse_columns(A.data, A.indices, A.indptr, n_rows)


def sparse_columns(values: Any, rows: Any, starts: Any, n_rows: int) -> Columns:
    values = np.require(values, np.float32 if values.dtype == np.float32 else float, ["C", "A"])
    rows = np.require(rows, np.int32 if rows.dtype == np.int32 else np.int64, ["C", "A"])
    return Columns(values, rows, starts.astype(np.int64), n_rows)


def _share_out(columns: Columns, bands: int, threads: int) -> tuple[Indices, Indices]:
    """Where the bands of rows start, and the chunks of columns, each of about equal entries."""
    if bands == 1:
        return np.zeros(1, np.int64), np.array([0, columns.n_columns], dtype=np.int64)
    shares = np.arange(1, 16 * threads) * (columns.starts[-1] / (16 * threads))
    chunks = np.concatenate(([0], columns.starts.searchsorted(shares), [columns.n_columns]))
    edges = indices(bands) * columns.n_rows // bands
    if columns.rows is not None and len(columns.rows):
        sample = np.sort(columns.rows[(SPREAD * len(columns.rows)).astype(np.int64)])
        edges[1:] = sample[np.arange(1, bands) * len(sample) // bands].clip(0, columns.n_rows)
    return edges, chunks


def _sum_duplicates(columns: Columns) -> Columns:
    shape = (columns.n_rows, columns.n_columns)
    A = sp.csc_array((columns.values, columns.rows, columns.starts), shape, copy=True)
    A.sum_duplicates()
    return columns_of(A, True)


def _with_ones(columns: Columns) -> Columns:
    values = np.concatenate([columns.values, np.ones(columns.n_rows, columns.values.dtype)])
    rows = columns.rows
    if rows is not None:
        rows = np.concatenate([rows, np.arange(columns.n_rows, dtype=rows.dtype)])
    starts = np.append(columns.starts, len(values))
    return Columns(values, rows, starts, columns.n_rows)
