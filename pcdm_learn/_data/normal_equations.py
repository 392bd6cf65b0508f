"""The Gram matrix of X and its products with some targets: all that least squares needs."""

from __future__ import annotations

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._typing import EPSILON, Floats, Indices
from .data import Data
from .features import Features
from .hessian import Hessian, sum_error
from .table import Table, levels


def _means(rows: Floats, weights: Floats | None) -> Floats:
    total = rows.sum(axis=1) / rows.shape[1] if weights is None else rows @ weights / weights.sum()
    return total[:, None]


class Sums(NamedTuple):
    """Over some rows, of a table A and of shifted targets Y: AᵀWA, YᵀWA and each yᵀWy."""

    gram: Floats
    cross: Floats
    squares: Floats

    def losses(self, x: Floats) -> tuple[Floats, Floats]:
        """For each row of x, ``½‖y - Ax‖²`` and the size of the terms that cancel in it."""
        sizes = np.sqrt(self.squares) + np.abs(x) @ np.sqrt(self.gram.diagonal())
        return (self.squares + ((x @ self.gram - 2 * self.cross) * x).sum(axis=1)) / 2, sizes


class Rows:
    """X and its `targets`, a row each, both less their levels if there is an intercept."""

    def __init__(self, features: Features, targets: Floats, threads: int) -> None:
        X, self.weights, self.intercept = features.X, features.weights, features.intercept
        Y = Data(targets.T, 1)
        shifts: list[Floats | None] = [None, None]
        if self.intercept:
            plain = len(targets) > 1 and self.weights is None
            shifts = [levels(X, self.weights), levels(Y, self.weights, huge_only=plain)]
        self.table, self.Y = (
            Table(X, self.intercept, shifts[0], threads),
            Table(Y, False, shifts[1], 1),
        )
        self.targets, self.count = targets, X.shape[1]
        self.levels = np.zeros(len(targets)) if shifts[1] is None else shifts[1]
        self.shifts = np.zeros(self.count) if shifts[0] is None else shifts[0]

    def on(self, threads: int) -> Rows:
        same = copy(self)
        same.table = copy(self.table)
        same.table.lanes = min(threads, self.table.lanes)
        return same

    def _checked_sums(self) -> Sums:
        with np.errstate(all="ignore"):
            total = self.sums(None)
            self.table.check(total.gram.diagonal()[: self.count])
        return total

    @cached_property
    def total(self) -> Sums:
        return self._checked_sums()

    def whole(self) -> NormalEquations:
        """The equations of all rows. Their sums are not kept."""
        return NormalEquations(self, None, sums := self._checked_sums(), sums)

    def sums(self, rows: Indices | None) -> Sums:
        table, weights = self.table, self.weights
        if weights is not None and rows is not None:
            weights = weights[rows]
        if not table.X.sparse:
            roots = None if weights is None else np.sqrt(weights)[None]
            gram, cross = table.dense_products(rows, roots, float, self.Y)
            return Sums(gram, cross[:, :-1], cross[:, -1])
        targets = np.subtract(self.targets, self.levels[:, None], order="C")
        shares = self.weights_of(rows)
        weighted = targets if shares is None else targets * shares
        squares = np.einsum("kj,kj->k", weighted, targets)
        return Sums(table.gram(rows, weights), table.correlate(weighted).T, squares)

    def gradients_at_zero(self) -> Floats:
        """A column a target."""
        residuals = self.levels[:, None] - self.targets
        if self.intercept:
            residuals -= _means(residuals, self.weights)
        with np.errstate(all="ignore"):
            sums = self.table.correlate(residuals * (1.0 if self.weights is None else self.weights))
            if not np.isfinite(sums**2).all():
                self.table.check(self.table.moments(self.weights)[0][1])
        return sums[: self.count]

    def weights_of(self, rows: Indices | None) -> Floats | None:
        """Of all rows: zero for those left out."""
        if rows is None:
            return self.weights
        counts = np.bincount(rows, minlength=self.table.n_rows).astype(float)
        return counts if self.weights is None else counts * self.weights

    def split(self, train: Indices, test: Indices) -> tuple[NormalEquations, Sums]:
        """The equations of a fold, by subtraction if it is all other rows, and its test's sums."""
        held, count = self.sums(test), self.table.n_rows
        apart = np.bincount(np.concatenate([train, test])).max() == 1
        heavy = self.weights is None or self.weights[train].sum() > 0.01 * self.weights.sum()
        if not (apart and heavy and len(train) + len(test) == count):
            sums = self.sums(train)
            return NormalEquations(self, train, sums, sums), held
        sums = Sums(*map(np.subtract, self.total, held))
        return NormalEquations(self, train, sums, self.total), held

    def with_intercepts(self, x: Floats, intercepts: Floats) -> Floats:
        """The caller's model as rows of coefficients of the table, for the one target."""
        if not self.intercept:
            return x
        return np.column_stack([x, intercepts + x @ self.shifts - self.levels])


