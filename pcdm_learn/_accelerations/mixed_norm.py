"""The norm of a quasi-Newton step for many classes under a penalty with kinks.

Each class has its own block of the Hessian, and the last few steps show what those leave out.
"""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from .. import _prices as prices
from .._models.table import SmoothProblem
from .._typing import Floats
from .curvature import Curvature
from .norms import KinkedNorm


class MixedNorm(KinkedNorm):
    """`pairs` are moves, each with the change of the loss's gradient and of the subgradient."""

    whole = False

    def __init__(self, problem: SmoothProblem) -> None:
        super().__init__(problem)
        self.hessians: list[Floats] = []

    @abstractmethod
    def solve_model(
        self, terms: Floats, start: Floats, goal: float, ahead: Floats, change: Floats
    ) -> Floats:
        """The one about the point `ahead` of the start, whose gradient differs by `change`."""

    @abstractmethod
    def subgradient(self, x: Floats, gradient: Floats) -> Floats:
        """The objective's least, as a vector, where the loss has this `gradient`."""

    def renew(self, curvature: Curvature, count: int) -> None:
        self.hessians = []  # frees the old ones first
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
        slopes = moves @ self.subgradient(problem.x, problem.gradient)
        shares = -directions @ (slopes @ directions)
        return shares @ moves, shares @ changes

    def learn(self, move: Floats, change: Floats) -> None:
        x, gradient = self.problem.x, self.problem.gradient
        turn = self.subgradient(x, gradient) - self.subgradient(x - move, gradient - change)
        if np.vdot(move, turn) > 1e-300:
            self.pairs.append(np.array([move.ravel(), change.ravel(), turn]))
