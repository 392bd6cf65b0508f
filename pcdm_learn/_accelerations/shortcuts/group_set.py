"""A working set of groups, finished on its Gram matrix.

The step loop gives a group one step size, which its longest column sets. That holds back all the
others: the rare levels of a factor, or a feature in small units. Here each has its own.
"""

from __future__ import annotations

import math
from typing import Literal

from ... import _prices as prices
from ..._data.gram import gram_cost, gram_of
from ..group_quadratic import GroupQuadratic
from .base import Shortcut, Task


class GroupSetSolve(Shortcut):
    finishes = True

    def applies(self, task: Task) -> bool:
        iterate = task.iterate
        return iterate.quadratic and iterate.penalty.scales is not None and iterate.x.shape[1] == 1

    def cost(self, task: Task) -> float:
        self.columns = task.iterate.blocks.columns(task.blocks)
        if len(self.columns) > prices.LARGEST_CLASS_HESSIAN:
            return math.inf
        saved = prices.GRAM_PASSES * task.descent.steps.pass_cost + prices.RUN_OVERHEAD
        return gram_cost(task.iterate.design, self.columns) - saved

    def advance(self, task: Task) -> Literal[False] | None:
        (descent, iterate, blocks, goal, budget), columns = task, self.columns
        penalty = iterate.penalty.part(blocks, False, 1)
        quadratic = GroupQuadratic(gram_of(iterate.design, columns), penalty)
        x, gradient = iterate.x[columns, 0], iterate.gradient(columns).flatten()
        aim = (prices.COMPILED_GOAL * goal) ** 2
        if not (rounds := quadratic.minimise(x, gradient, prices.GROUP_SET_ROUNDS, goal=aim)):
            return False
        iterate.move_to(columns, x[:, None])
        iterate.moves += 1
        epochs = math.ceil(rounds / prices.ITERATIONS_AN_EPOCH)
        descent.steps.updates += min(budget, epochs * len(blocks))
        descent.steps.iterations += rounds
        return None
