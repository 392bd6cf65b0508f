"""A matrix in row chunks, and rounds of tasks over them. Dask schedules and carries all."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import accumulate, compress
from typing import Any

import dask
import numpy as np
import scipy.sparse as sp

from .._blas import serial_blas
from .._core.columns import Columns
from .._data.checks import check_matrix
from .._typing import Floats, MatrixLike
from ._rows import compute_together
from ._scheduling import homes, large_graphs
from ._shard import SIDES, Moments, Shard, measure_under, merge

FAN_IN = 4


def hollow_columns(n_rows: int, n_columns: int) -> Columns:
    """The client's stand-in for a matrix: its shape and no entries."""
    return Columns(np.empty(0), np.empty(0, np.int32), np.zeros(n_columns + 1, np.int64), n_rows)


def _in_serial_blas(task: Callable[..., Any], *arguments: Any) -> Any:
    with serial_blas:
        return task(*arguments)


def _fold(combine: Callable[[Any, Any], Any], *parts: Any) -> Any:
    return reduce(combine, parts)


def _checksum(X: MatrixLike) -> int:
    total = 0
    for array in (X.data, X.indices, X.indptr) if sp.issparse(X) else (X,):
        step = max(1, 2**20 // math.prod(array.shape[1:]))  # so that no copy is large
        for top in range(0, len(array), step):
            total = zlib.crc32(np.ascontiguousarray(array[top : top + step]).data, total)
    return total


def _check(chunk: MatrixLike) -> tuple[MatrixLike, int]:
    if 0 in np.shape(chunk):
        return chunk, 0
    X = check_matrix(chunk)
    return X, _checksum(X)


def _shard(X: MatrixLike, checksum: int, *arguments: Any) -> Shard:
    """This runs again after a worker is lost, while the client keeps the first run's targets."""
    if _check(X)[1] != checksum:
        raise RuntimeError(
            "Dask computed a chunk of X again, as it does when a worker is lost, and got other "
            "rows or another order, which no longer match y. Fit again, or first write the data "
            "to storage and read it from there."
        )
    return Shard(X, *arguments)


class Chunks:
    """Every task is pure, so Dask can run it again when a worker is lost."""

    threads, n_entries = 1, 0  # the client runs one problem at a time

    _measured: tuple[Floats | None, Moments] | None = None

    def __init__(
        self, X: MatrixLike, y: Any = None, weights: Any = None, offset: Any = None
    ) -> None:
        """Compute X where it is to stay, and fetch the others in the order of its rows."""
        computed = compute_together(X, y, weights, offset, _check)
        blocks, shapes, checksums, self.y, self.weights, self.offset = computed
        lengths = [shape[0] for shape in shapes]
        width = next((shape[-1] for shape in shapes if shape[0]), shapes[0][-1])
        if hasattr(X, "numblocks"):
            width = width if np.isnan(X.shape[1]) else int(X.shape[1])
            for shape, length in zip(shapes, X.chunks[0], strict=True):
                if shape[0] != length and not np.isnan(length):
                    raise ValueError(
                        f"A chunk of X has shape {shape}, but Dask says {(length, width)}."
                    )
        self.shape, self.rounds = (sum(lengths), width), 0
        ends = list(accumulate(lengths))
        self.rows = [slice(a, b) for a, b in zip([0, *ends], ends, strict=False) if b > a]
        self._blocks = list(compress(blocks, lengths))
        self._checksums = list(compress(checksums, lengths))

    def load(
        self, weights: Floats | None, n_jobs: int | None, sides: Sequence[str] = SIDES
    ) -> None:
        """Make the chunks into shards where they are, and keep them there."""
        blocks, self._blocks, shards = self._blocks, [], []  # or Dask would count them twice
        each = zip(blocks, self._checksums, self.rows, homes(blocks), strict=True)
        for block, checksum, rows, home in each:
            shape = rows.stop - rows.start, self.shape[1]
            part = None if weights is None else weights[rows]
            with home:
                shards.append(
                    dask.delayed(_shard)(block, checksum, part, shape, n_jobs or 1, sides)
                )
        self.shards = self.keep(shards)

    def keep(self, values: Sequence[Any]) -> Sequence[Any]:
        with large_graphs:
            return dask.persist(*map(_literal, values), optimize_graph=False)

    def moments(self, weights: Floats | None) -> Moments:
        """Under a model's weights, which may differ from the shards' by those of the classes."""
        if self._measured is None or self._measured[0] is not weights:
            parts = self.split(np.ones(self.shape[0]) if weights is None else weights)
            self._measured = weights, self.round(measure_under, merge, [parts])
        return self._measured[1]

    def norms(self, weights: Floats | None) -> Floats:
        return self.moments(weights).norms

    def split(self, values: Any) -> list[Any]:
        """Each chunk's part of the last axis."""
        return [values[..., rows].copy() for rows in self.rows]

    def keep_rows(self, values: Floats) -> Sequence[Any]:
        return self.keep([values[rows] for rows in self.rows])

    def round(
        self,
        task: Callable[..., Any],
        combine: Callable[[Any, Any], Any],
        each: Sequence[Sequence[Any]] = (),
        common: Sequence[Any] = (),
    ) -> Any:
        """Run ``task(shard, *its own of each, *common)``, and combine the results in a tree."""
        shared = [_literal(value) for value in common]
        parts, run = [], dask.delayed(partial(_in_serial_blas, task), name=task.__name__)
        for shard, home, *own in zip(self.shards, homes(self.shards), *each, strict=True):
            with home:
                parts.append(run(shard, *map(_literal, own), *shared))
        while len(parts) > 1:
            groups = (parts[first : first + FAN_IN] for first in range(0, len(parts), FAN_IN))
            parts = [dask.delayed(_fold)(combine, *group) for group in groups]
        self.rounds += 1
        with large_graphs:
            return dask.compute(parts[0], optimize_graph=False)[0]


def _literal(value: Any) -> Any:
    return value if dask.is_dask_collection(value) else dask.delayed(value, traverse=False)


def add(one: tuple, other: tuple) -> tuple:
    """Sum numbers and arrays, and join lists."""
    return tuple(a + b for a, b in zip(one, other, strict=True))
