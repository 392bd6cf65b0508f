"""The Hessian of a loss of the margins, on some columns and a free intercept."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _prices as prices
from .._core import scan
from .._data.data import Data
from .._data.design import Design
from .._data.gram import class_hessian, gram_of, pair_grams
from .._data.hessian import Hessian, factor_cost
from .._data.inverse import rough_inverse
from .._data.pivoting import Solve
from .._data.sides import reweighted
from .._data.table import Table
from .._typing import Floats, Indices


class MarginHessian(Hessian):
    """`curvatures` has a row a task. A vector runs task by task, each with its intercept last."""

    def __init__(
        self, design: Design, columns: Indices, intercept: bool, curvatures: Floats
    ) -> None:
        self.design, self.columns, self.intercept = design, columns, intercept
        curvatures = np.where(curvatures > 1e-100, curvatures, 0.0)  # or products would underflow
        self.curvatures, self.width = curvatures, len(columns) + intercept
        self.size, self.n_rows = len(curvatures) * self.width, design.n_rows

    @cached_property
    def diagonal(self) -> Floats:  # type: ignore[override]
        """A pass a task, which a caller who wants only the matrix is spared."""
        stored, team = self.design.columns, self.design.team(len(self.columns))
        squares = [scan.moments(stored, self.columns, w, -1, team)[:, 2] for w in self.curvatures]
        return self.packed(np.transpose(squares), self.curvatures.sum(axis=1))

    @property
    def shifts(self) -> Floats:
        shifts = self.design.columns.shifts
        return np.zeros(len(self.columns)) if shifts is None else shifts[self.columns]

    @property
    def offsets(self) -> Floats:  # type: ignore[override]
        roots = np.sqrt(self.curvatures.sum(axis=1))
        return self.packed(np.outer(np.abs(self.shifts), roots), 0 * roots)

    def packed(self, values: Floats, intercepts: Floats) -> Floats:
        return (np.vstack([values, intercepts]) if self.intercept else values).T.ravel()

    def unpacked(self, vector: Floats) -> tuple[Floats, Floats]:
        table = vector.reshape(-1, self.width).T
        return table[: len(self.columns)], table[-1] * self.intercept

    def on_columns(self, vectors: Floats) -> Floats:
        """Without their intercepts, and column by column."""
        table = vectors.reshape(-1, self.width, vectors.shape[1])[:, : len(self.columns)]
        return table.transpose(1, 0, 2).reshape(-1, vectors.shape[1])

    def gradient(self, slopes: Floats) -> Floats:
        return self.packed(self.design.correlate(slopes, self.columns), slopes.sum(axis=1))

    def slope_changes(self, vector: Floats) -> Floats:
        steps, intercept_steps = self.unpacked(vector)
        moves = np.zeros(self.curvatures.shape) + intercept_steps[:, None]
        self.design.accumulate(self.columns, steps, moves, weighted=False)
        return self.bend(moves)

    def bend(self, moves: Floats) -> Floats:
        return self.curvatures * moves

    def times(self, vector: Floats) -> Floats:
        return self.gradient(self.slope_changes(vector))

    def times_few(self, vectors: Floats) -> Floats:
        if vectors.shape[1] == 1:
            return super().times_few(vectors)
        steps, intercept_steps = map(np.hstack, zip(*map(self.unpacked, vectors.T), strict=True))
        moves = np.tile(intercept_steps, (self.n_rows, 1)).T
        self.design.accumulate(self.columns, steps, moves, weighted=False)
        each = np.split(np.ascontiguousarray(moves), vectors.shape[1])
        return self.gradient(np.vstack([*map(self.bend, each)])).reshape(-1, self.size).T

    def gram(self, weights: Floats) -> Floats:
        count, gram = len(self.columns), np.empty((self.width, self.width))
        if count:
            design = reweighted(self.design, weights, self.columns, False)
            gram[:count, :count] = gram_of(design, self.columns)
        if self.intercept:
            gram[-1] = gram[:, -1] = self.gradient(weights[None])
        return gram

    def matrix(self) -> Floats:
        return self.gram(self.curvatures[0])

    @property
    def has_cheap_blocks(self) -> bool:
        """Whether all the tasks' own blocks fit, and cost no more than a few dozen products."""
        most = prices.CLASS_FACTOR_PRODUCTS * 2 * self.design.pass_cost(self.columns)
        fit = self.size * self.width <= prices.LARGEST_FACTOR**2
        return fit and factor_cost(self.design, self.columns) <= most

    def preconditioner(self) -> Solve:
        if not self.has_cheap_blocks:
            return super().preconditioner()
        solves = [rough_inverse(self.gram(weights)) for weights in self.curvatures]
        return lambda gradient: np.concatenate(
            [f(g) for f, g in zip(solves, np.split(gradient, len(solves)), strict=True)]
        )


