"""A loss of the margins, with a penalty: ``Σ wⱼ loss(aⱼᵀx + b, yⱼ) + penalty(x)``."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .._data.design import Design
from .._data.hessian import factor_cost
from .._data.inverse import invert
from .._solution import Solution
from .._solver.margins import MarginIterate, MarginLoss
from .._solver.penalty import Penalty
from .._solver.problem import NewtonStep
from .._typing import Floats, Indices
from .primal import PrimalProblem
from .unpenalised import MOST_ROUNDS, Projection, newton_step


class MarginProblem(PrimalProblem):
    """`offsets`, one row a task, are the margins at x = 0."""

    free_intercept = False  # whether the offsets are an intercept that the method moves

    def __init__(
        self,
        design: Design,
        loss: MarginLoss,
        penalty: Penalty,
        offsets: Floats,
        start: Floats | None,
    ) -> None:
        self.loss = loss
        super().__init__(MarginIterate(design, penalty, loss, offsets))
        self.null_objective = self.iterate.loss_value()
        self.start_at(start)

    def target_norm(self) -> float:
        return float(np.sqrt(np.sum((1 + self.iterate.base**2) @ self.loss.weights)))

    def dual_point(self) -> Floats:
        return self.iterate.slopes

    def measure(self) -> None:
        self.dual_slopes = self.dual_point()
        self.update_gradient(self.dual_slopes, self.iterate.sums)

    def loss_gap(self, scale: float) -> float:
        return self._loss_gap(self.dual_slopes, scale)

    def _loss_gap(self, slopes: Floats, scale: float) -> float:
        iterate = self.iterate
        if scale == 1 and slopes is iterate.slopes:
            return 0.0
        product = scale * float(np.vdot(slopes, iterate.vectors))
        return iterate.loss_value() + self.loss.conjugate(scale * slopes) - product

    def slopes_norm(self) -> float:
        return float(np.vdot(self.iterate.slopes, self.loss.unweighted(self.iterate.slopes))) ** 0.5

    def projection_cost(self, columns: Indices) -> float:
        return factor_cost(self.design, columns, self.loss.n_tasks)

    def project(self, columns: Indices, enough: float) -> Projection:
        """The step must leave every slope in the conjugate's domain. Rows that some direction
        separates from the others break that, so their slopes are pinned to its edge."""
        design, loss, slopes = self.design, self.loss, self.iterate.slopes
        if not (len(columns) or self.free_intercept):
            step = NewtonStep(columns, self.iterate.x[columns], np.zeros(loss.n_tasks), 0.0)
            return Projection(step, self.iterate.gradient(design.all), self.loss_gap, 0.0)
        factored, first = math.isfinite(self.projection_cost(columns)), None
        ones, size = np.ones(loss.n_tasks), self.slopes_norm()
        for _ in range(MOST_ROUNDS):
            hessian = loss.hessian(
                design, columns, self.free_intercept, self.iterate.vectors, slopes
            )
            added = self.pulls(0 * self.gradient[columns], columns)
            pull = hessian.gradient(slopes) + hessian.packed(added, 0 * ones)
            squares = hessian.packed(design.norms[columns, None] * ones, design.total_weight * ones)
            inverse = invert(hessian) if factored else None
            vector, cosine = newton_step(hessian, inverse, pull, size * np.sqrt(squares), enough)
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
            if not factored or first.gain > 1e-3 * self.iterate.loss_value():
                break
            pinned = loss.pinned(slopes, slopes + 2 * changes)
            slopes = slopes if pinned is None else pinned
        assert first is not None
        gradient = np.zeros(self.gradient.shape)
        if len(columns) < len(gradient):
            gradient = design.gradient(slopes + changes, self.iterate.sums, design.all)
            gradient[columns] = 0.0
        if inside:
            return Projection(first, gradient, partial(self._loss_gap, slopes + changes), cosine)
        # In the tail of a loss, a Newton step promises half of what is left.
        guess = 2 * first.gain
        return Projection(first, gradient, lambda s: self.loss_gap(s) + guess, max(cosine, 1e-300))

    def is_separated(self, finished: bool) -> bool:
        iterate, flat = self.iterate, self.iterate.penalty.flat
        if not len(flat) or self.least_objective:
            return False
        partly = finished and self.unpenalised
        if not self.loss.separates(iterate.vectors, partly):
            return False
        margins = iterate.base * self.free_intercept
        rays = -iterate.penalty.along_rays(-iterate.x[flat], flat)
        self.design.accumulate(flat, rays, margins, weighted=False)
        return self.loss.separates(margins, partly)

    def solution(self) -> Solution:
        return Solution(self.coefficients()[0], 0.0)
