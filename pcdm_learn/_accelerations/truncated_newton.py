"""Newton's step by a few conjugate gradients, while the Hessian is not worth factoring.

On short sparse rows a product with the Hessian costs a fraction of a quasi-Newton step, and gains
about as much. It needs no loss and no line search, and skips the rows without curvature.
"""

from __future__ import annotations

import numpy as np

from .. import _prices as prices
from .._data.conjugate_gradients import ConjugateGradients
from .._typing import Floats, Indices
from .curvature import Curvature


class TruncatedNewton:
    """For one task and a penalty without kinks. `heavy` columns get a last step of their own."""

    solver: ConjugateGradients | None = None

    def __init__(self, curvature: Curvature, heavy: Indices) -> None:
        self.curvature, self.problem, self.heavy = curvature, curvature.problem, heavy
        self.iterations, self.share = 0, 1.0  # of the last step; and of the rows that they read

    def renew(self) -> ConjugateGradients:
        weights, l2 = self.curvature.weights(), self.problem.l2[:, 0].copy()
        self.share = np.count_nonzero(weights != 0) / len(weights)
        kept = self.solver if self.iterations <= prices.FEW_ITERATIONS else None
        diagonal = kept.preconditioner if kept else self.curvature.diagonal(weights)
        return ConjugateGradients(self.problem.table.bend(weights, l2), diagonal)

    def propose(self, gap: float, most: int) -> Floats:
        """A move of `most` iterations at most, or of those that the model needs for this `gap`."""
        problem, l2 = self.problem, self.problem.l2[:, 0]
        exact = problem.model.loss.quadratic
        self.solver = self.solver if exact and self.solver else self.renew()
        move, gradient = np.zeros(len(l2)), problem.gradient[:, 0] + l2 * problem.x[:, 0]
        units = np.divide(0.5, l2, out=np.zeros(len(l2)), where=l2 > 0)
        units[self.heavy], total, self.iterations = 0.0, 0.0, 0
        for gain in self.solver.gains(move, gradient, most):
            total, self.iterations = total + gain, self.iterations + 1
            # Nash's rule: what is left of the model is not worth trusting it for.
            spent = not exact and self.iterations * gain <= prices.TRUNCATION * total
            if spent or (units * gradient) @ gradient <= gap:
                break
        return move[:, None]
