"""A Hessian AᵀDA, as a matrix and as products through the data.

The matrix squares the condition number, and so loses every direction in which A is shorter
than 1e-8. Products keep them down to the rounding error of A itself.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from .. import _prices as prices
from .._core.gram import submatrix
from .._typing import EPSILON, Floats, Indices
from .design import Design
from .gram import gram_cost, gram_of, whole_gram

AT_ONCE = 8  # vectors in one product with X


def sum_error(n_terms: int) -> float:
    """The relative rounding error of a long sum, with a margin."""
    return EPSILON * (10 + 4 * n_terms**0.5)


class Hessian(ABC):
    """`offsets` are the lengths of what centring took off the columns of √D A."""

    lanes = 1  # threads that may factor it
    hides_nothing = False  # whether a `Probe` has shown that already

    def __init__(self, diagonal: Floats, offsets: Floats | float, n_rows: int) -> None:
        self.diagonal, self.offsets, self.n_rows = diagonal, offsets, n_rows
        self.size = len(diagonal)

    @cached_property
    def noise(self) -> Floats:
        """The rounding error of each column of √D A."""
        error = sum_error(self.n_rows + self.size) * np.sqrt(self.diagonal)
        return error + 2 * EPSILON * self.offsets + 1e-140

    @abstractmethod
    def matrix(self) -> Floats:
        """It may be shared, so do not change it."""

    @abstractmethod
    def times(self, vector: Floats) -> Floats: ...

    def times_each(self, vectors: Floats) -> Floats:
        firsts = range(0, vectors.shape[1], AT_ONCE)
        return np.hstack([self.times_few(vectors[:, first : first + AT_ONCE]) for first in firsts])

    def times_few(self, vectors: Floats) -> Floats:
        """Up to `AT_ONCE`, which may share their passes."""
        return np.column_stack([self.times(vector) for vector in vectors.T])

    def preconditioner(self) -> Callable[[Floats], Floats]:
        return jacobi(self.diagonal)

    def of_one_task(self) -> Hessian:
        """One whose columns depend on each other as these do."""
        return self


def jacobi(diagonal: Floats) -> Callable[[Floats], Floats]:
    scales = np.divide(1.0, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 1e-280)
    return partial(np.multiply, scales)


def factor_cost(design: Design, columns: Indices, n_tasks: int = 1) -> float:
    """Of building and factoring the Hessian of some columns."""
    grams = max(1, n_tasks * (n_tasks - 1) / 2) * gram_cost(design, columns)
    return grams + prices.cholesky_cost(len(columns) * n_tasks)


class Restricted(Hessian):
    """On some `columns` of a whole one."""

    def __init__(self, whole: Hessian, columns: Indices) -> None:
        self.whole, self.columns, self.lanes = whole, columns, whole.lanes
        offsets = whole.offsets[columns] if isinstance(whole.offsets, np.ndarray) else whole.offsets
        super().__init__(whole.diagonal[columns], offsets, whole.n_rows)

    def matrix(self) -> Floats:
        return submatrix(self.whole.matrix(), self.columns)

    def times(self, vector: Floats) -> Floats:
        return self.times_each(vector[:, None])[:, 0]

    def times_each(self, vectors: Floats) -> Floats:
        spread = np.zeros((self.whole.size, vectors.shape[1]))
        spread[self.columns] = vectors
        return self.whole.times_each(spread)[self.columns]


class GramHessian(Hessian):
    """The Hessian of some of a design's columns."""

    def __init__(self, design: Design, columns: Indices) -> None:
        self.design, self.whole = design, len(columns) == design.n_columns
        self.columns = design.all if self.whole else columns
        self.lanes = design.columns.threads
        offsets: Floats | float = 0.0
        if design.means is not None and len(design.mix) == 1:
            offsets = np.abs(design.means[columns]) * design.total_weight**0.5
        elif design.means is not None:
            offsets = float(np.linalg.norm(design.means))
        super().__init__(design.norms[columns], offsets, design.n_rows)

    def matrix(self) -> Floats:
        return whole_gram(self.design) if self.whole else gram_of(self.design, self.columns)

    def times(self, vector: Floats) -> Floats:
        return self.design.gradient(*self.image(vector), self.columns)[:, 0]

    def times_few(self, vectors: Floats) -> Floats:
        design, columns = self.design, self.columns
        if not design.dense or len(design.mix) > 1:  # each may need centring in its own way
            return super().times_few(vectors)
        return design.gradient(*design.image(columns, vectors, True, True), columns)

    def image(self, vector: Floats) -> tuple[Floats, Floats]:
        """Its mean is taken from the image itself. Any other rounding of it would put a part of
        the product in the null space, as the levels of a category have one."""
        design = self.design
        slopes, sums = design.image(self.columns, vector[:, None], weighted=True)
        if design.means is not None and len(design.mix) == 1:
            sums = slopes.sum() / -design.mix
        return slopes, sums


class ScaledHessian(Hessian):
    """Another Hessian plus `level` in every entry, with its columns times `scales`."""

    def __init__(self, plain: Hessian, scales: Floats, level: float) -> None:
        self.plain, self.scales, self.level, self.lanes = plain, scales, level, plain.lanes
        super().__init__((plain.diagonal + level) * scales**2, plain.offsets * scales, plain.n_rows)

    def matrix(self) -> Floats:
        matrix = self.plain.matrix() + self.level
        matrix *= self.scales
        matrix *= self.scales[:, None]
        return matrix

    def times(self, vector: Floats) -> Floats:
        scaled = self.scales * vector
        return self.scales * (self.plain.times(scaled) + self.level * scaled.sum())
