"""The loss as interior points see it: a gradient and a Hessian, at a point of their own."""

from __future__ import annotations

import numpy as np

from .._data.hessian import GramHessian
from .._data.sides import reweighted
from .._models.iterate import MarginIterate
from .._models.problem import BlockProblem
from .._typing import EPSILON, Floats
from .curvature_floor import LEAST_SHARE
from .quadratic_model import QuadraticModel


class QuadraticLoss:
    """It begins at the problem's point."""

    bends = False  # whether the Hessian changes
    intercept_step = 0.0

    def __init__(self, problem: BlockProblem) -> None:
        self.hessian = GramHessian(problem.design, problem.design.all)
        self.gradient = problem.iterate.gradient(problem.design.all)[:, 0].copy()

    def follow(self, move: Floats, length: float) -> float:
        """Go along a move, as far as `length` if the Hessian holds. Return how far."""
        self.gradient += length * self.hessian.times(move)
        return length


class MarginLoss(QuadraticLoss):
    """A free intercept takes its Newton step beside each move."""

    bends = True

    def __init__(self, problem: BlockProblem) -> None:
        assert isinstance(problem.iterate, MarginIterate)
        self.problem, self.loss, self.all = problem, problem.iterate.loss, problem.design.all
        self.measure(problem.iterate.vectors.copy(), problem.iterate.loss_value())

    def measure(self, margins: Floats, value: float) -> None:
        problem, loss = self.problem, self.loss
        self.margins, self.value, self.slopes = margins, value, loss.slopes(margins)
        least = LEAST_SHARE * np.abs(self.slopes) + 1e-100 * loss.weights
        self.curvatures = np.maximum(loss.curvatures(margins), least)[0]
        design = reweighted(problem.design, self.curvatures, self.all, problem.free_intercept)
        x = np.zeros(problem.iterate.x.shape)
        self.model = QuadraticModel(design, problem.iterate.penalty, x, self.slopes[0])
        self.hessian = GramHessian(design, self.all)
        self.gradient = self.model.iterate.gradient(self.all)[:, 0]

    def follow(self, move: Floats, length: float) -> float:
        moves, _ = self.problem.design.image(self.all, move[:, None], weighted=False)
        self.model.iterate.move_to(self.all, move[:, None])
        moves += (intercept_step := self.model.intercept_step())
        slope, bend = np.vdot(self.slopes, moves), np.vdot(moves, self.curvatures * moves)
        for _ in range(60):
            value = self.loss.value(margins := self.margins + length * moves)
            # It may bend twice as much as the Hessian says.
            if value <= self.value * (1 + 16 * EPSILON) + length * slope + length**2 * bend:
                self.intercept_step += length * intercept_step
                self.measure(margins, value)
                return length
            length /= 2
        return 0.0
