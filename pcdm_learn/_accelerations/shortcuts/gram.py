"""Steps through the Gram matrix of a working set, for data with many more rows than that."""

from __future__ import annotations

import math

from ... import _prices as prices
from ..._data.gram import gram_cost
from ..._models.iterate import GramIterate, QuadraticIterate
from .base import Shortcut, Task


class GramSteps(Shortcut):
    finishes = True

    def applies(self, task: Task) -> bool:
        dear = task.descent.steps.pass_cost >= 2 * prices.SMALL_PASS
        return dear and isinstance(task.iterate, QuadraticIterate)

    def cost(self, task: Task) -> float:
        """The matrix of all columns never goes out of date, so it is preferred."""
        descent, design, blocks = task.descent, task.iterate.design, task.blocks
        passes = prices.GRAM_PASSES if descent.slow else descent.expected_passes
        if passes is None:
            share = 1 if 2 * len(blocks) > design.n_columns else prices.SMALL_SET_SHARE
            passes = prices.GRAM_PASSES * share
        choices = [design.all] if design.all_measured else []
        if task.iterate.penalty.prox.scalar and len(blocks) < design.n_columns:
            choices.append(blocks)
        for columns in choices:
            size, entries = len(columns), design.columns.starts[-1]
            if size**2 < entries and prices.gram_steps_pay(
                size, entries, design.pass_cost(columns)
            ):
                cost = gram_cost(design, columns) - passes * descent.steps.pass_cost
                if cost <= descent.allowance:
                    self.columns = columns
                    return cost
        return math.inf

    def advance(self, task: Task) -> None:
        same = GramIterate.like(task.iterate, self.columns)
        whole = self.columns is task.iterate.design.all
        goal = task.goal * (prices.WHOLE_GRAM_GOAL if whole else prices.GRAM_GOAL)
        task.descent.run(same, same.blocks.all, goal, task.budget)
        task.iterate.move_to(self.columns, same.x)
