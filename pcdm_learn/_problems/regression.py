"""Penalised least squares: ``½ Σ wⱼ (yⱼ - aⱼᵀx - b)² + penalty(x)``."""

from __future__ import annotations

import numpy as np

from .._data.design import Design
from .._solution import Solution
from .._solver.gram_steps import gram_twin
from .._solver.inverses import Inverse, invert
from .._solver.iterate import QuadraticIterate
from .._solver.penalty import Penalty
from .._typing import Floats, Indices
from .primal import PrimalProblem

MOST_PROJECTED = 2000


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


class Regression(PrimalProblem):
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
        self.start_at(start)
        self._projected: tuple[Indices, Inverse] | None = None

    def solution(self) -> Solution:
        coef, means = self.coefficients(), self.design.means
        intercept = self.target_means - (0.0 if means is None else means @ self.iterate.x)
        return (
            Solution(coef[0], float(intercept[0])) if len(coef) == 1 else Solution(coef, intercept)
        )

    def dual_point(self) -> tuple[Floats, Floats]:
        """The residual, less its projection on the unpenalised columns of a penalised problem."""
        iterate, design, penalty = self.iterate, self.design, self.iterate.penalty
        point, flat = (iterate.slopes, iterate.sums), penalty.flat
        if not 0 < len(flat) < min(design.n_columns, MOST_PROJECTED + 1):
            return point
        gradient = iterate.gradient(flat)
        # A coordinate held at a bound may keep its gradient, unless the projection turns it.
        chosen = (iterate.x[flat] != 0).any(axis=1) | (not penalty.bounded)
        remaining = gradient
        while True:
            chosen = chosen | penalty.along_rays(remaining, flat).any(axis=1)
            if not chosen.any():
                return point
            columns = flat[chosen]
            steps = -np.column_stack([*map(self._inverse_gram(columns), gradient[chosen].T)])
            if not penalty.bounded:
                self.exact_step = columns, steps
            point = iterate.slopes.copy(), iterate.sums + steps.T @ design.factors[columns]
            design.accumulate(columns, steps, point[0], weighted=True)
            if chosen.all():
                return point
            remaining = design.gradient(*point, flat)
            if not penalty.along_rays(remaining, flat)[~chosen].any():
                return point

    def _inverse_gram(self, columns: Indices) -> Inverse:
        if self._projected is None or not np.array_equal(self._projected[0], columns):
            self._projected = columns, invert(self.design.take(columns), np.zeros(1))[0]
        return self._projected[1]

    def loss_gap(self, point: tuple[Floats, Floats], scale: float) -> float:
        iterate = self.iterate
        if point[0] is iterate.slopes:
            return 0.0 if scale == 1 else (1 - scale) ** 2 * iterate.loss_value()
        differences = scale * point[0] - iterate.slopes, scale * point[1] - iterate.sums
        return 0.5 * self.design.square(*differences)


class GramRegression(Regression):
    """The same problem with nothing unpenalised, whose checks too never read X again."""

    def __init__(self, source: Regression) -> None:
        vars(self).update(vars(source))
        self.iterate = gram_twin(source.iterate, source.design.all)

    def update_gradient(self, slopes: Floats, sums: Floats) -> None:
        self.gradient = slopes.T.copy()
        self.note_pressures(self.blocks.all)
