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


def is_spent(iterations: int, last_gain: float, total_gain: float) -> bool:
    """Nash's rule: what is left of a quadratic model is not worth trusting it for."""
    return iterations * last_gain <= prices.TRUNCATION * total_gain


class TruncatedNewton:
    """For one task and a penalty without kinks. `heavy` columns get a last step of their own."""

    solver: ConjugateGradients | None = None
    count = 0  # of its steps

    def __init__(self, curvature: Curvature, heavy: Indices) -> None:
        self.curvature, self.problem, self.heavy = curvature, curvature.problem, heavy
        self.exact = self.problem.model.loss.quadratic  # whether one model serves to the end
        self.iterations, self.product = 0, 0.0  # of the last step; and the work of each
        self.age = 0.0  # the passes over X since the preconditioner was measured

    def renew(self) -> ConjugateGradients:
        table, weights, l2 = self.problem.table, self.curvature.weights(), self.problem.l2[:, 0]
        self.share = np.count_nonzero(weights != 0) / len(weights)
        self.product = prices.product_cost(*table.X.shape, table.X.n_entries, self.share)
        if self.solver and self.age < prices.PRECONDITIONER_PASSES:
            solve = self.solver.precondition
        else:
            lasting = self.exact or self.solver
            coupled = prices.coupled_columns(table.width, self.product) if lasting else 0
            solve, self.age = self.curvature.diagonal(weights, coupled), 0.0
        return ConjugateGradients(table.bend(weights, l2), solve, len(l2))

    def propose(self, gap: float, most: int, work: float) -> Floats:
        """A move that takes the model to this `gap`, within `most` iterations and this `work`."""
        problem, l2 = self.problem, self.problem.l2[:, 0]
        self.solver = self.solver if self.exact and self.solver else self.renew()
        move, gradient = np.zeros(len(l2)), problem.gradient[:, 0] + l2 * problem.x[:, 0]
        units = np.divide(0.5, l2, out=np.zeros(len(l2)), where=l2 > 0)
        units[self.heavy], total, self.iterations = 0.0, 0.0, 0
        for gain in self.solver.gains(move, gradient, int(min(most, 1 + work / self.product))):
            total, self.iterations = total + gain, self.iterations + 1
            spent = not self.exact and is_spent(self.iterations, gain, total)
            if spent or (units * gradient) @ gradient <= gap:
                break
        self.count += 1
        self.age += self.iterations * self.share
        return move[:, None]
