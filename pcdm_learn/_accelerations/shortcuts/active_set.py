"""An exact solve on the active set: the coordinates that the steps have left free.

Coordinate descent finds which coordinates are at rest long before it settles the others,
if they are ill-conditioned. On the free ones F is a quadratic, which one block step with
the Gram matrix as its norm minimises.
"""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from ... import _prices as prices
from ..._core.quadratic import Quadratic
from ..._data.gram import gram_cost, gram_of
from ..._models.iterate import Iterate
from ..._typing import Floats, Indices
from .base import Shortcut, Task
from .row_space import has_few_features


def terms_on(iterate: Iterate, columns: Indices) -> tuple[Floats, Floats, Floats]:
    """The penalty's table, x and the gradient."""
    table = np.ascontiguousarray(iterate.penalty.terms_near(columns, iterate.x).T)
    return table, iterate.x[columns, 0], iterate.gradient(columns)[:, 0].copy()


def is_solvable(task: Task) -> bool:
    # With few features the active set of a dual is degenerate, and keeps changing.
    exact = task.iterate.quadratic and task.iterate.penalty.piecewise_quadratic
    return exact and not has_few_features(task)


def free_columns(task: Task) -> Indices:
    iterate, columns = task.iterate, task.iterate.blocks.columns(task.blocks)
    (lower, upper), x = iterate.penalty.smooth_piece(columns, iterate.x), iterate.x[columns, 0]
    return columns[(lower < x) & (x < upper)]


class SmallSetSolve(Shortcut):
    """A small working set is finished in compiled code, by sweeps and such solves."""

    finishes = True

    def applies(self, task: Task) -> bool:
        small = len(task.blocks) <= prices.COMPILED_SET and task.iterate.penalty.prox.scalar
        # Or else rounding errors could run along a null space.
        held = task.iterate.damped or not len(task.iterate.penalty.flat)
        # Between frequent checks its sweeps would never earn a solve, as the descent's passes do.
        lasts = task.budget >= prices.COMPILED_ROUNDS * len(task.blocks)
        return small and held and lasts and task.iterate.quadratic and not task.iterate.dual

    def cost(self, task: Task) -> float:
        saved = prices.COMPILED_PASSES * task.descent.steps.pass_cost + prices.RUN_OVERHEAD
        return gram_cost(task.iterate.design, task.blocks) - saved

    def advance(self, task: Task) -> Literal[False] | None:
        descent, iterate, blocks, goal, budget = task
        quadratic = Quadratic(gram_of(iterate.design, blocks, keep=True))
        table, x, gradient = terms_on(iterate, blocks)
        aim = (prices.COMPILED_GOAL * goal) ** 2
        rounds = quadratic.minimise(table, x, gradient, aim, math.ceil(budget / len(blocks)))
        if not rounds:  # it takes the last digits of x for noise, but the gap may need them
            return False
        iterate.move_to(blocks, x[:, None])
        iterate.moves += 1
        descent.steps.updates += min(budget, rounds * len(blocks))
        descent.steps.iterations += rounds
        return None


class ActiveSetSolve(Shortcut):
    def applies(self, task: Task) -> bool:
        return is_solvable(task)

    def cost(self, task: Task) -> float:
        iterate, design = task.iterate, task.iterate.design
        if prices.least_solve_cost(len(task.blocks)) > task.descent.allowance:
            return math.inf
        self.free = free_columns(task)
        if not 0 < (size := len(self.free)) <= prices.LARGEST_FACTOR:
            return math.inf
        # Without an L2 part, no more coordinates stay free than the matrix has rows.
        drops = 0 if iterate.penalty.has_l2 else max(0, size - design.n_rows)
        self.price = prices.active_set_cost(size, drops) + gram_cost(design, self.free)
        return self.price / prices.ACTIVE_SET_ADVANCE

    def advance(self, task: Task) -> None:
        """Descend, dropping the coordinates that meet a kink while the allowance lasts."""
        iterate, free, drop_cost = task.iterate, self.free, prices.DROP * len(self.free) ** 2
        most_drops = min(len(free), 1 + prices.DROP_OVERRUN * task.descent.allowance / drop_cost)
        table, x, gradient = terms_on(iterate, free)
        quadratic = Quadratic(gram_of(iterate.design, free), prices.SOLVE_DAMPING)
        drops = quadratic.descend(table, x, gradient, int(most_drops))
        iterate.move_to(free, x[:, None])
        task.descent.pay(self.price + drops * drop_cost / 2)
