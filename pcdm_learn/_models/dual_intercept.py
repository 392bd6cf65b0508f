"""The dual of a smooth loss whose samples never rest, and whose intercept is free."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .. import _prices as prices
from .._data.design import inner
from .._data.sides import dual_design
from .._solution import Solution
from .._typing import EPSILON, Floats
from .dual import DualProblem
from .losses.base import SmoothLoss
from .margin import tasks_solution
from .model import Model
from .problem import Certificate


def _constant_feature(model: Model) -> float:
    """A longer one moves the intercept sooner, and the samples more slowly. Under a strong penalty
    it must outweigh that."""
    curvature = model.loss.curvature * float(model.loss.weights.sum())
    least = prices.INTERCEPT_CONDITION * (model.penalty.ridge or 1.0) / curvature
    return math.sqrt(prices.INTERCEPT_SHARE * model.features.X.typical_square + least)


class SmoothDual(DualProblem):
    """A free intercept is the multiplier of the constraint Σa = 0. A constant feature adds the
    square of Σa, and `move_intercept` is the update of the method of multipliers."""

    loss: SmoothLoss

    def __init__(self, model: Model) -> None:
        X, intercept = model.features.X, model.features.intercept
        self.constant = _constant_feature(model) if intercept else 0.0
        super().__init__(model, dual_design(X, self.constant))
        self._set_intercept(self.null_intercept)

    def null_model(self) -> tuple[Floats | float, float]:
        return self.loss.null_model(self.model.features.intercept)

    def _set_intercept(self, intercept: Floats | float) -> None:
        if self.constant:
            self._shift(np.reshape(intercept, (-1, 1)) / self.constant - self.iterate.sums)

    def move_intercept(self) -> None:
        if self.constant:
            self._shift(self.constant * self.iterate.x.sum(axis=0)[:, None])

    def conditions(self) -> Floats:
        """For each sample, F's curvature along it over that of its own conjugate, which is all
        the curvature that it is sure to add to others'."""
        slopes = self.iterate.x.T * -self.alpha
        curvatures = self.loss.exact_curvatures(self.gradient.T, slopes).max(axis=0)
        return 1 + np.maximum(curvatures, 0.0) * self.iterate.own_v / self.alpha

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """Of x, from the range of the slopes."""
        upper, lower = (np.atleast_2d(end).T / -self.alpha for end in self.loss.slope_range)
        return lower, upper

    def _shift(self, step: Floats) -> None:
        self.iterate.base_sums += step
        self.iterate.sums += step

    def start_from(self, start: Solution) -> None:
        """The dual point that W implies magnifies its errors, so shrink it while that helps."""
        iterate, penalty, everything = self.iterate, self.iterate.penalty, self.blocks.all
        margins = self.predictions(start.coef) + start.intercept * bool(self.constant)
        iterate.base_sums[:] = 0.0
        self.restart_at(x := self.loss.slopes(margins.T).T / -self.alpha)
        size, scales = iterate.loss_value(), [0.0, *0.5 ** np.arange(8)]
        self.restart_at(
            x * min(scales, key=lambda s: s**2 * size + penalty.value(everything, s * x))
        )
        self._set_intercept(start.intercept)

    def certify(self, tol: float) -> Certificate:
        self.refresh()
        iterate, design, loss = self.iterate, self.design, self.loss
        if iterate.slopes.any():
            self.gradient = iterate.gradient(design.all)
        else:
            self.gradient[:] = self.constant * iterate.sums.sum(axis=1)
        size = 0.5 * inner(iterate.slopes, iterate.slopes)
        objective = size + loss.value(np.ascontiguousarray(self.gradient.T)) / self.alpha
        x = iterate.x
        if self.constant and x.any():
            x, coef = -loss.balance(-x.T).T, iterate.slopes.copy("K")
            design.accumulate(design.all, x - iterate.x, coef, weighted=False)
            size = 0.5 * inner(coef, coef)
        descent = size + iterate.penalty.value(self.blocks.all, x)
        gap = objective + descent
        self.last = Certificate(objective, gap, gap, descent, 2)
        return self.last

    def rounding_ratio(self) -> float:
        return self.last.gap / (4 * EPSILON * self.last.objective)

    def solution(self) -> Solution:
        intercept = self.constant * self.iterate.sums.sum(axis=1)
        return tasks_solution(self.iterate.slopes.copy(), intercept)
