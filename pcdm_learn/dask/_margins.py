"""A loss of the margins on chunks. The client holds the margins, and so has the local gap."""

from __future__ import annotations

from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import _prices as prices
from .._data.design import Design
from .._data.features import Features
from .._data.hessian import Hessian
from .._models.losses.base import RowLoss, SmoothLoss
from .._models.losses.softmax import SoftmaxLoss
from .._models.losses.tweedie import TweedieLoss
from .._models.margin import MarginProblem
from .._models.margin_hessian import MarginHessian, SoftmaxBend, SoftmaxHessian
from .._models.model import Model
from .._typing import Floats, Indices, Mask
from . import _products as tasks
from ._chunks import Chunks, add, hollow_columns


class RemoteDesign(Design):
    """Each product is one round. A constant feature is its last column. `places` are the rows
    of the workers' points that its columns stand for, and last that of a free intercept."""

    def __init__(self, features: Features) -> None:
        X: Any = features.X
        self.X: Chunks = X
        (count, width), (weight, means, norms) = X.shape, X.moments(features.weights)
        # Centring a sparse column would fill it, so only the means that dominate are taken off.
        shifts = means * (features.intercept & (weight * means**2 > norms))
        constant = features.constant or 1.0
        norms = np.append(norms + weight * (means - shifts) ** 2, weight * constant**2)
        self.places = np.append(
            np.arange(width) if features.order is None else features.order, width
        )
        own = self.places[: width + bool(features.constant)]
        columns = hollow_columns(count, len(own)).shifted(np.append(shifts, 0.0)[own])
        super().__init__(columns, norms[own], features.weights)
        (self.frame,) = X.keep([tasks.Frame(shifts, constant)])

    def view(self) -> Design:
        return copy(self)

    def stored(self, rows: Indices, values: Floats) -> Floats:
        """The workers' point that has `values` in some of the design's `rows`."""
        point = np.zeros((len(self.places), values.shape[1]))
        point[self.places[rows]] = values
        return point

    def correlate(self, vectors: Floats, subset: Indices) -> Floats:
        (whole,) = self.X.round(tasks.correlations, add, [self.X.split(vectors)], [self.frame])
        return whole[self.places[subset]]

    def accumulate(self, subset: Indices, steps: Floats, vectors: Floats, weighted: bool) -> None:
        assert not weighted
        if steps.any():
            common = self.frame, self.stored(subset, steps)
            vectors += np.hstack(self.X.round(tasks.margins_at, add, common=common)[0])


class RemoteFeatures(Features):
    def __init__(self, features: Features) -> None:
        self.design = features.remember("remote design", lambda: RemoteDesign(features))
        shaped: Any = self.design
        super().__init__(shaped, features.weights, features.intercept, order=features.order)

    def for_margins(self, ones_last: bool) -> Design:
        return self.design

    def signs(self, features: Indices, rows: Mask) -> Floats:
        X, weights = self.design.X, np.ones(len(rows)) if self.weights is None else self.weights
        return X.round(tasks.signs, add, [X.split(weights), X.split(rows)], [features])[0]


def _loss_on(loss: SmoothLoss, rows: slice) -> SmoothLoss:
    """Enough of it for the slopes of some rows, which may have no weight at all."""
    targets, weights = (
        loss.targets[rows],
        None if loss.given_weights is None else loss.weights[rows],
    )
    if isinstance(loss, SoftmaxLoss):
        return SoftmaxLoss(loss.codes[rows], loss.n_tasks, weights)
    # Tweedie's keeps more arrays of its rows than its targets.
    part = (
        TweedieLoss(targets, None, 0.0, 1 + loss.fall)
        if isinstance(loss, TweedieLoss)
        else copy(loss)
    )
    for name in list(vars(part)):
        if isinstance(getattr(type(part), name, None), cached_property):
            delattr(part, name)
    RowLoss.__init__(part, targets, weights, np.broadcast_to(loss.offset, loss.n_rows)[rows].copy())
    return part


def _bend_on(hessian: MarginHessian, rows: slice) -> tasks.Bend:
    if isinstance(hessian, SoftmaxHessian):
        return SoftmaxBend(hessian.probabilities[:, rows], hessian.weights[rows])
    return partial(np.multiply, hessian.curvatures[:, rows])