class SoftmaxBend:
    """Multiplies by the rows' Hessians, relative to each row's top class, so nothing cancels."""

    def __init__(self, probabilities: Floats, weights: Floats) -> None:
        self.top = probabilities.argmax(axis=0), np.arange(len(weights))
        self.weighted, self.lesser = weights * probabilities, probabilities.copy("K")
        self.lesser[self.top] = 0.0

    def __call__(self, moves: Floats) -> Floats:
        moves = moves - moves[self.top]
        return self.weighted * (moves - np.einsum("kj,kj->j", self.lesser, moves))


class SoftmaxHessian(MarginHessian):
    """A row's Hessian is ``Σ pₖ pₗ (eₖ - eₗ)²`` over pairs of classes, which cancels nothing."""

    def __init__(
        self,
        design: Design,
        columns: Indices,
        intercept: bool,
        probabilities: Floats,
        weights: Floats,
    ) -> None:
        self.probabilities, self.weights = probabilities, weights
        self.rows = SoftmaxBend(probabilities, weights)
        others = 1 - probabilities
        others[self.rows.top] = self.rows.lesser.sum(axis=0)
        super().__init__(design, columns, intercept, weights * probabilities * others)

    def bend(self, moves: Floats) -> Floats:
        return self.rows(moves)

    def unpacked(self, vector: Floats) -> tuple[Floats, Floats]:
        table = vector.reshape(-1, self.width)
        return super().unpacked(table - table.mean(axis=0))  # a common shift changes nothing

    def matrix(self) -> Floats:
        pieces = pair_grams(self.gram, self.weights, self.probabilities, self.width)
        return class_hessian(pieces).reshape(self.size, self.size)

    def preconditioner(self) -> Solve:
        solve, count = super().preconditioner(), len(self.curvatures)

        def centred(gradient: Floats) -> Floats:
            steps = solve(gradient).reshape(count, -1)
            return (steps - steps.mean(axis=0)).ravel()

        return centred if self.has_cheap_blocks else solve

    def of_one_task(self) -> MarginHessian:
        curvatures = self.curvatures.mean(axis=0, keepdims=True)
        return MarginHessian(self.design, self.columns, self.intercept, curvatures)

    def on(self, design: Design, columns: Indices) -> SoftmaxHessian:
        """The same rows' Hessian, on other columns."""
        same = copy(self)
        same.__dict__.pop("diagonal", None)
        MarginHessian.__init__(same, design, columns, self.intercept, self.curvatures)
        return same

    def submatrix(self, places: Indices, classes: Indices) -> Floats:
        """On some coordinates, each a place among the columns and a class. Any intercept is the
        last place, and is there for all classes. Between two classes, the Hessian is minus the
        Gram matrix of the columns times their classes' probabilities."""
        matrix, threads = np.zeros((len(places),) * 2), self.design.shares(len(places))
        shares = (self.probabilities * np.sqrt(self.weights)).T
        panels = self._dense_panels if self.design.dense else self._sparse_panels
        for panel in panels(places, classes, shares):
            matrix -= Table(Data(panel, threads), False, None, threads).gram(None, None)
        for k in np.unique(classes):
            own = np.flatnonzero(classes == k)
            columns = self.columns[places[own[: len(own) - self.intercept]]]
            alone = MarginHessian(self.design, columns, self.intercept, self.curvatures[[k]])
            matrix[np.ix_(own, own)] = alone.matrix()
        return matrix

    def _runs(self, size: int, entries: int) -> Iterator[slice]:
        height = prices.panel_height(self.n_rows, size, entries)
        return (slice(top, top + height) for top in range(0, self.n_rows, height))

    def _dense_panels(self, places: Indices, classes: Indices, shares: Floats) -> Iterator[Any]:
        for rows in self._runs(len(places), self.n_rows * len(places)):
            part = self.design.as_matrix()[rows, self.columns] - self.shifts
            panel = np.vstack([part.T, np.ones(len(part))])[places].T
            panel *= shares[rows][:, classes]
            yield panel

    def _sparse_panels(self, places: Indices, classes: Indices, shares: Floats) -> Iterator[Any]:
        X = self.design.as_matrix()[:, self.columns].astype(float, copy=False)
        X.data -= np.repeat(self.shifts, np.diff(X.indptr))
        X = sp.hstack([X, sp.csc_array(np.ones((self.n_rows, 1)))], "csc")
        entries, X = int(np.diff(X.indptr)[places].sum()), X.tocsr()
        for rows in self._runs(len(places), entries):
            panel = X[rows][:, places]
            owners = np.repeat(np.arange(panel.shape[0]), np.diff(panel.indptr))
            panel.data *= shares[rows][owners, classes[panel.indices]]
            yield panel
