"""Penalised least squares: ``½ Σ wⱼ (yⱼ - aⱼᵀx - b)² + penalty(x)``."""

from __future__ import annotations

import math

import numpy as np

from .. import _prices as prices
from .._data.design import Design
from .._data.hessian import GramHessian, Hessian, factor_cost
from .._data.inverse import Inverse, invert
from .._solution import Solution
from .._typing import Floats, Indices
from .iterate import QuadraticIterate
from .losses.squared import SquaredLoss
from .model import Model
from .primal import PrimalProblem
from .problem import NewtonStep
from .unpenalised import Projection, Search


class Regression(PrimalProblem):
    """A centred design makes the intercept optimal at every x."""

    factored: bool | None = None  # whether the route has a factor, if that is known
    whole_hessian: Hessian | None = None  # if the method has one of its own
    _inverse: tuple[Indices, Inverse] | None = None

    def __init__(self, model: Model, design: Design) -> None:
        loss, self.target_means = model.loss, np.zeros(model.loss.n_tasks)
        assert isinstance(loss, SquaredLoss)
        if design.means is not None:
            loss, self.target_means = loss.centred()
        super().__init__(model, self.first_iterate(model, design, loss))
        self.null_objective = self.iterate.loss_value()
        self.null_intercept = self.target_means if loss.n_tasks > 1 else self.target_means[0]
        self.start_at(model.start and self.x_of(model.start))

    def first_iterate(self, model: Model, design: Design, loss: SquaredLoss) -> QuadraticIterate:
        slopes = -loss.targets if design.weights is None else -loss.targets * design.weights
        x = np.zeros((design.n_columns, loss.n_tasks))
        return QuadraticIterate(design, model.penalty, x, np.ascontiguousarray(slopes))

    def take_penalty(self, model: Model) -> bool:
        self.model = model
        self.iterate.replace_penalty(model.penalty)
        if model.start is not None:
            self.start_at(self.x_of(model.start))
        return True

    def solution(self) -> Solution:
        coef, means = self.coefficients(self.iterate.x), self.design.means
        intercept = self.target_means - (0.0 if means is None else means @ self.iterate.x)
        if len(coef) == 1:
            return Solution(coef[0], float(intercept[0]))
        return Solution(coef, intercept)

    def centre_residual(self) -> None:
        """Any mean left in it gives a gradient outside the rows' span, where no step goes."""
        self.iterate.sums[:] = self.iterate.slopes.sum() / self.design.total_weight

    def size_of_terms(self) -> float:
        return super().size_of_terms() + (2 * self.null_objective) ** 0.5

    def hessian(self, columns: Indices) -> Hessian:
        whole = self.whole_hessian if len(columns) == self.design.n_columns else None
        return whole or GramHessian(self.design, columns)

    def gradient_of(self, columns: Indices) -> Floats:
        # A check does not read the columns that rest firmly at a bound.
        fresh = len(self.unscreened) == self.n_blocks or not self.iterate.penalty.bounded
        return self.gradient[columns] if fresh else self.iterate.gradient(columns)

    def gradient_after(self, columns: Indices, steps: Floats) -> Floats:
        design, iterate = self.design, self.iterate
        slopes, sums = iterate.slopes.copy(), iterate.sums + steps.T @ design.factors[columns]
        design.accumulate(columns, steps, slopes, weighted=True)
        return design.gradient(slopes, sums, design.all)

    def loss_gap(self, scale: float) -> float:
        return 0.0 if scale == 1 else (1 - scale) ** 2 * self.iterate.loss_value()

    def slopes_norm(self) -> float:
        return (2 * self.iterate.loss_value()) ** 0.5

    def projection_cost(self, columns: Indices) -> float:
        wide = len(columns) > max(prices.SMALL_FACTOR, self.design.n_rows)
        if wide and not self.iterate.penalty.least_value:
            return math.inf  # the fit is perfect, or nearly
        if self.factored is not None:
            return 0.0 if self.factored else math.inf
        cost = factor_cost(self.design, columns)
        # Without bounds, one factorisation serves every check.
        return cost if self.iterate.penalty.bounded or math.isinf(cost) else 0.0

    def inverse(self, columns: Indices) -> Inverse:
        if self._inverse is None or not np.array_equal(self._inverse[0], columns):
            self._inverse = columns, invert(self.hessian(columns))
        return self._inverse[1]

    def newton_steps(
        self, columns: Indices, pulls: Floats, search: Search, tilted: bool
    ) -> tuple[Floats, float]:
        """That cancel the `pulls`, and the cosine that they leave."""
        steps, cosine = np.zeros(pulls.shape), 0.0
        factored = math.isfinite(self.projection_cost(columns))
        for task, pull in enumerate(pulls.T if len(columns) else []):
            hessian = self.hessian(columns)
            lengths = np.sqrt(self.design.norms[columns]) * self.slopes_norm()
            trial = self.trial_iterations(columns) if factored else 0
            if (step := search.attempt(hessian, pull, lengths, trial)) is not None:
                steps[:, task] = step
                continue
            inverse = self.inverse(columns) if factored else None
            if inverse is not None and not tilted:
                # The gradient of the loss has no part in the null space.
                steps[:, task] = -inverse.off_null(inverse.solve(pull))
                continue
            steps[:, task], left = search.step(hessian, inverse, pull, lengths)
            cosine = max(cosine, left)
        return steps, cosine

    def project(self, columns: Indices, search: Search, tilt: Floats) -> Projection:
        pulls = self.gradient_of(columns) + tilt
        steps, cosine = self.newton_steps(columns, pulls, search, bool(tilt.any()))
        gain, gradient = abs(float(np.vdot(pulls, steps))) / 2, np.zeros(self.gradient.shape)
        if len(columns) < len(gradient):
            gradient = self.gradient_after(columns, steps)
        gradient[columns] = -tilt
        step = NewtonStep(columns, steps, np.zeros(self.iterate.penalty.n_tasks), gain)
        found = self.projection(step, gradient, cosine, float(np.vdot(tilt, steps)))
        return found._replace(null=self._inverse[1].null) if cosine and self._inverse else found

    def projection(
        self, step: NewtonStep, gradient: Floats, cosine: float, rise: float = 0.0
    ) -> Projection:
        """`rise` is the step's product with the tilt."""

        def loss_gap(s: float) -> float:
            return self.loss_gap(s) + s * (2 - s) * step.gain + s * (1 - s) * rise

        return Projection(step, gradient, loss_gap, cosine)
