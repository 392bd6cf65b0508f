"""Newton steps on the lengths of the multi-task Lasso's non-zero rows."""

from __future__ import annotations

import math

from ... import _prices as prices
from ..._data.gram import gram_cost, gram_of
from ..length_steps import length_steps
from .base import Shortcut, Task


class LengthNewton(Shortcut):
    def applies(self, task: Task) -> bool:
        return task.iterate.quadratic and task.iterate.penalty.is_multi_task

    def cost(self, task: Task) -> float:
        iterate, steps = task.iterate, task.descent.steps
        if prices.least_solve_cost(len(task.blocks)) > task.descent.allowance:
            return math.inf
        self.columns = task.blocks[iterate.penalty.nonzero(task.blocks, iterate.x)]
        if not len(self.columns):
            return math.inf
        self.step_cost = prices.length_step_cost(len(self.columns))
        self.gram_cost = gram_cost(iterate.design, self.columns)
        count = prices.LENGTH_STEPS if steps.updates < prices.PATIENT_EPOCHS * steps.n_blocks else 1
        return (self.gram_cost + count * self.step_cost) / prices.ACTIVE_SET_ADVANCE

    def advance(self, task: Task) -> None:
        iterate, columns = task.iterate, self.columns
        local = gram_of(iterate.design, columns), iterate.gradient(columns)
        end, count = length_steps(iterate.penalty, columns, iterate.x, *local, task.goal**2)
        iterate.move_to(columns, end)
        task.descent.pay(self.gram_cost + count * self.step_cost)
