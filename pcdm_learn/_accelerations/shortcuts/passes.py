"""The passes of a small set, with their shrinking and momentum, in one compiled call."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, TypeVar

from ... import _prices as prices
from ..._core.passes import Passes
from ..._data.gram import gram_cost
from ..._models.iterate import QuadraticIterate
from .base import Shortcut, Task

P = TypeVar("P", bound=Passes)


@contextmanager
def compiled(kind: type[P], task: Task, patience: float | None = None) -> Iterator[P]:
    """Passes on the task's blocks, whose work is then counted as its descent's."""
    descent, iterate, blocks = task[:3]
    steps, design = descent.steps, iterate.design
    patience = patience or prices.compiled_patience(len(blocks), gram_cost(design, blocks))
    policy = {
        "patience": patience,
        "limit": prices.PASSES_WORK,
        "visit": prices.COLUMN,
        "margin": 0.0 if iterate.sparse else 1.0,
        "slow_rate": prices.SLOW_RATE,
    }
    scales = iterate.own_v, iterate.units, design.inverse_weights
    yield (passes := kind(iterate.stepper, steps.random, *scales, blocks, policy))
    steps.updates += passes.updates
    steps.iterations += passes.updates
    iterate.moves += passes.updates / steps.n_blocks
    descent.note_passes(passes.work)


class CompiledPasses(Shortcut):
    """They give up early if they are slow, and leave half of the updates to other shortcuts."""

    finishes = True

    def applies(self, task: Task) -> bool:
        plain = isinstance(task.iterate, QuadraticIterate) and task.iterate.penalty.prox.scalar
        return plain and prices.compiled_passes_pay(task.descent.steps.pass_cost, len(task.blocks))

    def advance(self, task: Task) -> Literal[False] | None:
        with compiled(Passes, task) as passes:
            return None if passes.solve(task.goal, task.budget // 2) else False
