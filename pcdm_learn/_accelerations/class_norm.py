"""The norm of a quasi-Newton step for many classes under a penalty with kinks.

Each class has its own block Hₖ of the Hessian, and so a small model of its own. Two things tie
them together. A shift v of all classes changes no loss, so a move d costs only the least
``Σ (dₖ - v)ᵀ Hₖ (dₖ - v) / 2``. And the last few steps show what else the blocks leave out.
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from .. import _prices as prices
from .._core.quadratic import Quadratic
from .._models.table import SmoothProblem
from .._threads import for_each
from .._typing import Floats
from .class_shift import ShiftNewton, best_shifted
from .curvature import Curvature
from .norms import KinkedNorm


class ClassNorm(KinkedNorm):
    """`pairs` are moves, each with the change of the loss's gradient and of the subgradient."""

    whole = False

    def __init__(self, problem: SmoothProblem) -> None:
        super().__init__(problem)
        self.hessians: list[Floats] = []
        self.quadratics: list[Quadratic] = []
        self.shift = ShiftNewton(problem.costs)

    def renew(self, curvature: Curvature, count: int) -> None:
        self.hessians, self.quadratics = [], []  # frees the old ones first
        problem, weights = self.problem, curvature.of_classes()
        if problem.x[: problem.n_blocks].any():  # see `curvature_floor`
            weights = np.maximum(weights, prices.CURVATURE_FLOOR * np.abs(problem.slopes))
            self.hessians = [curvature.gram(own, count, float) for own in weights]
        else:  # the classes differ only in size
            shared = curvature.gram(weights.sum(axis=0), count, float)
            self.hessians = [share * shared for share in weights.sum(axis=1) / weights.sum()]
        added = (max(self.damping, 1e-20) * self.largest).reshape(problem.x.shape).T
        for hessian, diagonal in zip(self.hessians, added, strict=True):
            hessian.ravel()[:: len(hessian) + 1] += diagonal
        self.quadratics = [Quadratic(hessian) for hessian in self.hessians]
        self.shift.renew(reduce(np.add, self.hessians))

    def minimise(self, terms: Floats, start: Floats, goal: float) -> Floats:
        if self.pairs:
            end = self.solve_model(terms, start, goal, *self.extrapolation())
            if np.vdot(self.problem.gradient, end - start) + self.rise(terms, start, end) < 0:
                return end
            self.pairs.clear()
        return self.solve_model(terms, start, goal, *np.zeros((2, len(start))))

    def extrapolation(self) -> tuple[Floats, Floats]:
        """The best mixture of the last moves, were the subgradient linear along them, as in
        Anderson's method; and how that changes the loss's gradient."""
        problem, (moves, changes, turns) = self.problem, np.stack(self.pairs, axis=1)
        products = moves @ turns.T
        scales = products.diagonal() ** -0.5
        values, vectors = np.linalg.eigh((products + products.T) * np.outer(scales, scales / 2))
        kept = values > prices.LEAST_MIXTURE * values[-1]
        directions = scales[:, None] * vectors[:, kept] / np.sqrt(values[kept])
        slopes = moves @ _least_subgradient(problem.terms, problem.x, problem.gradient)
        shares = -directions @ (slopes @ directions)
        return shares @ moves, shares @ changes

    def solve_model(
        self, terms: Floats, start: Floats, goal: float, ahead: Floats, change: Floats
    ) -> Floats:
        """The one about the point `ahead` of the start, whose gradient differs by `change`."""
        problem, quadratics = self.problem, self.quadratics
        (width, count), lanes = problem.x.shape, min(problem.table.lanes, len(quadratics))
        tables = terms.reshape(width, count, -1).transpose(1, 0, 2).copy()
        x, gradients, ahead = (
            each.reshape(width, count).T.copy()
            for each in (start, problem.gradient.ravel() + change, ahead)
        )

        def move_centres(moves: Floats) -> Floats:
            each = np.broadcast_to(moves, x.shape)

            def solve(k: int) -> None:
                gradients[k] -= self.hessians[k] @ each[k]
                quadratics[k].minimise(
                    tables[k], x[k], gradients[k], goal / count, prices.MODEL_ROUNDS
                )

            for_each(solve, count, lanes)
            return gradients.sum(axis=0)

        def followed() -> Floats:
            few = min(lanes, max(2, prices.LARGEST_SPAN**2 // (3 * width**2)))  # for memory
            parts = np.zeros((few, width, width))

            def add(lane: int) -> None:
                for k in range(lane, count, few):
                    root = quadratics[k].followed(tables[k], x[k])
                    parts[lane] += root @ root.T

            for_each(add, few, few)
            return parts.sum(axis=0)

        self.shift.settle(move_centres(ahead), move_centres, followed)
        if terms is problem.terms:  # and not about x
            features = slice(problem.n_blocks)
            x.T[features] = best_shifted(x.T[features], tables[0, features].T[:, :, None])
        return x.T.ravel()

    def learn(self, move: Floats, change: Floats) -> None:
        terms, x, gradient = self.problem.terms, self.problem.x, self.problem.gradient
        turn = _least_subgradient(terms, x, gradient)
        turn -= _least_subgradient(terms, x - move, gradient - change)
        if np.vdot(move, turn) > 1e-300:
            self.pairs.append(np.array([move.ravel(), change.ravel(), turn]))


def _least_subgradient(terms: Floats, x: Floats, gradient: Floats) -> Floats:
    """Of the objective, whose loss has this `gradient`."""
    (l1, l2, linear, lower, upper), x = terms.T, x.ravel()
    smooth = gradient.ravel() + l2 * x + linear
    least = np.where(x <= lower, -np.inf, np.where(x > 0, l1, -l1))
    most = np.where(x >= upper, np.inf, np.where(x < 0, -l1, l1))
    return smooth + np.clip(-smooth, least, most)
