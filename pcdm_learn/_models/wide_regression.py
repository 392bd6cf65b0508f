"""Least squares with no penalty and more columns than rows, through the Gram matrix of the rows."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .._data.hessian import GramHessian, Hessian, ScaledHessian
from .._data.inverse import Inverse, invert
from .._typing import Floats, Indices
from .regression import Regression
from .unpenalised import Search

REFINEMENTS = 3


class WideRegression(Regression):
    """The fit is perfect unless some rows depend on others, as copies of a sample do."""

    @cached_property
    def roots(self) -> Floats:
        weights = self.design.weights
        return np.ones(self.design.n_rows) if weights is None else np.sqrt(weights)

    @cached_property
    def row_hessian(self) -> Hessian:
        features = self.model.features
        rows = features.rows()
        # Centred rows sum to zero. So does the residual, which lets a level fill that null space.
        level = rows.norms.min() / rows.n_columns * features.intercept
        return ScaledHessian(GramHessian(rows, rows.all), self.roots, level)

    @cached_property
    def row_inverse(self) -> Inverse:
        return self.design.remember("rows", lambda: invert(self.row_hessian))

    def combine(self, shares: Floats) -> Floats:
        """The weighted rows, in these shares."""
        slopes, design = (self.roots * shares)[None], self.design
        sums = np.full(self.iterate.sums.shape, slopes.sum() / design.total_weight)
        return design.gradient(slopes, sums, design.all)[:, 0]

    def reachable(self, residual: Floats) -> Floats:
        """The part that a step can remove. A product finds what the null space's basis misses."""
        if (inverse := self.row_inverse).null is None:
            return residual
        most = inverse.off_null(residual)
        return most + inverse.off_null(inverse.solve(self.row_hessian.times(residual - most)))

    def least_step(self) -> Floats:
        """The shortest that minimises the loss."""
        iterate, inverse = self.iterate, self.row_inverse
        slopes = iterate.slopes + self.design.low_rank_slopes(iterate.sums)
        residual = slopes[0] / np.where(self.roots > 0, self.roots, np.inf)
        return -self.combine(inverse.off_null(inverse.solve(self.reachable(residual))))

    @cached_property
    def has_true_null_space(self) -> bool:
        """Whether the dependent rows cancel in every column, and not only in the long ones that set
        their rounding error. One random mixture shows that."""
        if (null := self.row_inverse.null) is None:
            return False
        mixture = null @ np.random.default_rng(0).normal(size=null.shape[1]) / null.shape[1] ** 0.5
        noise = self.hessian(self.design.all).noise
        for _ in range(REFINEMENTS):
            mixture -= self.reachable(mixture)
            if (np.abs(self.combine(mixture)) <= noise).all():
                return True
        return False

    def projection_cost(self, columns: Indices) -> float:
        return 0.0 if self.iterate.x.any() and self.has_true_null_space else math.inf

    def newton_steps(self, columns: Indices, pulls: Floats, search: Search) -> tuple[Floats, float]:
        if self.projection_cost(columns):
            return super().newton_steps(columns, pulls, search)
        return self.least_step()[:, None], 0.0
