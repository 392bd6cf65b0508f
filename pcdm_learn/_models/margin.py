"""A loss of the margins, with a penalty: ``Σ wⱼ loss(aⱼᵀx + b, yⱼ) + penalty(x)``."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .._data.design import Design
from .._data.hessian import factor_cost
from .._data.inverse import invert
from .._solution import Solution
from .._typing import Floats, Indices, indices
from .iterate import MarginIterate
from .losses.base import SmoothLoss
from .margin_hessian import MarginHessian
from .model import Model
from .obstacles import SEPARABLE, Obstacle, empty_category
from .primal import PrimalProblem
from .problem import NewtonStep
from .runaway import runaway_columns
from .unpenalised import MOST_ROUNDS, Projection, Search


def tasks_solution(coef: Floats, intercept: Floats) -> Solution:
    """Only the differences of several classes' intercepts matter; they are made to sum to 0."""
    if len(coef) == 1:
        return Solution(coef[0], float(intercept[0]))
    return Solution(coef, intercept - intercept.mean())


class MarginProblem(PrimalProblem):
    """A free intercept is either a last column, for the paper's steps, or else a part of the
    iterate's `base`, which Newton's method moves."""

    iterate: MarginIterate
    separated, runaway = False, indices(0)  # what `is_separated` found

    def __init__(self, model: Model, intercept_column: bool) -> None:
        features, loss, start = model.features, model.loss, model.start
        assert isinstance(loss, SmoothLoss)
        self.loss, self.intercept_column = loss, features.intercept and intercept_column
        self.free_intercept = features.intercept and not intercept_column
        design, count = features.for_margins(self.intercept_column), features.X.shape[1]
        # The columns are read less these, which moves a part of the intercept into them.
        shifts = design.columns.shifts
        self.shifts = np.zeros(count) if shifts is None else shifts[:count]
        self.null_intercept, self.null_objective = loss.null_model(features.intercept)
        self._begin(model, design)
        if math.isinf(loss.curvature) and start and self.is_bad_start(self.iterate.loss_value()):
            self._begin(model._replace(start=None), design)

    def _begin(self, model: Model, design: Design) -> None:
        loss, penalty, self.model = self.loss, model.penalty, model
        x, constant = np.zeros((len(self.shifts), loss.n_tasks)), np.atleast_1d(self.null_intercept)
        if model.start is not None:
            x = self.x_of(model.start)
            constant = (model.start.intercept + self.shifts @ x) * model.features.intercept
        offsets = np.zeros((loss.n_tasks, design.n_rows)) + loss.offset
        if self.intercept_column:
            x = np.vstack([x, constant])
            penalty = penalty.part(penalty.blocks.all, True, loss.n_tasks)
        else:
            offsets += constant[:, None]
        super().__init__(model, MarginIterate(design, penalty, loss, offsets))
        self.start_at(x if x.any() else None)

    def solution(self) -> Solution:
        x, count = self.iterate.x, len(self.shifts)
        constant = (self.iterate.base[:, 0] - np.ravel(self.loss.offset)[0]) * self.free_intercept
        constant = x[-1] if self.intercept_column else constant
        return tasks_solution(self.coefficients(x[:count]), constant - self.shifts @ x[:count])

    def measure(self) -> None:
        iterate, intercept = self.iterate, self.model.features.intercept
        self.dual_slopes = self.loss.balance(iterate.slopes) if intercept else iterate.slopes
        self.update_gradient(self.dual_slopes, iterate.sums)
        if self.intercept_column:  # the dual point hides how far the intercept is from optimal
            true, flat = self.gradient.copy(), iterate.penalty.flat
            true[flat] = iterate.gradient(flat)
            self.violations = iterate.penalty.violations(self.unscreened, iterate.x, true)

    def size_of_terms(self) -> float:
        offsets = np.sum((1 + self.iterate.base**2) @ self.loss.weights)
        return (super().size_of_terms() + float(np.sqrt(offsets))) * self.loss.units

    def rounding_ratio(self) -> float:
        slopes = self.iterate.slopes
        imbalance = np.abs(slopes.sum(axis=1)).max() / max(np.abs(slopes).sum(), 1e-300)
        return max(super().rounding_ratio(), imbalance / 1e-14 * self.model.features.intercept)

    def loss_gap(self, scale: float) -> float:
        return self._loss_gap(self.dual_slopes, scale)

    def _loss_gap(self, slopes: Floats, scale: float) -> float:
        iterate = self.iterate
        if scale == 1 and slopes is iterate.slopes:
            return 0.0
        return self.loss.fenchel_gap(iterate.loss_value(), iterate.vectors, scale * slopes)

    def slopes_norm(self) -> float:
        return float(np.vdot(self.iterate.slopes, self.loss.unweighted(self.iterate.slopes))) ** 0.5

    def projection_cost(self, columns: Indices) -> float:
        return factor_cost(self.design, columns, self.loss.n_tasks)

    def served(self, hessian: MarginHessian) -> MarginHessian:
        """The same Hessian, in the form that can reach this problem's X."""
        return hessian

    def project(self, columns: Indices, search: Search, tilt: Floats) -> Projection:
        """The step must leave every slope in the conjugate's domain. Rows that some direction
        separates from the others break that, so their slopes are pinned to its edge."""
        design, loss, slopes = self.design, self.loss, self.iterate.slopes
        if not (len(columns) or self.free_intercept):
            step = NewtonStep(columns, self.iterate.x[columns], np.zeros(loss.n_tasks), 0.0)
            return Projection(step, self.iterate.gradient(design.all), self.loss_gap, 0.0)
        factored, first = math.isfinite(self.projection_cost(columns)), None
        trial = self.trial_iterations(columns) if factored else 0
        ones, size, margins = np.ones(loss.n_tasks), self.slopes_norm(), self.iterate.vectors
        for _ in range(MOST_ROUNDS):
            hessian = self.served(
                loss.hessian(design, columns, self.free_intercept, margins, slopes)
            )
            pull = hessian.gradient(slopes) + hessian.packed(tilt, 0 * ones)
            squares = hessian.packed(design.norms[columns, None] * ones, design.total_weight * ones)
            lengths, inverse, cosine = size * np.sqrt(squares), None, 0.0
            if (vector := search.attempt(hessian, pull, lengths, trial)) is None:
                inverse = invert(hessian) if factored else None
                vector, cosine = search.step(hessian, inverse, pull, lengths)
            changes = hessian.slope_changes(vector)
            if first is None:
                gain = abs(float(pull @ vector)) / 2
                # The shortest step is the tidiest, unless it is made of terms that cancel.
                short = vector if inverse is None else inverse.off_null(vector)
                tidy = hessian.diagonal @ short**2 < 1e4 * (hessian.diagonal @ vector**2)
                steps, intercept_steps = hessian.unpacked(short if tidy else vector)
                first = NewtonStep(columns, steps, intercept_steps, gain)
            if inside := loss.pinned(slopes, slopes + 1.1 * changes) is None:
                break
            if (cosine and not factored) or 2 * first.gain > search.target:
                break
            pinned = loss.pinned(slopes, slopes + 2 * changes)
            slopes = slopes if pinned is None else pinned
        assert first is not None
        gradient = np.zeros(self.gradient.shape)
        if len(columns) < len(gradient):
            gradient = design.gradient(slopes + changes, self.iterate.sums, design.all)
        gradient[columns] = -tilt
        null = None if inverse is None or inverse.null is None else hessian.on_columns(inverse.null)
        found = Projection(first, gradient, partial(self._loss_gap, slopes + changes), cosine, null)
        if inside:
            return found
        # In the tail of a loss, a Newton step promises half of what is left.
        guess = 2 * first.gain
        return found._replace(loss_gap=lambda s: self.loss_gap(s) + guess, cosine=cosine or 1e-300)

    def is_separated(self, finished: bool) -> bool:
        iterate, flat = self.iterate, self.iterate.penalty.flat
        if not len(flat) or iterate.penalty.least_value:
            return False
        if self.loss.vanishing is not None:
            self.runaway = runaway_columns(self) if finished else flat[:0]
            return bool(len(self.runaway))
        partly = finished and self.unpenalised
        if not self.loss.separates(iterate.vectors, partly):
            return False
        margins = (iterate.base - self.loss.offset) * self.free_intercept
        rays = -iterate.penalty.along_rays(-iterate.x[flat], flat)
        self.design.accumulate(flat, rays, margins, weighted=False)
        self.separated = self.loss.separates(margins, partly)
        return self.separated

    def obstacle(self) -> Obstacle:
        if len(self.runaway):
            return empty_category(self.runaway, self.model.features.order)
        return SEPARABLE if self.separated else super().obstacle()
