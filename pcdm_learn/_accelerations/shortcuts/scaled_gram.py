"""Groups whose columns differ in length, finished on their Gram matrix at a unit diagonal.

A group has one step size, which its longest column sets. That holds back all the others: the rare
levels of a factor, or a feature in small units.
"""

from __future__ import annotations

import math

import numpy as np

from ... import _prices as prices
from ..._data.gram import gram_cost, gram_of
from ..._models.iterate import GramIterate
from .base import Shortcut, Task
from .group_newton import GroupNewton
from .momentum import Momentum


class ScaledGramSolve(Shortcut):
    finishes = True

    def applies(self, task: Task) -> bool:
        iterate = task.iterate
        return iterate.quadratic and iterate.penalty.rescales and iterate.x.shape[1] == 1

    def cost(self, task: Task) -> float:
        self.columns = task.iterate.blocks.columns(task.blocks)
        if len(self.columns) > prices.LARGEST_CLASS_HESSIAN:
            return math.inf
        saved = prices.GRAM_PASSES * task.descent.steps.pass_cost + prices.RUN_OVERHEAD
        return gram_cost(task.iterate.design, self.columns) - saved

    def advance(self, task: Task) -> None:
        (outer, iterate, blocks, goal, budget), columns = task, self.columns
        hessian = gram_of(iterate.design, columns)
        # Powers of two keep a coordinate exactly on its bound.
        units = 2.0 ** (np.frexp(np.maximum(hessian.diagonal(), 0.0))[1] // 2)
        x, gradient = (
            iterate.x[columns] * units[:, None],
            iterate.gradient(columns) / units[:, None],
        )
        penalty = iterate.penalty.part(blocks, False, 1).in_units(units)
        same = GramIterate(hessian / units / units[:, None], penalty, x, gradient, 0.0)

        steps, before = outer.steps, outer.steps.updates
        inner = type(outer)(steps, (GroupNewton, Momentum), batch_work=0)
        inner.allowance = prices.group_step_cost(len(columns)) * prices.GROUP_STEPS
        inner.run(
            same, same.blocks.all, prices.GRAM_GOAL * goal, prices.SCALED_PASSES * len(blocks)
        )
        iterate.move_to(columns, same.x / units[:, None])
        iterate.moves += 1
        made = math.ceil((steps.updates - before) / prices.ITERATIONS_AN_EPOCH)
        steps.updates = before + min(budget, max(made, len(blocks)))
