"""A matrix in row chunks, and rounds of tasks over them. Dask schedules and carries all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial, reduce
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._core.columns import Columns
from .._threads import SharedSetting, serial_blas
from .._typing import Floats, MatrixLike
from ._shard import Shard

FAN_IN = 4
# A round's vectors are meant to travel in the graph: data sent beside it dies with its worker.
_QUIET = {"distributed.admin.large-graph-warning-threshold": "1 TB"}
_large_graphs = SharedSetting(lambda: dask.config.set(_QUIET))


def as_row_chunks(X: MatrixLike) -> Any:
    """A Dask array whose chunks hold whole rows."""
    is_frame = hasattr(type(X), "to_dask_array")
    if not (is_frame or isinstance(X, da.Array)):
        raise ValueError(f"X must be a Dask array or DataFrame, got a {type(X).__name__}.")
    if is_frame and X.ndim == 2:
        X = X.map_partitions(_frame_values, meta=np.empty((0, len(X.columns))))
    if X.ndim != 2:
        raise ValueError(f"Expected a 2D array for X, got {X.ndim}D. Reshape your data.")
    if np.isnan(X.shape[1]):
        X = X.copy().compute_chunk_sizes()
    return X if X.numblocks[1] == 1 else X.rechunk({1: -1})


def _frame_values(frame: Any) -> Any:
    single = all(dtype == np.float32 for dtype in frame.dtypes)
    return frame.to_numpy(np.float32 if single else np.float64, na_value=np.nan)


def hollow_columns(n_rows: int, n_columns: int) -> Columns:
    """The client's stand-in for a matrix: its shape and no entries."""
    return Columns(np.empty(0), np.empty(0, np.int32), np.zeros(n_columns + 1, np.int64), n_rows)


def _in_serial_blas(task: Callable[..., Any], *arguments: Any) -> Any:
    with serial_blas:
        return task(*arguments)


def _fold(combine: Callable[[Any, Any], Any], *parts: Any) -> Any:
    return reduce(combine, parts)


class Chunks:
    """Every task is pure, so Dask can run it again when a worker is lost."""

    threads, n_entries = 1, 0  # the client runs one problem at a time

    def __init__(self, X: MatrixLike) -> None:
        array = as_row_chunks(X)
        if np.isnan(array.shape).any():
            array = array.copy().compute_chunk_sizes()
        self.array, self.shape, self.rounds = array, tuple(map(int, array.shape)), 0
        ends = np.cumsum(array.chunks[0]).tolist()
        self.rows = [slice(a, b) for a, b in zip([0, *ends], ends, strict=False) if b > a]

    def load(self, weights: Floats | None, n_jobs: int | None) -> None:
        """Check the chunks where they are, and keep them there."""
        blocks = self.array.to_delayed().ravel()[np.flatnonzero(self.array.chunks[0])]
        shards = []
        for block, rows, home in zip(blocks, self.rows, _homes(blocks), strict=True):
            shape = rows.stop - rows.start, self.shape[1]
            part = None if weights is None else weights[rows]
            with home:
                shards.append(dask.delayed(Shard)(block, part, shape, n_jobs or 1))
        self.shards = self.keep(shards)

    def keep(self, values: Sequence[Any]) -> Sequence[Any]:
        with _large_graphs:
            return dask.persist(*map(_literal, values), optimize_graph=False)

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
        for shard, home, *own in zip(self.shards, _homes(self.shards), *each, strict=True):
            with home:
                parts.append(run(shard, *own, *shared))
        while len(parts) > 1:
            groups = (parts[first : first + FAN_IN] for first in range(0, len(parts), FAN_IN))
            parts = [dask.delayed(_fold)(combine, *group) for group in groups]
        self.rounds += 1
        with _large_graphs:
            return dask.compute(parts[0], optimize_graph=False)[0]


def _homes(values: Sequence[Any]) -> list[Any]:
    """For each value, a context whose tasks go to the worker that holds it, while that lives.
    Without it, Dask would move chunks to even out the queues."""
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    holders = {}
    if client is not None and hasattr(client, "who_has"):
        holders = client.sync(client.scheduler.who_has, keys=[value.key for value in values])
    return [
        dask.annotate(workers=list(holders[value.key]), allow_other_workers=True)
        if holders.get(value.key)
        else nullcontext()
        for value in values
    ]


def _literal(value: Any) -> Any:
    return value if dask.is_dask_collection(value) else dask.delayed(value, traverse=False)


def add(one: tuple, other: tuple) -> tuple:
    """Sum numbers and arrays, and join lists."""
    return tuple(a + b for a, b in zip(one, other, strict=True))
