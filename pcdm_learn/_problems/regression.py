"""Penalised least squares: ``½ Σ wⱼ (yⱼ - aⱼᵀx - b)² + penalty(x)``."""

from __future__ import annotations

import math

import numpy as np

from .._data.design import Design
from .._data.hessian import SMALL_FACTOR, GramHessian, Hessian, factor_cost
from .._data.inverse import Inverse, invert
from .._solution import Solution
from .._solver.gram_steps import gram_twin
from .._solver.iterate import QuadraticIterate
from .._solver.penalty import Penalty
from .._solver.problem import NewtonStep
from .._typing import Floats, Indices
from .primal import PrimalProblem
from .unpenalised import Projection, newton_step


def centre_targets(targets: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """Return the rows of `targets` less their means, and the means. A constant row gives zeros."""
    anchors = targets[:, 0 if weights is None else weights.argmax(), None]
    centred = targets - anchors
    means = (
        centred.sum(axis=1) / centred.shape[1]
        if weights is None
        else centred @ weights / weights.sum()
    )
    return centred - means[:, None], means + anchors[:, 0]


class SquaredLoss(PrimalProblem):
    """The dual point of half a squared residual, wherever its rows are."""

    _inverse: tuple[Indices, Inverse] | None = None

    def hessian(self, columns: Indices) -> Hessian:
        return GramHessian(self.design, columns)

    def gradient_of(self, columns: Indices) -> Floats:
        # A check does not read the columns that rest firmly at a bound.
        fresh = len(self.suspects) == self.n_blocks or not self.iterate.penalty.bounded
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
        if len(columns) > max(SMALL_FACTOR, self.design.n_rows):
            return math.inf
        cost = factor_cost(self.design, columns)
        # Without bounds, one factorisation serves every check.
        return cost if self.iterate.penalty.bounded or math.isinf(cost) else 0.0

    def inverse(self, columns: Indices) -> Inverse:
        if self._inverse is None or not np.array_equal(self._inverse[0], columns):
            self._inverse = columns, invert(self.hessian(columns))
        return self._inverse[1]

    def project(self, columns: Indices, enough: float) -> Projection:
        pulls, cosine = self.pulls(self.gradient_of(columns), columns), 0.0
        steps, factored = np.zeros(pulls.shape), math.isfinite(self.projection_cost(columns))
        for task, pull in enumerate(pulls.T if len(columns) else []):
            inverse = self.inverse(columns) if factored else None
            if inverse is not None and self.least_objective == 0:
                # The gradient of the loss has no part in the null space.
                steps[:, task] = -inverse.off_null(inverse.solve(pull))
                continue
            lengths = np.sqrt(self.design.norms[columns]) * self.slopes_norm()
            steps[:, task], left = newton_step(
                self.hessian(columns), inverse, pull, lengths, enough
            )
            cosine = max(cosine, left)
        gain, gradient = abs(float(np.vdot(pulls, steps))) / 2, np.zeros(self.gradient.shape)
        if len(columns) < len(gradient):
            gradient = self.gradient_after(columns, steps)
            gradient[columns] = 0.0
        step = NewtonStep(columns, steps, np.zeros(self.iterate.penalty.n_tasks), gain)
        return Projection(step, gradient, lambda s: self.loss_gap(s) + s * (2 - s) * gain, cosine)


class Regression(SquaredLoss):
    """`targets` has one row a task. A centred design makes the intercept optimal at every x."""

    def __init__(
        self,
        design: Design,
        targets: Floats,
        penalty: Penalty,
        start: Floats | None = None,
        unit: float = 1.0,
    ) -> None:
        self.unit, self.target_means = unit, np.zeros(len(targets))
        if design.means is not None:
            targets, self.target_means = centre_targets(targets, design.weights)
        slopes = np.ascontiguousarray(
            -targets if design.weights is None else -targets * design.weights
        )
        x = np.zeros((design.n_columns, len(targets)))
        super().__init__(QuadraticIterate(design, penalty, x, slopes))
        self.null_objective = self.iterate.loss_value()
        self.null_intercept = self.target_means if len(targets) > 1 else self.target_means[0]
        self.start_at(start)

    def solution(self) -> Solution:
        coef, means = self.coefficients(), self.design.means
        intercept = self.target_means - (0.0 if means is None else means @ self.iterate.x)
        return (
            Solution(coef[0], float(intercept[0])) if len(coef) == 1 else Solution(coef, intercept)
        )


class GramRegression(Regression):
    """The same problem with nothing unpenalised, whose checks too never read X again."""

    def __init__(self, source: Regression) -> None:
        vars(self).update(vars(source))
        self.iterate = gram_twin(source.iterate, source.design.all)

    def update_gradient(self, slopes: Floats, sums: Floats) -> None:
        self.gradient = slopes.T.copy()
        self.note_pressures(self.blocks.all)
