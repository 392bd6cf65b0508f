"""An exact solve on the few coordinates that keep moving, where all are too many to solve for.

Samples or features that are nearly copies of each other trade weight for hundreds of passes. After
the others have settled, they are what still moves.
"""

from __future__ import annotations

import math

import numpy as np

from ... import _prices as prices
from ..._core.quadratic import Quadratic
from ..._data.gram import gram_cost, gram_of
from ..._models.iterate import Iterate
from ..._typing import Floats, Indices
from ..group_step import group_step
from ..length_steps import length_steps
from ..unrest import Unrest
from .active_set import free_columns, is_solvable, terms_on
from .base import Shortcut, Task


class Subproblem:
    """F on some columns of a task's blocks, with a factor that is kept."""

    def __init__(self, task: Task, columns: Indices, gram: Floats) -> None:
        self.blocks, self.penalty = task.blocks, task.iterate.penalty
        self.columns, self.gram, self.quadratic = (
            columns,
            gram,
            Quadratic(gram, prices.SOLVE_DAMPING),
        )

    def within(self, task: Task) -> Subproblem | None:
        """Momentum pushes only the task's blocks, so no others may move."""
        same_penalty = task.iterate.penalty is self.penalty
        if same_penalty and task.blocks is self.blocks:
            return self
        kept = np.isin(self.columns, task.iterate.blocks.columns(task.blocks), kind="table")
        if same_penalty and kept.all():
            self.blocks = task.blocks
            return self
        gram = self.gram[np.ix_(kept, kept)]
        return Subproblem(task, self.columns[kept], gram) if kept.any() else None

    def solve(self, iterate: Iterate) -> None:
        table, x, gradient = terms_on(iterate, self.columns)
        self.quadratic.descend(table, x, gradient, prices.RESTLESS_DROPS)
        iterate.move_to(self.columns, x[:, None])


class RestlessSolve(Shortcut):
    """One choice of them serves after every pass, until the passes have paid for another."""

    ends_pass = True
    iterate: Iterate | None = None
    chosen: Subproblem | None = None

    def applies(self, task: Task) -> bool:
        many = len(task.blocks) > 2 * prices.RESTLESS
        return task.descent.slow and many and is_solvable(task)

    def advance(self, task: Task) -> None:
        if task.iterate is not self.iterate:
            self.iterate, self.chosen, self.misses = task.iterate, None, 0
            self.unrest = Unrest(len(task.iterate.x))
            self.watch(task, prices.RESTLESS_GUESS)
        elif task.descent.spent >= self.due:
            self.watch(task, self.choose(task))
        self.chosen = self.chosen and self.chosen.within(task)
        if self.chosen:
            self.chosen.solve(task.iterate)

    def watch(self, task: Task, price: float) -> None:
        """Measure the moves from here on, until a choice at that `price` has been paid for."""
        passes = prices.RESTLESS_PASSES * 2**self.misses
        wait = max(passes * 2 * task.descent.steps.pass_cost, prices.RESTLESS_PAYBACK * price)
        self.due, self.earlier = task.descent.spent + wait, task.iterate.x.copy()

    def choose(self, task: Task) -> float:
        """Return what it cost."""
        design, free, count = task.iterate.design, free_columns(task), prices.RESTLESS
        movements = (task.iterate.x[free, 0] - self.earlier[free, 0]) ** 2 * design.norms[free]
        self.chosen, columns = None, self.unrest.most(free, movements, count, prices.RESTLESS_SHARE)
        if not len(columns):
            self.misses += 1
            return 0.0
        self.chosen, self.misses = Subproblem(task, columns, gram_of(design, columns)), 0
        return prices.active_set_cost(count) + gram_cost(design, columns)


class RestlessBlocks(RestlessSolve):
    """Under a group or multi-task penalty no factor lasts, so each choice gets Newton steps once.
    The levels of a category are such blocks: only the penalty minds if they all rise together."""

    def applies(self, task: Task) -> bool:
        iterate = task.iterate
        many = task.descent.slow and len(task.blocks) > 2 * self.count(iterate)
        sparse = not iterate.design.dense  # dense features are all about as restless
        return many and sparse and iterate.quadratic and iterate.penalty.smooth_off_zero

    def count(self, iterate: Iterate) -> int:
        size = 1 if iterate.penalty.is_multi_task else iterate.x.size / iterate.blocks.count
        return math.ceil(prices.RESTLESS / size)

    def choose(self, task: Task) -> float:
        iterate, design, penalty = task.iterate, task.iterate.design, task.iterate.penalty
        free = task.blocks[penalty.nonzero(task.blocks, iterate.x)]
        columns = iterate.blocks.columns(free)
        moves = ((iterate.x - self.earlier)[columns] ** 2).sum(axis=1) * design.norms[columns]
        movements = iterate.blocks.total(moves, free)
        blocks = self.unrest.most(free, movements, self.count(iterate), prices.RESTLESS_SHARE)
        columns = iterate.blocks.columns(blocks)
        size = len(columns) * (1 if penalty.is_multi_task else penalty.n_tasks)
        if not 0 < size <= 3 * prices.RESTLESS:  # those that move may be the largest
            self.misses += 1
            return 0.0
        local, self.misses = (iterate.x, gram_of(design, columns), iterate.gradient(columns)), 0
        if penalty.is_multi_task:
            end, count = length_steps(penalty, columns, *local)
            cost = count * prices.length_step_cost(size)
        else:
            end, cost = group_step(penalty, blocks, *local), prices.group_step_cost(size)
        iterate.move_to(columns, end)
        return cost + gram_cost(design, columns)
