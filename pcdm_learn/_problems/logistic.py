"""Logistic regression: ``C Σ wⱼ log-loss + ρ‖W‖₁ + (1 - ρ) ‖W‖² / 2``, with a free intercept."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .._data.blocks import Blocks
from .._data.data import Data, with_ones
from .._data.design import Design, primal_design, side_design, uncentred
from .._solution import Solution
from .._solver.fit import EngineFor, with_method
from .._solver.margins import Logistic, LogLoss, Softmax
from .._solver.method import Method
from .._solver.multinomial import MultinomialNewton
from .._solver.newton import Newton
from .._solver.options import Options
from .._solver.penalty import Penalty
from .._solver.problem import Problem
from .._typing import Floats, Indices
from .dual_logistic import DualLogistic, DualPasses, classes_solution, null_model
from .margin import MarginProblem

DUAL_CONDITION = 25  # C times a sample's norm and curvature, up to which the dual is fast


class PrimalLogistic(MarginProblem):
    """The solver works on the objective over C. A free intercept is either the last column,
    for steps that the user has specified, or else the offset that Newton's method moves."""

    loss: LogLoss

    def __init__(
        self,
        design: Design,
        loss: LogLoss,
        C: float,
        l1_ratio: float,
        intercept: str | None,
        start: Solution | None,
    ) -> None:
        self.intercept, self.unit = intercept, C if math.isfinite(C) else 1.0
        self.n_features = design.n_columns - (intercept == "column")
        shifts = design.columns.shifts
        self.shifts = np.zeros(self.n_features) if shifts is None else shifts[: self.n_features]
        x, constant = np.zeros((design.n_columns, loss.n_tasks)), np.zeros(loss.n_tasks)
        if start is not None:
            x[: self.n_features] = np.atleast_2d(start.coef).T
            if intercept:
                constant = start.intercept + self.shifts @ x[: self.n_features]
        elif intercept:
            constant = loss.best_constant()
        strengths: Floats | float = 1 / C
        if intercept == "column":
            x[-1], constant = constant, 0 * constant
            strengths = np.repeat(np.arange(len(x)) < self.n_features, loss.n_tasks) / C
        l1, l2 = strengths * l1_ratio, strengths * (1 - l1_ratio)
        penalty = Penalty(Blocks(len(x)), loss.n_tasks, l1=l1, l2=l2)
        offsets = np.zeros((loss.n_tasks, design.n_rows)) + constant[:, None]
        super().__init__(design, loss, penalty, offsets, x if x.any() else None)
        self.free_intercept = intercept == "offset"
        self.null_intercept, self.null_objective = null_model(loss, bool(intercept))

    def dual_point(self) -> Floats:
        return self.loss.balance(self.iterate.slopes) if self.intercept else self.iterate.slopes

    def measure(self) -> None:
        super().measure()
        iterate, flat = self.iterate, self.iterate.penalty.flat
        if self.intercept == "column":
            # The dual point hides how far the intercept is from optimal.
            true = self.gradient.copy()
            true[flat] = iterate.gradient(flat)
            self.pressures = iterate.penalty.pressures(self.suspects, iterate.x, true)

    def rounding_ratio(self) -> float:
        slopes = self.iterate.slopes
        imbalance = np.abs(slopes.sum(axis=1)).max() / max(np.abs(slopes).sum(), 1e-300)
        return max(super().rounding_ratio(), imbalance / 1e-14 if self.intercept else 0.0)

    def solution(self) -> Solution:
        x = self.iterate.x
        coef = x[: self.n_features].T.copy()
        constant = x[-1] if self.intercept == "column" else self.iterate.base[:, 0]
        return classes_solution(coef, constant - coef @ self.shifts)


class LogisticRegression:
    """Poses the problem of each C on the side that suits the data."""

    def __init__(
        self,
        X: Data,
        codes: Indices,
        n_classes: int,
        weights: Floats | None,
        intercept: bool,
        options: Options,
    ) -> None:
        self.X, self.weights, self.intercept = X, weights, intercept
        self.automatic = options.automatic
        self.loss: LogLoss = (
            Logistic(2.0 * codes - 1, weights)
            if n_classes == 2
            else Softmax(codes, n_classes, weights)
        )

    @cached_property
    def primal(self) -> Design:
        if not self.intercept:
            return primal_design(self.X, self.weights)
        if self.automatic:
            return uncentred(primal_design(self.X, self.weights, centre=True))
        side = with_ones(self.X.features)
        return uncentred(side_design(side, self.weights, centre=True), ones_last=True)

    def _prefers_dual(self, C: float) -> bool:
        n_samples, n_features = self.X.shape
        norm = self.X.stored.squares.sum() / n_samples * self.loss.weights.mean()
        wide = n_features > max(1000, n_samples / 20)
        return wide and 0 < C * norm * self.loss.curvature <= DUAL_CONDITION

    def pose(
        self,
        C: float,
        l1_ratio: float,
        start: Solution | None,
        engine_for: EngineFor,
    ) -> tuple[Problem, Method]:
        if self.automatic and l1_ratio == 0 and self._prefers_dual(C):
            dual = DualLogistic(self.X, self.loss, C, self.intercept, start)
            return dual, DualPasses(dual, engine_for(dual))
        intercept = None if not self.intercept else "offset" if self.automatic else "column"
        problem = PrimalLogistic(self.primal, self.loss, C, l1_ratio, intercept, start)
        if not self.automatic:
            return with_method(problem, engine_for)
        newton = Newton if self.loss.n_tasks == 1 else MultinomialNewton
        return problem, newton(problem, engine_for(problem), self.intercept)