class CoordinateHessian(Hessian):
    """On some coordinates of the design and the intercept, with the rows' curvatures of `local`.
    One round brings its diagonal, its columns `pivots`, which are all by default, and its
    `products` with any `probes`."""

    def __init__(
        self,
        local: MarginHessian,
        coordinates: Indices,
        pivots: Indices | None = None,
        probes: Floats | None = None,
    ) -> None:
        assert isinstance(local.design, RemoteDesign)
        self.design, self.coordinates, count = local.design, coordinates, len(local.curvatures)
        self.curvatures, self.size, self.n_rows = local.curvatures, len(coordinates), local.n_rows
        self.pivots = np.arange(self.size) if pivots is None else pivots
        self.probes = np.empty((self.size, 0)) if probes is None else probes
        rows, owners = np.divmod(coordinates, count)
        shifts = np.append(self.design.columns.shifts, 0.0)
        self.offsets = np.abs(shifts[rows]) * np.sqrt(local.curvatures.sum(axis=1))[owners]
        self.bends = [_bend_on(local, rows) for rows in self.design.X.rows]
        self.common = self.design.frame, count, self.design.places[rows] * count + owners
        self._columns: Floats | None = None

    def fetch(self, slopes: Floats) -> Floats:
        """The same round gives the correlations with `slopes`, as a point of the workers."""
        X, common = self.design.X, (*self.common, self.pivots, self.probes)
        each = self.bends, X.split(slopes)
        columns, diagonal, self.products, whole = X.round(tasks.hessian_parts, add, each, common)
        if (count := len(self.curvatures)) > 1:  # they came task by task
            owners = self.coordinates % count
            places = [
                np.argsort(each, kind="stable").argsort() for each in (owners, owners[self.pivots])
            ]
            columns, diagonal = columns[np.ix_(*places)], diagonal[places[0]]
        self._columns, self._diagonal = np.require(columns, None, ["C", "W"]), diagonal
        return whole

    @property
    def diagonal(self) -> Floats:  # type: ignore[override]
        self.matrix()
        return self._diagonal

    def matrix(self) -> Floats:
        if self._columns is None:
            self.fetch(np.empty((0, self.n_rows)))
        assert self._columns is not None
        return self._columns

    def times(self, vector: Floats) -> Floats:
        return self.times_each(vector[:, None])[:, 0]

    def times_each(self, vectors: Floats) -> Floats:
        common = *self.common, vectors
        return self.design.X.round(tasks.hessian_products, add, [self.bends], common)[0]


class _ProjectingHessian(CoordinateHessian, MarginHessian):  # type: ignore[misc]
    """In the order of `local`, and with its ways to and from the slopes."""

    def __init__(self, local: MarginHessian) -> None:
        count, last = len(local.curvatures), local.design.n_columns
        table = np.append(local.columns, last)[:, None] * count + np.arange(count)
        coordinates: Any = local.packed(table[:-1], table[-1])  # type: ignore[arg-type]
        large = len(coordinates) - count > prices.LARGEST_REMOTE_SET
        super().__init__(local, coordinates, coordinates[:0] if large else None)
        self.columns, self.intercept = local.columns, local.intercept
        self.bend, self.unpacked = local.bend, local.unpacked  # type: ignore[method-assign]
        self.on_columns = local.on_columns  # type: ignore[method-assign]

    offsets: Any = None  # a plain attribute again


class RemoteMargins(MarginProblem):
    """A check is one round, which also brings any Hessian that is `wanted`. `point` is x and
    under it any free intercept, and `true_gradient` the loss's there."""

    design: RemoteDesign
    wanted: CoordinateHessian | None = None

    def __init__(self, model: Model) -> None:
        features, loss = RemoteFeatures(model.features), model.loss.of_margins()
        assert loss is not None
        super().__init__(model := model._replace(features=features, loss=loss), False)
        if np.isinf(loss.curvature) and not self.iterate.loss_value() <= self.null_objective:
            super().__init__(model._replace(start=None), False)  # or it would come down slowly
        self.X, self.point = self.design.X, self.iterate.x.copy()
        if self.free_intercept:
            intercept = self.iterate.base[:, 0] - np.ravel(self.loss.offset)[0]
            self.point = np.vstack([self.point, intercept])
        self.rows = np.arange(len(self.point))
        self.share_loss()

    def share_loss(self) -> None:
        self.losses = self.X.keep([_loss_on(self.loss, rows) for rows in self.X.rows])

    def try_point(self, point: Floats) -> tuple[Floats, Floats]:
        """The margins and the gradient there, in one round."""
        common = self.design.frame, self.design.stored(self.rows, point)
        margins, gradient = self.X.round(tasks.margins_and_gradient, add, [self.losses], common)
        return np.hstack(margins), gradient[self.design.places[self.rows]]

    def move_to(self, point: Floats, margins: Floats) -> None:
        iterate, self.point = self.iterate, point
        iterate.x[:], iterate.vectors[:] = point[: len(iterate.x)], margins
        iterate.slopes[:] = self.loss.slopes(margins)
        if self.free_intercept:
            iterate.base[:] = point[-1][:, None] + self.loss.offset

    def dual_point(self) -> Floats:
        slopes = self.iterate.slopes
        return self.loss.balance(slopes) if self.free_intercept else slopes

    def measure(self) -> None:
        slopes, self.dual_slopes = self.iterate.slopes, self.dual_point()
        both = slopes if self.dual_slopes is slopes else np.vstack([slopes, self.dual_slopes])
        if self.wanted is None:
            gradients = self.design.correlate(both, self.rows)
        else:
            gradients, self.wanted = self.wanted.fetch(both)[self.design.places[self.rows]], None
        self.true_gradient = gradients[:, : len(slopes)].copy()
        self.gradient = gradients[: self.design.n_columns, -len(slopes) :].copy()
        self.note_violations(self.blocks.all)

    def served(self, hessian: MarginHessian) -> MarginHessian:
        return _ProjectingHessian(hessian)

    def trial_iterations(self, columns: Indices) -> int:
        return 0  # each would be a round

    def projection_cost(self, columns: Indices) -> float:
        fits = len(columns) * self.loss.n_tasks <= prices.LARGEST_REMOTE_SET
        return prices.REMOTE_PROJECTION if fits else np.inf
