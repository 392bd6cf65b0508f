"""L2 logistic regression through its dual, whose blocks are the samples."""

from __future__ import annotations

import math

import numpy as np

from .._core.entropy_prox import EntropyProx, SimplexProx
from .._data.blocks import Blocks
from .._data.data import Data
from .._data.design import dual_design
from .._solution import Solution
from .._solver.engine import Engine
from .._solver.iterate import QuadraticIterate
from .._solver.margins import LogLoss, Softmax
from .._solver.method import EngineMethod
from .._solver.penalty import Penalty
from .._solver.problem import Certificate, Problem
from .._typing import EPSILON, Floats, Indices

INTERCEPT_SHARE = 0.1  # the constant feature's share of a sample's squared norm


def classes_solution(coef: Floats, intercept: Floats) -> Solution:
    """Only the differences of several classes' intercepts matter; they are made to sum to 0."""
    if len(coef) == 1:
        return Solution(coef[0], float(intercept[0]))
    return Solution(coef, intercept - intercept.mean())


def null_model(loss: LogLoss, intercept: bool) -> tuple[Floats | float, float]:
    """The intercept and the loss of the best model without coefficients."""
    totals = loss.class_weights
    constant = loss.best_constant() * intercept
    shares = totals / totals.sum() if intercept else np.full(len(totals), 1 / len(totals))
    return constant if len(constant) > 1 else float(constant[0]), float(-totals @ np.log(shares))


class Entropy(Penalty):
    """The loss's conjugate, at minus the dual variables over C. Always on all samples."""

    def __init__(self, loss: LogLoss, C: float) -> None:
        self.loss, self.C = loss, C
        blocks, costs = Blocks(len(loss.weights)), C * loss.weights
        if isinstance(loss, Softmax):
            super().__init__(blocks, loss.n_tasks)
            self.prox = SimplexProx(self.table, loss.n_tasks, costs, loss.codes)
            self.prox_cost = 3.0
        else:
            ends = costs * loss.targets
            super().__init__(blocks, lower=np.minimum(ends, 0), upper=np.maximum(ends, 0))
            self.prox = EntropyProx(self.table)

    def value(self, blocks: Indices, x: Floats) -> float:
        return self.C * self.loss.conjugate(x.T / -self.C)


class DualLogistic(Problem):
    """The steps minimise ``½‖Xᵀa‖² + entropy(a)``, and W = Xᵀa.

    A free intercept is the multiplier of the constraint Σa = 0. A constant feature adds the
    square of Σa, and `move_intercept` is the update of the method of multipliers.
    """

    def __init__(
        self, X: Data, loss: LogLoss, C: float, intercept: bool, start: Solution | None
    ) -> None:
        self.loss, self.C = loss, C
        self.constant = math.sqrt(INTERCEPT_SHARE * X.samples.squares.mean()) * intercept
        design, x = dual_design(X, self.constant), np.zeros((X.shape[0], loss.n_tasks))
        vectors = np.zeros((loss.n_tasks, X.shape[1]))
        super().__init__(QuadraticIterate(design, Entropy(loss, C), x, vectors))
        self.null_intercept, null_loss = null_model(loss, intercept)
        self.null_objective = C * null_loss
        constant = loss.best_constant() if start is None else np.atleast_1d(start.intercept)
        if start is not None:
            margins = design.correlate(np.atleast_2d(start.coef), design.all) + constant * intercept
            self._start_from(-C * loss.slopes(margins.T).T)
        if intercept:
            self.iterate.base_sums[:, 0] = constant / self.constant - self.iterate.sums[:, 0]
            self.iterate.sums += self.iterate.base_sums

    def _start_from(self, x: Floats) -> None:
        """The dual point that W implies magnifies its errors, so shrink it while that helps."""
        iterate = self.iterate
        iterate.restart_at(x)
        size, best = iterate.loss_value(), (0.0, 0.0)
        for scale in 0.5 ** np.arange(8):
            best = min(
                best, (scale**2 * size + iterate.penalty.value(self.blocks.all, scale * x), scale)
            )
        iterate.restart_at(best[1] * x)

    def move_intercept(self) -> None:
        if self.constant:
            step = self.constant * self.iterate.x.sum(axis=0)[:, None]
            self.iterate.base_sums += step
            self.iterate.sums += step

    def certify(self, tol: float) -> Certificate:
        self.refresh()
        iterate, design, loss = self.iterate, self.design, self.loss
        if iterate.slopes.any():
            self.gradient = iterate.gradient(design.all)
        else:
            self.gradient[:] = self.constant * iterate.sums.sum(axis=1)
        size = 0.5 * float(np.vdot(iterate.slopes, iterate.slopes))
        objective = size + self.C * loss.value(np.ascontiguousarray(self.gradient.T))
        x = iterate.x
        if self.constant and x.any():
            x, coef = -loss.balance(-x.T).T, iterate.slopes.copy()
            design.accumulate(design.all, x - iterate.x, coef, weighted=False)
            size = 0.5 * float(np.vdot(coef, coef))
        descent = size + iterate.penalty.value(self.blocks.all, x)
        gap = objective + descent
        self.last = Certificate(objective, gap, gap, descent, 2)
        return self.last

    def rounding_ratio(self) -> float:
        return self.last.gap / (4 * EPSILON * self.last.objective)

    def solution(self) -> Solution:
        intercept = self.constant * self.iterate.sums.sum(axis=1)
        return classes_solution(self.iterate.slopes.copy(), intercept)


class DualPasses(EngineMethod):
    """No sample ever rests, so this is plain passes, with a check when the gap should be met."""

    problem: DualLogistic

    def __init__(self, problem: DualLogistic, engine: Engine) -> None:
        super().__init__(problem, engine)
        engine.focus(problem.iterate, problem.blocks.all)
        self.movement: float | None = None

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        # The gap is in proportion to a pass's movement, by a factor that the checks measure.
        engine, end = self.engine, self.engine.updates + budget
        goal = (
            0.3 * target
            if self.movement is None
            else 0.8 * target * self.movement / max(certificate.gap, 1e-300)
        )
        for _ in range(30):
            self.movement = engine.sweep(min(self.problem.n_blocks, end - engine.updates))
            if math.isfinite(self.movement):
                self.problem.move_intercept()
            if (
                self.movement <= max(goal, 1e-3 * EPSILON * certificate.objective)
                or engine.updates >= end
            ):
                return
