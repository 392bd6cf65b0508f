"""The classes' models under a penalty on single coefficients, each solved on its active set.

Only a shift v of all classes ties them together. It changes no loss, so with Hₖ for each class's
Hessian, a move d costs only the least ``Σ (dₖ - v)ᵀ Hₖ (dₖ - v) / 2``.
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
from .mixed_norm import MixedNorm


class ClassNorm(MixedNorm):
    def __init__(self, problem: SmoothProblem) -> None:
        super().__init__(problem)
        self.quadratics: list[Quadratic] = []
        self.shift = ShiftNewton(problem.costs)

    def renew(self, curvature: Curvature, count: int) -> None:
        self.quadratics = []  # frees the old ones first
        super().renew(curvature, count)
        self.quadratics = [Quadratic(hessian) for hessian in self.hessians]
        self.shift.renew(reduce(np.add, self.hessians))

    def solve_model(
        self, terms: Floats, start: Floats, goal: float, ahead: Floats, change: Floats
    ) -> Floats:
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

    def subgradient(self, x: Floats, gradient: Floats) -> Floats:
        (l1, l2, linear, lower, upper), x = self.problem.terms.T, x.ravel()
        smooth = gradient.ravel() + l2 * x + linear
        least = np.where(x <= lower, -np.inf, np.where(x > 0, l1, -l1))
        most = np.where(x >= upper, np.inf, np.where(x < 0, -l1, l1))
        return smooth + np.clip(-smooth, least, most)
