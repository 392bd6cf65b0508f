"""A worker's share of the products of a loss of the margins.

A *point* has a row a feature and last the constant, and a column a task. Its *coordinates* run
along its rows.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import _prices as prices
from .._core import gram
from .._core.columns import Columns
from .._data.design import Design
from .._data.features import Features
from .._models.losses.base import SmoothLoss
from .._typing import Floats, Indices, Mask, indices
from ._chunks import add
from ._shard import Shard

Bend = Callable[[Floats], Floats]  # from small moves of the margins to those of the slopes


class Frame(NamedTuple):
    """The columns are those of X less `shifts`, and one more of value `constant`."""

    shifts: Floats
    constant: float


def signs(shard: Shard, weights: Floats, rows: Mask, features: Indices) -> tuple:
    return (Features(shard.data, weights).signs(features, rows),)


def _shifted(shard: Shard, frame: Frame) -> tuple[Design, Floats]:
    """Full columns are shifted as they are read, which keeps the digits of a huge mean out of
    the sums. Also return the shifts that are left."""
    side = shard.data.features
    taken = frame.shifts * (np.diff(side.columns.starts) == side.columns.n_rows)
    columns = side.columns.shifted(taken) if taken.any() else side.columns
    return Design(columns, side.squares), frame.shifts - taken


def _margins(shard: Shard, frame: Frame, point: Floats) -> Floats:
    (design, left), x = _shifted(shard, frame), point[:-1]
    margins = np.repeat((frame.constant * point[-1] - left @ x)[:, None], design.n_rows, axis=1)
    support = np.flatnonzero(x.any(axis=1))
    design.accumulate(support, x[support], margins, weighted=False)
    return margins


def _correlations(shard: Shard, frame: Frame, slopes: Floats) -> Floats:
    (design, left), sums = _shifted(shard, frame), slopes.sum(axis=1)
    plain = design.correlate(np.ascontiguousarray(slopes), design.all)
    return np.vstack([plain - np.outer(left, sums), frame.constant * sums])


def margins_at(shard: Shard, frame: Frame, point: Floats) -> tuple:
    return ([_margins(shard, frame, point)],)


def correlations(shard: Shard, slopes: Floats, frame: Frame) -> tuple:
    return (_correlations(shard, frame, slopes),)


def margins_and_gradient(shard: Shard, loss: SmoothLoss, frame: Frame, point: Floats) -> tuple:
    with np.errstate(over="ignore", invalid="ignore"):  # the client shortens such a step
        margins = _margins(shard, frame, point) + loss.offset
        return [margins], _correlations(shard, frame, loss.slopes(margins))


def hessian_products(
    shard: Shard, bend: Bend, frame: Frame, tasks: int, coordinates: Indices, vectors: Floats
) -> tuple:
    point, products = np.zeros((len(frame.shifts) + 1, tasks)), np.empty(vectors.shape)
    for vector, product in zip(vectors.T, products.T, strict=True):
        point.ravel()[coordinates] = vector
        changes = bend(_margins(shard, frame, point))
        product[:] = _correlations(shard, frame, changes).ravel()[coordinates]
    return (products,)


class _Panel:
    """A copy of some of the frame's columns, on some rows."""

    def __init__(self, X: Any, frame: Frame, features: Indices) -> None:
        constant = features == X.shape[1]
        stored, self.sparse = np.where(constant, 0, features), sp.issparse(X)
        added = np.where(constant, frame.constant, -frame.shifts[stored])
        if self.sparse:
            part = sp.csr_array(X[:, stored], dtype=float)
            part.data[constant[part.indices]] = 0.0
            part = part + sp.csr_array(np.ones((X.shape[0], 1))) @ sp.csr_array(added[None])
            part.sum_duplicates()
            self.values = part
            self.rows = Columns(part.data, part.indices, part.indptr.astype(np.int64), len(stored))
        else:
            self.values = X.take(stored, axis=1).astype(float, copy=False)
            self.values[:, constant] = 0.0
            self.values += added

    def squares(self, weights: Floats) -> Floats:
        return weights @ self.values**2

    def products(self, other: _Panel, weights: Floats) -> Floats:
        if not (self.values.size and other.values.size):
            return np.zeros((self.values.shape[1], other.values.shape[1]))
        if self.sparse and other is self:
            return gram.gram_of_rows(self.rows, indices(len(weights)), weights, 1, 1)
        if self.sparse:
            return gram.cross(other.rows, self.rows, weights, 1, 1).T
        if other is self and weights.min() * weights.max() >= 0:  # half the work
            scaled = self.values * np.sqrt(np.abs(weights))[:, None]
            return np.sign(weights.sum()) * (scaled.T @ scaled)
        return self.values.T @ (other.values * weights[:, None])


def _blocks(
    X: Any, frame: Frame, couplings: Floats, features: list[Indices], pivots: list[Indices]
) -> tuple:
    """Two tasks are coupled in each row by one number."""
    distinct = {each.tobytes(): each for each in features + pivots}
    panels = {key: _Panel(X, frame, each) for key, each in distinct.items()}
    lefts, rights = ([panels[each.tobytes()] for each in side] for side in (features, pivots))
    blocks: list[list[Floats]] = [[] for _ in lefts]
    for task, left in enumerate(lefts):
        for other, right in enumerate(rights):
            known = other < task and lefts == rights
            block = blocks[other][task].T if known else left.products(right, couplings[task, other])
            blocks[task].append(block)
    diagonal = [left.squares(couplings[task, task]) for task, left in enumerate(lefts)]
    return np.block(blocks) if len(blocks) > 1 else blocks[0][0], np.concatenate(diagonal)


def hessian_parts(
    shard: Shard,
    bend: Bend,
    slopes: Floats,
    frame: Frame,
    tasks: int,
    coordinates: Indices,
    chosen: Indices,
    probes: Floats,
) -> tuple:
    """Of the Hessian on `coordinates`: the columns at the places `chosen` and the diagonal, which
    run task by task, and the products with `probes`. Last, the correlations with any `slopes`."""
    X, count = shard.X, shard.X.shape[0]
    features, pivots = (
        [each[each % tasks == task] // tasks for task in range(tasks)]
        for each in (coordinates, coordinates[chosen])
    )
    couplings = np.array([bend(np.outer(unit, np.ones(count))) for unit in np.eye(tasks)])
    height = count if sp.issparse(X) else max(1, prices.REMOTE_PANEL // len(coordinates))
    runs = (slice(top, top + height) for top in range(0, count, height))
    parts = (
        _blocks(X if height >= count else X[rows], frame, couplings[..., rows], features, pivots)
        for rows in runs
    )
    (products,) = hessian_products(shard, bend, frame, tasks, coordinates, probes)
    return (
        *reduce(add, parts),
        products,
        _correlations(shard, frame, slopes) if len(slopes) else 0.0,
    )
