"""A Newton step on the non-zero blocks of a group penalty, where its norms are smooth."""

from __future__ import annotations

import math

import numpy as np

from ... import _prices as prices
from ..._data.gram import gram_cost, gram_of
from ..._models.iterate import Iterate
from ..._typing import Indices
from ..group_step import group_step
from .base import Shortcut, Task


class GroupNewton(Shortcut):
    def applies(self, task: Task) -> bool:
        penalty = task.iterate.penalty
        return task.iterate.quadratic and penalty.smooth_off_zero and not penalty.is_multi_task

    def _step_cost(self, iterate: Iterate, blocks: Indices) -> float:
        self.blocks = blocks[iterate.penalty.nonzero(blocks, iterate.x)]
        self.columns = iterate.blocks.columns(self.blocks)
        size = len(self.columns) * iterate.x.shape[1]
        if not 0 < size <= prices.LARGEST_FACTOR:
            return math.inf
        return prices.group_step_cost(size) + gram_cost(iterate.design, self.columns)

    def cost(self, task: Task) -> float:
        if prices.least_solve_cost(len(task.blocks)) > task.descent.allowance:
            return math.inf
        steps = task.descent.steps
        count = prices.GROUP_STEPS if steps.updates < prices.PATIENT_EPOCHS * steps.n_blocks else 1
        self.price = count * self._step_cost(task.iterate, task.blocks)
        return self.price / prices.ACTIVE_SET_ADVANCE

    def advance(self, task: Task) -> None:
        """Step again while blocks drop out and the allowance lasts."""
        iterate, extra, most = task.iterate, 0.0, prices.GROUP_OVERRUN * task.descent.allowance
        while True:
            count = np.count_nonzero(iterate.x)
            local = gram_of(iterate.design, self.columns), iterate.gradient(self.columns)
            end = group_step(iterate.penalty, self.blocks, iterate.x, *local)
            iterate.move_to(self.columns, end)
            cost = self._step_cost(iterate, self.blocks)
            if np.count_nonzero(iterate.x) == count or extra + cost > most:
                break
            extra += cost
        task.descent.pay(self.price + extra / 4)
