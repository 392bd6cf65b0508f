"""An exact solve on the active set: the coordinates that the steps have left free.

Coordinate descent finds which coordinates are at rest long before it settles the others,
if they are ill-conditioned. On the free ones F is a quadratic, which one block step with
the Gram matrix as its norm minimises.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dpotrf

from ... import _prices as prices
from ..._core.active_set import descend
from ..._data.gram import gram_cost, gram_of
from ..._typing import Floats
from .base import Shortcut, Task
from .row_space import has_few_features


def damp(hessian: Floats, added: Floats | float) -> None:
    """Add to the diagonal, and a trace more. That makes a singular Hessian solvable: its flat
    directions then run into bounds."""
    diagonal = np.einsum("ii->i", hessian)
    diagonal += added + 1e-10 * (diagonal + added) + 1e-150


class ActiveSetSolve(Shortcut):
    def applies(self, task: Task) -> bool:
        # With few features the active set of a dual is degenerate, and keeps changing.
        exact = task.iterate.quadratic and task.iterate.penalty.piecewise_quadratic
        return exact and not has_few_features(task)

    def cost(self, task: Task) -> float:
        iterate, design = task.iterate, task.iterate.design
        if prices.least_solve_cost(len(task.blocks)) > task.descent.allowance:
            return math.inf
        columns = iterate.blocks.columns(task.blocks)
        (lower, upper), x = iterate.penalty.smooth_piece(columns, iterate.x), iterate.x[columns, 0]
        self.free = columns[(lower < x) & (x < upper)]
        if not 0 < (size := len(self.free)) <= prices.LARGEST_FACTOR:
            return math.inf
        # Without an L2 part, no more coordinates stay free than the matrix has rows.
        drops = 0 if iterate.penalty.has_l2 else max(0, size - design.n_rows)
        self.price = prices.active_set_cost(size, drops) + gram_cost(design, self.free)
        return self.price / prices.ACTIVE_SET_ADVANCE

    def advance(self, task: Task) -> None:
        """Descend, dropping the coordinates that meet a kink while the allowance lasts."""
        iterate, free, size, drops = task.iterate, self.free, len(self.free), 0
        l1, l2, linear, _, _ = iterate.penalty.terms(free)
        x, (lower, upper) = iterate.x[free, 0], iterate.penalty.smooth_piece(free, iterate.x)
        gradient = iterate.gradient(free)[:, 0] + l1 * np.sign(x) + l2 * x + linear
        hessian, drop_cost = gram_of(iterate.design, free), prices.DROP * size**2
        damp(hessian, l2)
        factor, failed = dpotrf(hessian.T, lower=True, overwrite_a=True, clean=False)
        if not failed:
            most_drops = int(
                min(size, 1 + prices.DROP_OVERRUN * task.descent.allowance / drop_cost)
            )
            below, above = lower - x, upper - x
            step, drops = descend(factor, gradient, below, above, most_drops)
            if np.isfinite(step).all():
                new = np.where(step <= below, lower, np.where(step >= above, upper, x + step))
                iterate.move_to(free, new[:, None])
        task.descent.pay(self.price + drops * drop_cost / 2)
