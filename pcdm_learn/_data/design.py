"""The matrix of a quadratic, with its row weights and the low-rank term of its intercept."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from threading import RLock
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from .. import _prices as prices
from .._core import products
from .._core.columns import Columns
from .._threads import team_for, within_share
from .._typing import Floats, Indices, indices

T = TypeVar("T")
CANCELLATION = 0.99  # the share of a square past which taking off its mean would lose digits


def is_interleaved(vectors: Floats) -> bool:
    """Whether the tasks' values for one row stand together, as suits a sparse matrix."""
    return len(vectors) > 1 and vectors.flags.f_contiguous and not vectors.flags.c_contiguous


def inner(one: Floats, other: Floats) -> float:
    """Of two sets of vectors in the same layout."""
    return float(np.vdot(one.T, other.T) if is_interleaved(one) else np.vdot(one, other))


class Memory:
    """Shares results among the targets, classes or penalties of a fit, whatever their threads."""

    def __init__(self) -> None:
        self.results: dict[Any, Any] = {}
        self.lock = RLock()

    def __call__(self, key: Any, compute: Callable[[], T]) -> T:
        with self.lock:
            if key not in self.results:
                self.results[key] = compute()
            return self.results[key]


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
        self.all = indices(self.n_columns)
        self.rows: Columns | None = None  # the transpose, where the caller's X already is one
        self.all_measured = True  # whether `norms` and `factors` are measured for all columns
        self.is_gram = False  # whether the columns are those of the Hessian itself
        self.remember = Memory()
        self.kept: Any = None  # the Gram matrix that serves later calls

    def view(self) -> Design:
        """A copy for one problem. It shares all results, but its costs count only what it has
        asked for itself, so that its choices do not depend on problems running beside it."""
        view = object.__new__(Design)
        vars(view).update(vars(self))
        return view

    def take(self, subset: Indices) -> Design:
        columns = self.columns.take(subset, self.team(len(subset)))
        # The mean of samples has an entry for each row.
        means = self.means if self.means is None or len(self.mix) > 1 else self.means[subset]
        return Design(
            columns, self.norms[subset], self.weights, self.factors[subset], self.mix, means
        )

    @property
    def total_weight(self) -> float:
        return float(self.n_rows if self.weights is None else self.weights.sum())

    @cached_property
    def inverse_weights(self) -> Floats | None:
        if self.weights is None:
            return None
        return np.divide(1.0, self.weights, out=np.zeros(self.n_rows), where=self.weights > 0)

    def _squares(self, slopes: Floats, sums: Floats) -> tuple[float, float]:
        residual = slopes if self.inverse_weights is None else slopes * self.inverse_weights
        if sums.size == 1:
            return inner(slopes, residual), self.mix.item() * sums.item() * sums.item()
        return inner(slopes, residual), float(np.vdot(sums, sums @ self.mix))

    def _recentred(self, slopes: Floats, sums: Floats) -> tuple[Floats, Floats]:
        """The same point, with the low-rank term of a centred design moved into the slopes."""
        assert self.means is not None
        if len(self.mix) == 1:
            slopes = slopes + self.low_rank_slopes(sums)
            return slopes, slopes.sum(axis=1, keepdims=True) / -self.mix
        slopes = slopes + self.low_rank_slopes(sums[:, :1]) * self.means
        return slopes, np.outer(slopes @ self.means, [0.0, 1.0])

    def square(self, slopes: Floats, sums: Floats, rounding: float = 0.0) -> float:
        """``xᵀHx`` for the Hessian H, from the images ``WAx`` and ``factorsᵀx``."""
        plain, low_rank = self._squares(slopes, sums)
        if -low_rank > CANCELLATION * plain:
            plain, low_rank = self._squares(*self._recentred(slopes, sums))
        return max(plain * (1 + rounding) + low_rank, 0.0)

    def gradient(self, slopes: Floats, sums: Floats, subset: Indices) -> Floats:
        """``(Hx)[subset]``, from the same two images."""
        if self.means is not None and not (self.dense and len(self.mix) == 1):  # those are shifted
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
        many = n_columns > prices.SHARED_COLUMNS and not self.dense
        large = many or n_columns * self.n_rows >= prices.ENTRIES_PER_THREAD
        return within_share(self.columns.threads) if large else 1

    def team(self, n_columns: int) -> int:
        return team_for(self.shares(n_columns))

    def correlate(self, vectors: Floats, subset: Indices) -> Floats:
        """``A[:, subset]ᵀ vectorsᵀ``, without the low-rank term; `vectors` has one row a task."""
        team = self.team(len(subset))
        many = len(vectors) > 1 and (self.count_entries(subset) or 0) > self.n_rows
        if many or is_interleaved(vectors):
            lines = np.ascontiguousarray(vectors.T)
            return products.correlate_each(self.columns, subset, lines, team)
        return products.correlate(self.columns, subset, np.ascontiguousarray(vectors), team)

    def accumulate(self, subset: Indices, steps: Floats, vectors: Floats, weighted: bool) -> None:
        """Add ``(A[:, subset] steps)ᵀ`` to `vectors`."""
        weights = self.weights if weighted else None
        team = self.team(len(subset)) if self.n_rows >= prices.SHARED_ROWS else 1
        if is_interleaved(vectors):
            steps = np.ascontiguousarray(steps)
            return products.accumulate_each(self.columns, subset, steps, weights, vectors.T, team)
        for task, vector in enumerate(vectors):
            factors = np.ascontiguousarray(steps[:, task])
            products.accumulate(self.columns, subset, factors, weights, vector, team)

    def image(
        self, subset: Indices, steps: Floats, weighted: bool, interleaved: bool = False
    ) -> tuple[Floats, Floats]:
        """What a move of some columns adds to the vectors, and to the low-rank sums."""
        vectors = np.zeros((steps.shape[1], self.n_rows), order="F" if interleaved else "C")
        self.accumulate(subset, steps, vectors, weighted)
        return vectors, steps.T @ self.factors[subset]

    def count_entries(self, subset: Indices) -> int | None:
        return None if self.dense else self.columns.count_entries(subset)

    def pass_cost(self, subset: Indices) -> float:
        """The cost of one inner product with each column of `subset`."""
        return prices.pass_cost(self.n_rows, len(subset), self.count_entries(subset))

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
