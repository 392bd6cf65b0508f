"""X as it is stored, for the methods that read all of it in each pass and step in all features."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .. import _prices as prices
from .._core.columns import Columns
from .._core.gram import gram_of_part
from .._core.losses import Loss
from .._core.panels import Panels
from .._core.products import in_bands
from .._threads import team_for
from .._typing import Floats, Indices
from .checks import not_finite
from .data import LARGEST_SQUARES, Data
from .gram import class_hessian, dense_gram, gram_lanes, pair_grams, sparse_gram

SAMPLE = 9  # rows whose median stands for a column's level


class Table:
    """A = X less `shifts`, with a last column of ones if `constant`. Passes use `lanes` threads.

    x has a row a column of A; margins and slopes have a row a task.
    """

    def __init__(self, X: Data, constant: bool, shifts: Floats | None, lanes: int) -> None:
        self.X, self.constant, self.shifts = X, constant, shifts
        # Each lane has a gradient of its own, which its entries must outweigh.
        self.lanes = min(lanes, prices.most_bands(2 * X.shape[1], X.n_entries))
        self.n_rows, self.width = X.shape[0], X.shape[1] + constant
        self.in_bands = (
            X.sparse and X.by_features and prices.is_read_by_columns(X.shape, X.n_entries)
        )

    @property
    def columns(self) -> Columns:
        return self.X.sample_columns if self.X.sparse else self.X.unchecked

    @cached_property
    def panels(self) -> Panels:
        by_features = self.X.by_features and not self.X.sparse
        return Panels(self.columns, by_features, self.shifts, self.constant)

    def products(
        self, x: Floats | None, margins: Floats | None, loss: Loss | None, slopes: Floats | None
    ) -> tuple[float, Floats]:
        """See `Panels.products`."""
        team, vectors = team_for(self.lanes), margins if slopes is None else slopes
        if self.in_bands and vectors is not None and len(vectors) == 1:
            side = self.X.features
            return in_bands(side.columns, side.edges, self.constant, x, margins, loss, slopes, team)
        return self.panels.products(x, margins, loss, slopes, self.lanes, team)

    def times(self, x: Floats) -> Floats:
        margins = np.zeros((x.shape[1], self.n_rows))
        self.products(np.ascontiguousarray(x), margins, None, None)
        return margins

    def correlate(self, slopes: Floats) -> Floats:
        return self.products(None, None, None, np.ascontiguousarray(slopes))[1]

    def combine(self, rows: Indices, factors: Floats) -> Floats:
        """`correlate`, for one task whose slopes are zero outside some `rows`, which may repeat."""
        if len(rows) > prices.FEW_ROWS * self.n_rows:
            return self.correlate(
                np.bincount(rows, factors, self.n_rows).astype(float, copy=False)[None]
            )
        lanes = self.lanes_for(len(rows))
        return self.panels.combine(rows, factors, lanes, team_for(lanes))[:, None]

    def lanes_for(self, n_rows: int) -> int:
        """That a pass over so many of the rows is worth."""
        return min(self.lanes, 1 + self.X.n_entries * n_rows // self.n_rows // prices.ROWS_LANE)

    def bend(self, weights: Floats, added: Floats) -> Callable[[Floats], Floats]:
        """The product with ``AᵀWA + diag(added)``, for a sparse X."""
        if self.in_bands:
            return lambda x: self.correlate(weights * self.times(x[:, None]))[:, 0] + added * x
        rows = curved_rows(weights)
        kept = weights if rows is None else weights[rows]
        lanes = self.lanes_for(len(kept))
        return lambda x: self.panels.bend(rows, kept, added, lanes, team_for(lanes), x)

    def moments(self, weights: Floats | None) -> tuple[Floats, Callable[[], Floats]]:
        """The weighted sums and sums of squares of X's columns, and its rows' squared norms."""
        X, count = self.X, self.X.shape[1]
        if not self._holds_ones:
            columns, rows = self._squares(weights, np.ones(count))
            return columns, lambda: rows
        if weights is None and X.by_features:
            sums = X.stored.sums
        else:
            sums = self.correlate(np.ones((1, self.n_rows)) if weights is None else weights[None])
        return np.array([sums.ravel()[:count]] * 2), self.row_lengths

    def row_norms(self, scales: Floats) -> Floats:
        """The rows' sums of squares, each column's times its scale."""
        if not self._holds_ones:
            return self._squares(None, scales)[1]
        return self.times(np.append(scales, [0.0] * self.constant)[:, None])[0]

    def row_lengths(self) -> Floats:
        """How many entries each row of a sparse X stores."""
        starts = self.columns.starts
        return np.subtract(starts[1:], starts[:-1], dtype=float)

    @property
    def _holds_ones(self) -> bool:
        """Which are their own squares."""
        return self.X.sparse and self.X.stored.columns.ones

    def _squares(self, weights: Floats | None, scales: Floats) -> tuple[Floats, Floats]:
        weights = np.ones(self.n_rows) if weights is None else weights
        return self.panels.squares(weights, scales, self.lanes, team_for(self.lanes))

    def check(self, squares: Floats) -> None:
        """A dense X is checked by the first pass that sums its squares."""
        largest = squares.max() if self.shifts is None else (squares + self.shifts**2).max()
        if not largest < LARGEST_SQUARES:
            raise not_finite(self.X.unchecked.values, "X")

    def gram(self, rows: Indices | None, weights: Floats | None, dtype: Any = float) -> Floats:
        """``AᵀWA`` on some rows, with a weight for each of those. `dtype` is the precision."""
        if not self.X.sparse:
            roots = None if weights is None else np.sqrt(weights)[None]
            return self.dense_products(rows, roots, dtype)[0]
        return sparse_gram(self.columns, rows, weights, self.lanes, self.constant)

    def signed_gram(self, rows: Indices, weights: Floats) -> Floats:
        """The same for weights of either sign, of which BLAS could not take the roots."""
        X, up = self.X, weights > 0
        if up.all() or (X.sparse and not prices.panels_pay(*X.shape, X.n_entries)):
            return self.gram(rows, weights)
        return self.gram(rows[up], weights[up]) - self.gram(rows[~up], -weights[~up])

    def gram_of_part(self, features: Indices, weights: Floats) -> Floats:
        """Of a few features of a sparse X."""
        lanes = gram_lanes(self.lanes, self.X.n_entries, len(features))
        return gram_of_part(self.columns, features, weights, lanes, team_for(lanes))

    def kernel(self) -> Floats:
        """The products of all pairs of rows, without their ones."""
        if self.X.sparse:
            return sparse_gram(self.X.features.columns, None, None, self.X.threads)
        rows = self.X.dense() if self.shifts is None else self.X.dense() - self.shifts
        return Table(Data(rows.T, 1), False, None, self.X.threads).gram(None, None)

    def class_gram(
        self, rows: Indices | None, weights: Floats, shares: Floats, dtype: Any = float
    ) -> Floats:
        """The sum over rows a of ``weight · (diag(p) - ppᵀ) ⊗ aaᵀ``, ordered as x is."""
        count, width = len(shares), self.width
        if self.X.sparse:
            pieces = pair_grams(lambda both: self.gram(rows, both), weights, shares, width)
        else:
            roots = np.multiply(np.sqrt(weights), shares, order="C")
            pieces = self.dense_products(rows, roots, dtype)[0].reshape((count, width) * 2)
        return class_hessian(pieces).transpose(1, 0, 3, 2).reshape(count * width, -1)

    def dense_products(
        self, rows: Indices | None, roots: Floats | None, dtype: Any, targets: Table | None = None
    ) -> tuple[Floats, Floats]:
        """See `panel_gram`."""
        others = targets.panels if targets else None
        return dense_gram(self.panels, self.lanes, rows, roots, dtype, others)


def curved_rows(weights: Floats) -> Indices | None:
    """Those with weight, if enough others are without."""
    curved = weights != 0
    return curved.nonzero()[0] if np.count_nonzero(curved) < 0.9 * len(curved) else None


def levels(X: Data, weights: Floats | None, huge_only: bool = False) -> Floats | None:
    """A typical value of each dense column. Taking it off keeps the digits of a huge mean out
    of all sums, and leaves nothing of a constant column. With `huge_only` there are none if
    all are within the columns' ranges, which spares the copy that would take them off."""
    if X.sparse:
        return None
    matrix, count = X.dense(), X.shape[0]
    if weights is None:
        sample = matrix[:: count // SAMPLE + 1]
    else:
        rows = weights.nonzero()[0]
        sample = matrix[rows[:: len(rows) // SAMPLE + 1]]
    sample = np.sort(sample, axis=0)
    middle = sample[len(sample) // 2].astype(float)
    if huge_only and (np.abs(middle) <= sample[-1] - sample[0]).all():
        return None
    return middle
