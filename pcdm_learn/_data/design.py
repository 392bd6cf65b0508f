"""The matrix of a quadratic, with its row weights and the low-rank term of its intercept."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from threading import RLock
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dgemm

from .._core import gram, products, scan
from .._core.columns import Columns
from .._threads import team_for
from .._typing import Floats, Indices
from . import data
from .data import Data, Side
from .kept_gram import KeptGram

# Costs are counted in sparse entries visited, about a nanosecond each.
DENSE_ENTRY_COST = 0.4
FLOP_COST = 0.05
CANCELLATION = 0.99  # the share of a square past which taking off its mean would lose digits
FEW_ROWS = 1000  # threads that shared so short a vector would fight over its cache lines


class Design:
    """The Hessian ``AᵀWA + factors · mix · factorsᵀ`` of a smooth term.

    `norms` is its diagonal. `means` are the weighted column means of X when the design is
    centred. Centring is then split in two: a full column is shifted as it is read, which
    keeps the digits of a huge mean out of the sums, and the low-rank term takes off what
    is left, in O(1) an update.
    """

    def __init__(
        self,
        columns: Columns,
        norms: Floats,
        weights: Floats | None = None,
        factors: Floats | None = None,
        mix: Floats | None = None,
        means: Floats | None = None,
    ) -> None:
        self.columns, self.norms, self.weights, self.means = columns, norms, weights, means
        self.shape = self.n_rows, self.n_columns = columns.n_rows, columns.n_columns
        self.factors = np.empty((self.n_columns, 0)) if factors is None else factors
        self.mix = np.empty((0, 0)) if mix is None else mix
        self.has_constant_row = self.mix.shape == (1, 1) and self.mix[0, 0] > 0
        self.dense = columns.rows is None
        self.all = np.arange(self.n_columns, dtype=np.int64)
        self.rows: Columns | None = None  # the transpose, where the caller's X already is one
        self.all_measured = True  # whether `norms` and `factors` are measured for all columns
        self._memory: dict[Any, Any] = {}
        self._lock = RLock()
        self._kept: KeptGram | None = None

    def view(self) -> Design:
        """A copy for one problem. It shares all results, but its costs count only what it has
        asked for itself, so that its choices do not depend on problems running beside it."""
        view = object.__new__(Design)
        vars(view).update(vars(self))
        return view

    def take(self, subset: Indices) -> Design:
        columns = self.columns.take(subset, self.team(len(subset)))
        return Design(
            columns, self.norms[subset], self.weights, self.factors[subset], self.mix, self.means
        )

    def remember(self, key: Any, compute: Callable[[], Any]) -> Any:
        """Share a result among the targets, classes or penalties fitted on this design."""
        with self._lock:
            if key not in self._memory:
                self._memory[key] = compute()
            return self._memory[key]

    @property
    def total_weight(self) -> float:
        return float(self.n_rows if self.weights is None else self.weights.sum())

    @cached_property
    def _inverse_weights(self) -> Floats:
        assert self.weights is not None
        return np.divide(1.0, self.weights, out=np.zeros(self.n_rows), where=self.weights > 0)

    def _squares(self, slopes: Floats, sums: Floats) -> tuple[float, float]:
        residual = slopes if self.weights is None else slopes * self._inverse_weights
        if sums.size == 1:
            return float(np.vdot(slopes, residual)), self.mix.item() * sums.item() * sums.item()
        return float(np.vdot(slopes, residual)), float(np.vdot(sums, sums @ self.mix))

    def _recentred(self, slopes: Floats, sums: Floats) -> tuple[Floats, Floats]:
        """The same point, with the low-rank term of a centred design moved into the slopes."""
        assert self.means is not None
        if len(self.mix) == 1:
            slopes = slopes + self.low_rank_slopes(sums)
            return slopes, slopes.sum(axis=1, keepdims=True) / -self.mix
        slopes = slopes - sums[:, :1] * (
            self.means * (1.0 if self.weights is None else self.weights)
        )
        return slopes, np.outer(slopes @ self.means, [0.0, 1.0])

    def square(self, slopes: Floats, sums: Floats, rounding: float = 0.0) -> float:
        """``xᵀHx`` for the Hessian H, from the images ``WAx`` and ``factorsᵀx``."""
        plain, low_rank = self._squares(slopes, sums)
        if -low_rank > CANCELLATION * plain:
            plain, low_rank = self._squares(*self._recentred(slopes, sums))
        return max(plain * (1 + rounding) + low_rank, 0.0)

    def gradient(self, slopes: Floats, sums: Floats, subset: Indices) -> Floats:
        """``(Hx)[subset]``, from the same two images."""
        if self.means is not None:
            plain, low_rank = self._squares(slopes, sums)
            if -low_rank > CANCELLATION * plain:
                slopes, sums = self._recentred(slopes, sums)
        gradient = self.correlate(slopes, subset)
        if sums.size:
            factors = self.factors if subset is self.all else self.factors.take(subset, axis=0)
            pulls = self.mix @ sums.T
            gradient += factors * pulls if len(pulls) == 1 else factors @ pulls
        return gradient

    def low_rank_slopes(self, sums: Floats) -> Floats | float:
        """What centring adds to the slopes of a primal design."""
        return -sums * (1.0 if self.weights is None else self.weights) if sums.size else 0.0

    def shares(self, n_columns: int) -> int:
        """How many threads a pass over so many columns is worth."""
        bands = self.columns.n_bands
        if bands == 1 or n_columns > 256:
            return bands
        return bands if n_columns * self.n_rows >= data.ENTRIES_PER_THREAD else 1

    def team(self, n_columns: int) -> int:
        return team_for(self.shares(n_columns))

    def correlate(self, vectors: Floats, subset: Indices) -> Floats:
        """``A[:, subset]ᵀ vectorsᵀ``, without the low-rank term; `vectors` has one row a task."""
        team = self.team(len(subset))
        parts = [products.correlate(self.columns, subset, vector, team) for vector in vectors]
        return parts[0][:, None] if len(parts) == 1 else np.stack(parts, axis=1)

    def accumulate(self, subset: Indices, steps: Floats, vectors: Floats, weighted: bool) -> None:
        """Add ``(A[:, subset] steps)ᵀ`` to `vectors`."""
        weights = self.weights if weighted else None
        team = self.team(len(subset)) if self.n_rows >= FEW_ROWS else 1
        for task, vector in enumerate(vectors):
            factors = np.ascontiguousarray(steps[:, task])
            products.accumulate(self.columns, subset, factors, weights, vector, team)

    def pass_cost(self, subset: Indices) -> float:
        """The cost of one inner product with each column of `subset`."""
        if self.dense:
            return len(subset) * (DENSE_ENTRY_COST * self.n_rows + 15)
        return self.columns.count_entries(subset) + 15.0 * len(subset)

    def gram_cost(self, subset: Indices) -> float:
        return min(self._fresh_cost(subset), self._growth_cost(subset))

    def _fresh_cost(self, subset: Indices) -> float:
        size = len(subset)
        if self.dense:
            return self.n_rows * size * (1.5 + FLOP_COST * size) + 3.0 * size**2
        entries = self.columns.count_entries(subset)
        row_length = min(size / 2, 2 * entries / self.n_rows)
        return entries * (10 + row_length / 3 * (1 + size / 600)) + 3.0 * size**2

    def _growth_cost(self, subset: Indices) -> float:
        """Of serving `subset` from the kept Gram matrix."""
        if self._kept is None:
            return np.inf
        members, new, copying = self._kept.members, self._kept.missing(subset), len(subset) ** 2
        if not len(new):
            return 2.0 * copying
        if len(members) > 2 * len(subset):  # mostly columns that have left
            return np.inf
        if self.dense:
            return 2.0 * copying + len(new) * self.pass_cost(subset)
        row_length = self.columns.count_entries(members) / self.n_rows
        return 2.0 * copying + self.columns.count_entries(new) * (30 + row_length) + 5 * self.n_rows

    def whole_gram(self) -> Floats:
        """The Hessian itself. It is shared, so do not change it."""
        hessian = self.remember("gram", lambda: self._fresh_gram(self.all))
        self._kept = KeptGram(self.columns, self.all, hessian)
        return hessian

    def gram(self, subset: Indices, keep: bool = False) -> Floats:
        """The Hessian's rows and columns in `subset`. With `keep` they serve later calls, and
        must not be changed."""
        kept = self._kept
        new = subset if kept is None else kept.missing(subset)
        if kept is None or (len(new) and self._fresh_cost(subset) < self._growth_cost(subset)):
            hessian = self._fresh_gram(subset)
            if keep:
                self._kept = KeptGram(self.columns, subset.copy(), hessian)
            return hessian
        if len(new):
            self._grow(kept, new)
        return kept.take(subset)

    def _grow(self, kept: KeptGram, new: Indices) -> None:
        rows = kept.join(new)
        if self.dense:
            panel = self.panel(new) * (1.0 if self.weights is None else self.weights)
            rows[:] = self.correlate(panel, kept.members).T
        else:
            rows[:] = kept.sparse_products(new, self.weights, self.shares(len(kept.members)))
        if len(self.mix):
            rows += self.factors[new] @ self.mix @ self.factors[kept.members].T
        kept.mirror(len(new))

    def _fresh_gram(self, subset: Indices) -> Floats:
        size, team = len(subset), self.team(len(subset))
        # Each lane fills a matrix of its own, which pays only if the columns outweigh it.
        lanes = max(1, min(self.shares(size), self.columns.count_entries(subset) // size**2))
        if self.dense:
            G = gram.gram_of_dense(self.columns, subset, self.weights, lanes, team_for(lanes))
        else:
            rows = self.rows
            if rows is None or size < self.n_columns:
                rows = gram.transpose(self.columns, subset, np.float64, team)
            G = gram.gram_of_rows(
                rows, np.arange(self.n_rows, dtype=np.int64), self.weights, lanes, team_for(lanes)
            )
        if len(self.mix):
            factors = self.factors[subset]
            dgemm(1.0, factors @ self.mix, factors, 1.0, G.T, trans_b=True, overwrite_c=True)
        return G

    def outer_products(self, subset: Indices, factors: Floats) -> Floats:
        """``A[:, subset] diag(factors) A[:, subset]ᵀ``, for columns with no shifts."""
        if not self.dense:
            lanes = 1 if len(subset) < self.n_rows**2 / 8 else self.shares(len(subset))
            return gram.gram_of_rows(self.columns, subset, factors, lanes, team_for(lanes))
        total = np.zeros((self.n_rows, self.n_rows))
        for first in range(0, len(subset), 2048):
            part = slice(first, first + 2048)
            panel = self.as_matrix().T[subset[part]]
            total += (panel.T * factors[part]) @ panel
        return total

    def block_grams(self, firsts: Indices, size: int) -> Floats:
        """The Gram matrices of the runs of `size` columns that start at `firsts`."""
        team = self.team(len(firsts) * size)
        grams = gram.block_grams(self.columns, firsts, size, self.weights, team)
        factors = self.factors[firsts[:, None] + np.arange(size)]
        return grams + factors @ self.mix @ factors.transpose(0, 2, 1)

    def panel(self, subset: Indices) -> Floats:
        """A few columns as a dense array, one row each, shifted but not weighted."""
        panel = np.zeros((len(subset), self.n_rows))
        self.accumulate(subset, np.eye(len(subset)), panel, weighted=False)
        return panel

    def as_matrix(self) -> Any:
        """The stored columns for NumPy or SciPy: no copy, and so no shifts or weights."""
        columns = self.columns
        if self.dense:
            return columns.values.reshape(self.n_columns, self.n_rows).T
        return sp.csc_array((columns.values, columns.rows, columns.starts), self.shape)

    def row_panels(self, height: int) -> Iterator[Floats]:
        """The rows of a primal design, centred and weighted, `height` at a time."""
        matrix = self.as_matrix() if self.dense else self.as_matrix().tocsr()
        shifts = 0.0 if self.columns.shifts is None else self.columns.shifts
        for top in range(0, self.n_rows, height):
            panel = matrix[top : top + height]
            panel = (panel if self.dense else panel.toarray()).astype(np.float64) - shifts
            if self.means is not None:
                panel -= self.factors.T
            if self.weights is not None:
                panel *= np.sqrt(self.weights[top : top + height, None])
            yield panel


def primal_design(X: Data, weights: Floats | None = None, centre: bool = False) -> Design:
    """The features of X as columns."""
    design = side_design(X.features, weights, centre)
    if not X.by_features and design.columns.shifts is None:
        design.rows = X.samples.columns
    return design


def side_design(side: Side, weights: Floats | None = None, centre: bool = False) -> Design:
    columns, sums, squares = side.columns, side.sums, side.squares
    if weights is None and not centre:
        return Design(columns, squares)
    n_columns, team = columns.n_columns, team_for(columns.n_bands)
    full = _full_columns(columns, weights) if centre else np.arange(0, dtype=np.int64)
    if weights is not None and len(full) < n_columns:
        _, sums, squares = scan.moments(
            columns, np.arange(n_columns, dtype=np.int64), weights, -1, team
        ).T.copy()
    elif len(full):
        sums, squares = sums.copy(), squares.copy()
    if not centre:
        return Design(columns, squares, weights)

    if len(full):
        shifts = np.zeros(n_columns)
        anchor = 0 if weights is None else int(weights.argmax())
        moments = scan.moments(columns, full, weights, anchor, team)
        shifts[full], sums[full], squares[full] = moments.T
        columns = columns.shifted(shifts)
    return _centred(columns, weights, sums, squares)


def _centred(columns: Columns, weights: Floats | None, sums: Floats, squares: Floats) -> Design:
    total = float(columns.n_rows if weights is None else weights.sum())
    means = sums / total
    # The floor is the rounding error of the difference.
    norms = np.maximum(squares - sums * means, 1e-14 * squares)
    whole_means = means if columns.shifts is None else means + columns.shifts
    return Design(columns, norms, weights, means[:, None], np.array([[-total]]), whole_means)


def uncentred(design: Design, ones_last: bool = False) -> Design:
    """Drop a centred design's low-rank term, for a loss that must move its own intercept.
    The shifts stay: they only move part of the intercept into the columns."""
    columns, total = design.columns, -design.mix[0, 0]
    norms = design.norms + total * design.factors[:, 0] ** 2
    if ones_last:
        columns.shifts[-1], norms[-1] = 0.0, total
    plain = Design(columns, norms, design.weights)
    plain.rows = design.rows
    return plain


def reweighted(design: Design, weights: Floats, subset: Indices, centre: bool) -> Design:
    """The same columns under other weights. Only `subset` is measured, so use no others."""
    columns, (sums, squares) = design.columns, np.zeros((2, design.n_columns))
    team = design.team(len(subset))
    _, sums[subset], squares[subset] = scan.moments(columns, subset, weights, -1, team).T
    result = (
        _centred(columns, weights, sums, squares) if centre else Design(columns, squares, weights)
    )
    result.rows, result.all_measured = design.rows, len(subset) == design.n_columns
    return result


def _full_columns(columns: Columns, weights: Floats | None) -> Indices:
    """The columns that store an entry in every row that has weight."""
    if columns.rows is None:
        return np.arange(columns.n_columns, dtype=np.int64)
    starts = columns.starts
    needed = columns.n_rows if weights is None else np.count_nonzero(weights)
    full = np.flatnonzero(starts[1:] - starts[:-1] >= needed)
    if weights is None or needed == columns.n_rows:
        return full
    covered = [np.count_nonzero(weights[columns.rows[starts[i] : starts[i + 1]]]) for i in full]
    return full[np.equal(covered, needed)]


def dual_design(X: Data, constant: float = 0.0) -> Design:
    """The samples of X as columns, each with one more feature of value `constant`."""
    side = X.samples
    if not constant:
        return Design(side.columns, side.squares)
    factors = np.full((X.shape[0], 1), float(constant))
    return Design(side.columns, side.squares + constant**2, None, factors, np.ones((1, 1)))


def centred_dual_design(X: Data, weights: Floats | None) -> Design | None:
    """The samples of X less their weighted mean, or None if that would cancel too many digits."""
    plain = dual_design(X)
    shares = np.full(X.shape[0], 1 / X.shape[0]) if weights is None else weights / weights.sum()
    mean = np.zeros((1, X.shape[1]))
    plain.accumulate(plain.all, shares[:, None], mean, weighted=False)
    design = centred_on(plain, mean[0])
    return None if too_far_off_centre(mean[0], design.norms @ shares) else design


def rows_of(design: Design) -> Design:
    """A copy of a centred design's rows, with the shifts taken off, so no digits cancel."""
    rows = gram.transpose(design.columns, design.all, np.float64, design.team(design.n_columns))
    return centred_on(side_design(Side(rows, design.columns.n_bands)), design.factors[:, 0])


def too_far_off_centre(mean: Floats, spread: float) -> bool:
    """For the samples' mean, and their mean squared distance from it."""
    return bool(mean @ mean > 1e4 * spread)


def centred_on(samples: Design, mean: Floats) -> Design:
    """The same samples less `mean`, by a low-rank term in 1 and ``sample · mean``."""
    weighted = mean if samples.weights is None else mean * samples.weights
    overlaps, size = samples.correlate(weighted[None], samples.all)[:, 0], mean @ weighted
    norms = np.maximum(samples.norms - 2 * overlaps + size, 1e-14 * size)
    factors, mix = np.column_stack([np.ones(len(norms)), overlaps]), np.array([[size, -1], [-1, 0]])
    return Design(samples.columns, norms, samples.weights, factors, mix, mean)
