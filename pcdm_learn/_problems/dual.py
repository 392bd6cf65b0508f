"""``½‖w‖² + Σ lossᵢ(wᵀxᵢ)``, solved through its dual, whose blocks are the samples."""

from __future__ import annotations

import numpy as np

from .._core import overlaps
from .._data.design import Design
from .._solver.iterate import QuadraticIterate
from .._solver.penalty import Penalty
from .._solver.problem import Certificate, Problem
from .._typing import Floats

LARGE_FEATURE = 100.0  # root mean square


def large_feature(mean_squares: Floats) -> str:
    """A step on a sample is as short as its largest feature demands."""
    feature = int(mean_squares.argmax())
    if (size := mean_squares[feature] ** 0.5) < LARGE_FEATURE:
        return ""
    return (
        f"Feature {feature} has values of about {size:.1e}, which makes the problem "
        "ill-conditioned. Centre and scale the features, as StandardScaler does."
    )


class DualProblem(Problem):
    """The steps minimise ``F(a) = ½‖Xᵀa‖² + Σ lossᵢ*(-aᵢ)``, and w = Xᵀa.

    The conjugates are the penalty, and the gradient holds the predictions Xw. The gap
    P(w) + F(a) is the sum of the samples' Fenchel-Young gaps, so a sample at rest adds none.
    """

    def __init__(self, design: Design, penalty: Penalty, start: Floats | None) -> None:
        x = np.zeros((design.n_columns, 1))
        super().__init__(QuadraticIterate(design, penalty, x, np.zeros((1, design.n_rows))))
        self.iterate.dual = True
        if start is not None:
            self.iterate.restart_at(penalty.clip(start.reshape(x.shape)))

    def certify(self, tol: float) -> Certificate:
        self.refresh()
        iterate, penalty = self.iterate, self.iterate.penalty
        self.measure()
        gap = penalty.prox.fenchel(self.restless, iterate.x.ravel(), self.gradient.ravel(), 1.0)
        descent = iterate.value(self.blocks.all)
        return Certificate(gap - descent, gap, gap, descent, 2 if penalty.has_l2 else 1)

    def obstacle(self) -> str:
        squares = overlaps.row_sums(self.design.columns, self.design.all, None, True, 1)
        return large_feature(squares / self.n_blocks)
