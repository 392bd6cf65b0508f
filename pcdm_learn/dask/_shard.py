"""One chunk of rows, as it lives on a worker."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core.columns import Columns
from .._data.checks import check_matrix
from .._data.data import Data
from .._data.design import Design
from .._data.features import Features
from .._data.sides import primal_design
from .._typing import Floats, MatrixLike

SIDES = ("features", "samples")
DESIGN_VECTORS = 5  # norms, means, shifts, factors and the list of all columns


class Shard:
    """X, the weights and a size are its state; the rest is made again wherever it is unpickled."""

    def __init__(
        self,
        X: MatrixLike,
        weights: Floats | None,
        shape: tuple,
        n_jobs: int,
        sides: Sequence[str] = SIDES,
    ) -> None:
        self.X, self.weights, self.n_jobs = check_matrix(X), weights, n_jobs
        if self.data.shape != shape:
            raise ValueError(f"A chunk of X has shape {self.data.shape}, but Dask says {shape}.")
        # Dask measures a result once, when its task ends, so make the large parts now.
        _ = self.data.stored
        n_columns = sum(getattr(self.data, side).columns.n_columns for side in sides)
        self.size = _bytes_held(self) + 8 * (
            DESIGN_VECTORS * n_columns + shape[0] * (weights is not None)
        )

    @cached_property
    def data(self) -> Data:
        return Data(self.X, self.n_jobs)

    @property
    def weight(self) -> float:
        return float(self.X.shape[0] if self.weights is None else self.weights.sum())

    def design(self, key: Any, build: Callable[[Data], Design]) -> Design:
        designs = vars(self).setdefault("designs", {})
        if key not in designs:
            designs[key] = build(self.data)
        return designs[key]

    def features(self, centre: bool) -> Design:
        """Centred on this chunk's own means, which keeps every digit."""
        return self.design(("features", centre), lambda X: primal_design(X, self.weights, centre))

    def __getstate__(self) -> dict[str, Any]:
        return {"X": self.X, "weights": self.weights, "n_jobs": self.n_jobs, "size": self.size}

    def __sizeof__(self) -> int:
        # Read back from disk, it is measured before it has grown to its size again.
        return max(self.size, _bytes_held(self))


def _bytes_held(shard: Shard) -> int:
    """Of all the arrays that it reaches. Views of the same memory count once."""
    spans: dict[int, int] = {}
    seen: dict[int, Any] = {}
    waiting: list[Any] = [shard]
    while waiting:
        item = waiting.pop()
        if id(item) in seen:
            continue
        seen[id(item)] = item
        if isinstance(item, np.ndarray):
            start = item.__array_interface__["data"][0]
            spans[start] = max(spans.get(start, 0), item.nbytes)
        elif isinstance(item, Columns):
            waiting += item.values, item.rows, item.starts, item.shifts, item.cuts
        elif isinstance(item, dict | list | tuple):
            waiting += list(item.values() if isinstance(item, dict) else item)
        elif hasattr(item, "__dict__") and not inspect.isroutine(item):
            waiting.append(vars(item))
    return sum(spans.values())


class Moments(NamedTuple):
    """The total weight of some rows, their columns' means, and the squares about those."""

    weight: float
    means: Floats
    norms: Floats


def _moments(shard: Shard, weight: float, make: Callable[[], Design]) -> Moments:
    zeros = np.zeros(shard.X.shape[1])
    if not weight:
        return Moments(0.0, zeros, zeros)
    design = make()
    return Moments(weight, zeros if design.means is None else design.means, design.norms)


def measure(shard: Shard, centre: bool) -> Moments:
    return _moments(shard, shard.weight, lambda: shard.features(centre))


def measure_under(shard: Shard, weights: Floats) -> Moments:
    return _moments(shard, float(weights.sum()), lambda: primal_design(shard.data, weights, True))


def merge(one: Moments, other: Moments) -> Moments:
    if not (one.weight and other.weight):
        return one if one.weight else other
    weight, apart = one.weight + other.weight, other.means - one.means
    share = other.weight / weight
    norms = one.norms + other.norms + one.weight * share * apart**2
    return Moments(weight, one.means + share * apart, norms)


def moments_of(features: Features) -> Moments:
    X: Any = features.X
    return features.remember("moments", lambda: X.round(measure, merge, (), [features.intercept]))
