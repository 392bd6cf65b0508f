"""Steps on a copy of a few samples, which are then close together in memory."""

from __future__ import annotations

from ... import _prices as prices
from ..._models.iterate import QuadraticIterate
from .base import Shortcut, Task


class CompactCopy(Shortcut):
    finishes = True

    def applies(self, task: Task) -> bool:
        copies = 2 * max(2, task.descent.steps.workers) * len(task.blocks)
        few = task.iterate.design.n_columns > max(prices.COMPACT_COLUMNS, copies)
        dear = task.descent.steps.pass_cost >= 2 * prices.SMALL_PASS
        return task.descent.slow and task.iterate.dual and few and dear

    def advance(self, task: Task) -> None:
        descent, iterate, blocks, goal, budget = task
        design, penalty = iterate.design.take(blocks), iterate.penalty.on(blocks)
        same = QuadraticIterate(design, penalty, iterate.x[blocks], iterate.vectors.copy())
        same.sums[:] = same.base_sums[:] = iterate.sums
        same.dual = True
        descent.run(same, same.blocks.all, goal, budget)
        iterate.x[blocks], iterate.vectors[:], iterate.sums[:] = same.x, same.vectors, same.sums
        iterate.moves += same.moves
