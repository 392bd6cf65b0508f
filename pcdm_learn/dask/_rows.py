"""X, y, the weights and the offset, computed once and in one graph, so that rows stay paired."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp

from .._typing import MatrixLike
from ._order import Rows, by_chance, check_pairing, is_frame, shuffles_in, task_names
from ._scheduling import homes, large_graphs, workers

_REORDERING = ("shuffle", "merge", "join")


class Computed(NamedTuple):
    """`blocks` stay where they were made. The rest is on the client."""

    blocks: Sequence[Any]
    shapes: list[tuple[int, ...]]
    reports: list[Any]
    y: Any
    weights: Any
    offset: Any


def check_collection(X: MatrixLike) -> None:
    if not (is_frame(X) or isinstance(X, da.Array)):
        raise ValueError(f"X must be a Dask array or DataFrame, got a {type(X).__name__}.")
    if X.ndim != 2:
        raise ValueError(f"Expected a 2D array for X, got {X.ndim}D. Reshape your data.")


def as_row_chunks(X: MatrixLike) -> Any:
    """A Dask array whose chunks hold whole rows."""
    check_collection(X)
    if is_frame(X):
        X = X.map_partitions(_frame_values, meta=np.empty((0, len(X.columns))))
    if np.isnan(X.shape[1]):
        X = X.copy().compute_chunk_sizes()
    return X if X.numblocks[1] == 1 else X.rechunk({1: -1})


def _frame_values(frame: Any) -> Any:
    single = all(dtype == np.float32 for dtype in frame.dtypes)
    return frame.to_numpy(np.float32 if single else np.float64, na_value=np.nan)


def compute_together(
    X: MatrixLike,
    y: Any,
    weights: Any,
    offset: Any = None,
    visit: Callable[[Any], tuple[Any, Any]] | None = None,
) -> Computed:
    """``visit(chunk)`` returns what to keep of a chunk of X, and what to report to the client.
    An X in memory needs none."""
    given = {"X": X, "y": y, "sample_weight": weights, "offset": offset}
    lazy = {name: value for name, value in given.items() if dask.is_dask_collection(value)}
    if not lazy:
        return Computed([], [], [], y, weights, offset)
    if "X" in lazy:
        check_collection(X)
    pieces, shuffles = _in_one_graph(lazy)
    parts = {name: _whole_rows(lazy[name], pieces[name]) for name in lazy}
    chunks, blocks, seen = parts.pop("X", []), [], []
    visit_chunk = dask.delayed(partial(_visit, visit), name="visit")
    for chunk, home in zip(chunks, homes(chunks), strict=True):
        with home:
            visited = visit_chunk(chunk)
            blocks.append(visited[0])
            seen.append(visited[1])
    before = workers()
    with large_graphs:
        blocks, seen, parts = dask.persist(blocks, seen, parts, optimize_graph=False)
        seen, parts = dask.compute(seen, parts, optimize_graph=False)
    if before - workers() and len(lazy) > 1 and any(map(by_chance, shuffles.values())):
        raise RuntimeError(
            "A worker was lost during a shuffle on disk, so X and y may have come from two runs "
            "of it, with their rows in different orders. Try again."
        )

    shapes, indexes, reports = ([each[k] for each in seen] for k in range(3))
    values = given | {name: _join(each) for name, each in parts.items()}
    rows = []
    for name, value in values.items():
        if name == "X" and seen:
            lengths = [shape[0] for shape in shapes]
            index = indexes[0].append(indexes[1:]) if is_frame(X) else None
        else:
            lengths = [_length(part) for part in parts.get(name, [value])]
            index = value.index if hasattr(value, "iloc") else None
        rows.append(Rows(name, given[name], shuffles.get(name, set()), lengths, index))
    for one, other in combinations(rows, 2):
        if one.name in lazy or other.name in lazy:
            check_pairing(one, other)
    return Computed(blocks, shapes, reports, values["y"], values["sample_weight"], values["offset"])


def _in_one_graph(lazy: dict[str, Any]) -> tuple[dict[str, list], dict[str, set[str]]]:
    """Each input's delayed pieces, and the shuffles behind them.

    Dask optimises each input alone. Fusion would repeat the tasks that they share, and selecting
    columns early would turn one shuffle or join into two, each with its own order.
    """
    alone = len(lazy) == 1
    pieces = {name: _pieces(value, alone) for name, value in lazy.items()}
    names = task_names(list(pieces.values()))
    reordered = any(word in task for task in set().union(*names) for word in _REORDERING)
    if not (alone or reordered) and any(map(is_frame, lazy.values())):
        for name, value in lazy.items():
            if is_frame(value):  # so that only the wanted columns are read
                pieces[name] = _pieces(value.optimize(fuse=False), False)
        names = task_names(list(pieces.values()))
    return pieces, dict(zip(lazy, map(shuffles_in, names), strict=True))


def _pieces(value: Any, optimize: bool) -> list[Any]:
    if is_frame(value):
        return value.to_delayed(optimize_graph=optimize)
    if isinstance(value, da.Array) and value.ndim in (1, 2):
        # Never optimised: fusing an array's tasks can rename those of a shuffle.
        return list(value.to_delayed(optimize_graph=False).ravel())
    is_scalar = hasattr(type(value), "to_dask_array")  # such as a column's mean
    return [value.to_delayed() if is_scalar else dask.delayed(_join)([value])]


def _whole_rows(value: Any, pieces: list[Any]) -> list[Any]:
    across = value.numblocks[1] if isinstance(value, da.Array) and value.ndim == 2 else 1
    if across == 1:
        return pieces
    join = dask.delayed(_side_by_side)
    return [join(*pieces[first : first + across]) for first in range(0, len(pieces), across)]


def _side_by_side(*blocks: Any) -> Any:
    return sp.hstack(blocks) if any(map(sp.issparse, blocks)) else np.hstack(blocks)


def _visit(visit: Any, chunk: Any) -> tuple:
    index = None
    if hasattr(chunk, "iloc"):
        index, chunk = chunk.index, _frame_values(chunk)
    kept, report = visit(chunk)
    return kept, (np.shape(chunk), index, report)


def _length(values: Any) -> int:
    """0 for what has no rows, such as None or one weight for all."""
    if hasattr(values, "shape"):
        return values.shape[0] if values.shape else 0
    return len(values) if hasattr(values, "__len__") else 0


def _join(parts: Sequence[Any]) -> Any:
    parts = [part for part in parts if _length(part)] or parts[:1]  # an empty one has any dtype
    if len(parts) == 1:
        return parts[0]
    if hasattr(parts[0], "iloc"):
        import pandas as pd

        return pd.concat(parts)
    return np.concatenate(parts)
