"""Whether the rows of two inputs can be paired by position."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import dask
import numpy as np
from dask.optimization import cull

# Dask shows a shuffle only by the names of its tasks. One on disk leaves the order to the
# threads; the others repeat it, for the same partitions.
_ON_DISK = re.compile("z?partd-")
_SHUFFLE = re.compile(
    "z?partd-|(shuffle|hash-join)-transfer-|split-(taskshuffle|simpleshuffle|stage)"
)
_CURE = (
    "Take X, y and sample_weight as columns of one Dask DataFrame, or persist() that frame "
    "before you take arrays or values from it."
)


class Rows(NamedTuple):
    """An input, and what computing it showed."""

    name: str
    given: Any
    shuffles: set[str]
    lengths: list[int]
    index: Any


def is_frame(value: Any) -> bool:
    return hasattr(type(value), "to_dask_array") and getattr(value, "ndim", 0) > 0


def task_names(inputs: Sequence[Sequence[Any]]) -> list[set[str]]:
    """For each list of delayed parts, the tasks it needs when all run in one graph."""
    graph: dict[Any, Any] = {}
    for layers in {id(part.dask): part.dask for parts in inputs for part in parts}.values():
        graph.update(layers)
    needed = (cull(graph, [part.key for part in parts])[0] for parts in inputs)
    return [{str(key[0] if isinstance(key, tuple) else key) for key in keys} for keys in needed]


def shuffles_in(names: Iterable[str]) -> set[str]:
    return set(filter(_SHUFFLE.match, names))


def by_chance(shuffles: Iterable[str]) -> bool:
    return any(map(_ON_DISK.match, shuffles))


def check_pairing(one: Rows, other: Rows) -> None:
    if sum(one.lengths) != sum(other.lengths) or not sum(one.lengths):
        return  # the usual checks of shapes say it better
    both = f"the rows of {one.name} with those of {other.name}"
    if one.index is not None and other.index is not None:
        if _indexes_disagree(one, other):
            raise ValueError(
                f"Cannot align {both}: their indexes disagree. {_CURE} To pair rows by position, "
                f"pass {other.name} as an array."
            )
        # Equal labels are proof, unless they may have been given out after the shuffle.
        if one.index.equals(other.index) and _identifies_rows(one.index):
            return
    if one.shuffles == other.shuffles:
        return
    loose = [rows for rows in (one, other) if rows.shuffles and not _is_sorted(rows)]
    if not loose:
        return
    cause = f"{loose[0].name} comes from a shuffle (a merge, sort, set_index or groupby)"
    if any(by_chance(rows.shuffles) for rows in loose):
        raise ValueError(
            f"Cannot align {both}: {cause} that the other does not share, and its rows come in "
            f"another order every time. {_CURE}"
        )
    if len(loose) == 1:
        warnings.warn(
            f"Pairing {both} by position, though {cause}, whose order Dask chooses. {_CURE}",
            stacklevel=2,
        )
    elif one.lengths != other.lengths:
        raise ValueError(
            f"Cannot align {both}: they were shuffled apart, and the lengths of their "
            f"partitions disagree. {_CURE}"
        )


def _indexes_disagree(one: Rows, other: Rows) -> bool:
    from pandas.util import hash_pandas_object

    numbered = [_is_numbering(rows.index) for rows in (one, other)]
    if one.index.equals(other.index) or all(numbered):
        return False
    if is_frame(one.given) and is_frame(other.given) and not any(numbered):
        return True
    # Unrelated labels say nothing, but the same labels in another order do.
    first, second = (hash_pandas_object(rows.index).to_numpy() for rows in (one, other))
    return not np.array_equal(first, second) and np.array_equal(np.sort(first), np.sort(second))


def _is_numbering(index: Any) -> bool:
    """Whether it counts 0, 1, 2, ..., perhaps afresh in each partition."""
    if index.dtype.kind not in "iu" or index.hasnans:
        return False
    labels = index.to_numpy(np.int64)
    return bool(((labels == 0) | (np.diff(labels, prepend=-1) == 1)).all())


def _identifies_rows(index: Any) -> bool:
    return index.is_unique and not index.is_monotonic_increasing


def _is_sorted(rows: Rows) -> bool:
    """Whether a sort without ties has fixed the order since the last shuffle."""
    frame, index = rows.given, rows.index
    if not is_frame(frame):
        return False
    from_data = frame.known_divisions or None not in index.names
    if from_data and index.is_monotonic_increasing and index.is_unique:
        return True
    sort = next((step for step in frame.expr.walk() if type(step).__name__ == "SortValues"), None)
    if sort is None:
        return False
    from dask.dataframe import get_collection_type

    result = get_collection_type(sort._meta)(sort)
    now, then = task_names([each.to_delayed(optimize_graph=False) for each in (frame, result)])
    if shuffles_in(now) != shuffles_in(then):
        return False
    # Equal keys share a partition.
    ties = [dask.delayed(_has_ties)(part, sort.by) for part in result.to_delayed()]
    return not any(dask.compute(*ties))


def _has_ties(part: Any, columns: list[Any]) -> bool:
    return bool(part.duplicated(columns).any())
