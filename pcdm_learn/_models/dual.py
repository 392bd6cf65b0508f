"""``α‖w‖² / 2 + Σ lossᵢ(wᵀxᵢ)``, solved through its dual, whose blocks are the samples."""

from __future__ import annotations

import numpy as np

from .._core import overlaps
from .._data.design import Design
from .._solution import Solution
from .._typing import Floats
from .iterate import QuadraticIterate
from .losses.squared import SquaredLoss
from .model import Model
from .obstacles import Obstacle, large_feature
from .problem import BlockProblem, Certificate


class DualProblem(BlockProblem):
    """The steps minimise ``F(a) = ½‖Xᵀa‖² + Σ lossᵢ*(-αaᵢ) / α``, and w = Xᵀa.

    The conjugates are the penalty, and the gradient holds the predictions Xw. The gap
    P(w) / α + F(a) is the sum of the samples' Fenchel-Young gaps, so a sample at rest adds none.
    An intercept comes from centring the design, or is the weight of its constant feature.
    """

    on_samples = True

    def __init__(self, model: Model, design: Design) -> None:
        loss, self.alpha, self.target_mean = model.loss, model.penalty.ridge or 1.0, 0.0
        if design.means is not None and isinstance(loss, SquaredLoss):
            loss, (self.target_mean,) = loss.centred()
        x = np.zeros((design.n_columns, loss.n_tasks))
        w = np.zeros((loss.n_tasks, design.n_rows), order="C" if design.dense else "F")
        super().__init__(model, QuadraticIterate(design, loss.dual_penalty(self.alpha), x, w))
        self.loss, self.unit, self.iterate.dual = loss, model.unit * self.alpha, True
        self.null_intercept, self.null_objective = self.null_model()
        self.null_objective /= self.alpha

    def null_model(self) -> tuple[Floats | float, float]:
        return self.target_mean, self.loss.value(np.zeros((1, self.n_blocks)))

    def predictions(self, coef: Floats) -> Floats:
        design = self.design
        offset = 0.0 if design.means is None else design.means @ coef
        return design.correlate(np.atleast_2d(coef), design.all) - offset

    def restart_at(self, x: Floats) -> None:
        self.iterate.restart_at(x)

    def start_from(self, start: Solution) -> None:
        """At the dual variables given, or the best multiple of those that a ridge's w implies."""
        if start.dual is not None:
            self.restart_at(self.iterate.penalty.clip(start.dual[:, None]))
            return
        targets = self.loss.targets.reshape(-1, 1)
        residual = targets - self.predictions(start.coef)
        self.restart_at(x := self.loss.weights[:, None] * residual)
        curvature = 2 * self.iterate.loss_value() + self.alpha * np.vdot(residual, x)
        self.restart_at(x * (np.vdot(targets, x) / curvature if curvature else 0.0))

    def balance(self) -> None:
        """Make the variables of a centred design sum to zero, as they do at the optimum. That
        leaves w as it is, so only the penalty leads the steps there, and slowly."""
        iterate, means = self.iterate, self.design.means
        if means is not None:
            excess = iterate.x.sum()
            steps = self.loss.weights * (-excess / self.loss.weights.sum())
            iterate.x[:, 0] += steps
            iterate.vectors -= excess * means
            iterate.sums += steps @ self.design.factors

    def certify(self, tol: float) -> Certificate:
        self.refresh()
        self.measure()
        iterate, penalty = self.iterate, self.iterate.penalty
        gap = penalty.fenchel_gap(self.violators, iterate.x, self.gradient, 1.0)
        descent = iterate.value(self.blocks.all)
        return Certificate(gap - descent, gap, gap, descent, 2 if penalty.has_l2 else 1)

    def solution(self) -> Solution:
        iterate, means = self.iterate, self.design.means
        coef, dual = iterate.slopes[0].copy(), iterate.x[:, 0].copy()
        if means is None:
            return Solution(coef, float(iterate.sums[0] @ self.design.factors[0]), dual)
        coef -= iterate.sums[0, 0] * means
        return Solution(coef, float(self.target_mean - means @ coef))

    def obstacle(self) -> Obstacle:
        squares = overlaps.row_sums(self.design.columns, self.design.all, None, True, 1)
        return large_feature(squares / self.n_blocks)
