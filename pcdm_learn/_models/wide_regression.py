"""Least squares with no penalty and more columns than rows, through the Gram matrix of the rows."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .._data.hessian import GramHessian, Hessian, ScaledHessian
from .._data.inverse import Inverse, invert
from .._typing import Floats, Indices
from .problem import NewtonStep
from .regression import Regression
from .unpenalised import Projection, Search

REFINEMENTS = 3


class WideRegression(Regression):
    """The fit is perfect unless some rows depend on others, as copies of a sample do."""

    has_no_digits_left = False  # for any step on the rows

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

    def reachable_residual(self) -> Floats:
        iterate = self.iterate
        slopes = iterate.slopes + self.design.low_rank_slopes(iterate.sums)
        return self.reachable(slopes[0] / np.where(self.roots > 0, self.roots, np.inf))

    def least_step(self, residual: Floats) -> Floats:
        """The shortest that removes a reachable `residual`."""
        inverse = self.row_inverse
        return -self.combine(inverse.off_null(inverse.solve(residual)))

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

    def rounding_ratio(self) -> float:
        return 0.0 if self.has_no_digits_left else super().rounding_ratio()

    def projection_cost(self, columns: Indices) -> float:
        return 0.0 if self.iterate.x.any() and self.has_true_null_space else math.inf

    def project(self, columns: Indices, search: Search, tilt: Floats) -> Projection:
        """The gain comes from the residual: where rows nearly depend on others, a step that
        combines them loses twice the digits."""
        if self.projection_cost(columns):
            return super().project(columns, search, tilt)
        residual = self.reachable_residual()
        gain = float(residual @ residual) / 2
        step = NewtonStep(columns, self.least_step(residual)[:, None], np.zeros(1), gain)
        return self.projection(step, np.zeros(self.gradient.shape), 0.0)