class NormalEquations(Hessian):
    """``½ xᵀHx - pullsᵀx + null_loss`` for each target, with the intercept centred out.

    `terms` are the sums whose rounding errors these share. With S = `sizes` of x, a gradient
    is within ``error · lengths · S`` of the data's own, and a loss within ``error · S²``.
    """

    def __init__(self, rows: Rows, subset: Indices | None, sums: Sums, terms: Sums) -> None:
        self.rows, self.subset, count = rows, subset, rows.count
        self.hessian, self.pulls = sums.gram, sums.cross[:, :count]
        self.lanes = rows.table.lanes
        self.means, self.target_means = np.zeros(count), np.zeros(len(sums.squares))
        self.null_losses, offsets = sums.squares / 2, 0.0
        if rows.intercept:
            total, column_sums = sums.gram[-1, -1], sums.gram[-1, :-1]
            self.means, self.target_means = column_sums / total, sums.cross[:, -1] / total
            self.hessian = np.multiply(column_sums[:, None], self.means)
            np.subtract(sums.gram[:-1, :-1], self.hessian, out=self.hessian)
            self.pulls = self.pulls - self.target_means[:, None] * column_sums
            self.null_losses -= total / 2 * self.target_means**2
            offsets = np.abs(self.means + rows.shifts) * total**0.5
        self.lengths = np.sqrt(terms.gram.diagonal()[:count])
        self.target_lengths, self.error = np.sqrt(terms.squares), sum_error(rows.table.n_rows)
        super().__init__(np.maximum(self.hessian.diagonal(), 0.0), offsets, rows.table.n_rows)

    def matrix(self) -> Floats:
        return self.hessian

    def times(self, vector: Floats) -> Floats:
        return self.measure(vector[None], None)[1][0]

    def times_each(self, vectors: Floats) -> Floats:
        return self.measure(vectors.T, None)[1].T

    def bends(self, x: Floats) -> Floats:
        """The rows of x times the matrix."""
        return x @ self.hessian

    def sizes(self, x: Floats, which: Indices) -> Floats:
        return self.target_lengths[which] + np.abs(x) @ self.lengths

    def late_centring_error(self, x: Floats, losses: Floats) -> Floats:
        """What `measure` loses of a loss because a sparse table centres only its products."""
        excess = np.abs(self.lengths - np.sqrt(self.diagonal))
        return 2 * EPSILON * (np.abs(x) @ excess) * np.sqrt(2 * np.abs(losses) / self.n_rows)

    def models(self, x: Floats) -> tuple[Floats, Floats]:
        """The caller's coefficients and intercepts."""
        return x, self.rows.levels + self.target_means - x @ (self.means + self.rows.shifts)

    def measure(self, x: Floats, which: Indices | None) -> tuple[Floats, Floats]:
        """From the data itself, the loss and gradient of each row of x for the target `which`,
        or for a target of zeros."""
        rows, weights = self.rows, self.rows.weights_of(self.subset)
        losses, gradients = np.empty(len(x)), np.empty(x.shape)
        if rows.intercept:
            x = np.concatenate([x, -(x @ self.means)[:, None]], axis=1)
        at_once = max(16, rows.table.X.n_entries // self.n_rows // 4)  # bounds the memory
        for part in (slice(first, first + at_once) for first in range(0, len(x), at_once)):
            residuals = rows.table.times(x[part].T)
            if which is not None:
                residuals -= rows.targets[which[part]] - rows.levels[which[part], None]
            if rows.intercept:
                residuals -= _means(residuals, weights)
            slopes = residuals if weights is None else residuals * weights
            losses[part] = np.einsum("kj,kj->k", slopes, residuals) / 2
            sums = rows.table.correlate(slopes).T
            gradients[part] = sums[:, : self.size]
            if rows.intercept:
                gradients[part] -= sums[:, -1:] * self.means
        return losses, gradients
