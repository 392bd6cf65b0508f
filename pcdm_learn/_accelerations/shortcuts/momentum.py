"""Restarted Nesterov momentum between passes, for active sets too large to solve."""

from __future__ import annotations

import math

import numpy as np

from ..._core.extrapolation import push, push_within
from ..._models.iterate import Iterate
from ..._typing import Indices
from .base import Shortcut, Task


class Trail:
    """An iterate's previous point."""

    def __init__(self, iterate: Iterate) -> None:
        self.x, self.vectors = iterate.x.flatten(), iterate.vectors.flatten()
        self.sums = iterate.sums.flatten()

    def moved(self, iterate: Iterate) -> Indices:
        """The single-column blocks that differ from that point."""
        moved, tasks = np.flatnonzero(iterate.x.ravel() != self.x), iterate.x.shape[1]
        return moved if tasks == 1 else np.unique(moved // tasks)

    def push(self, iterate: Iterate, blocks: Indices, beta: float) -> None:
        """Go on by `beta` times the move since that point, all of which was on `blocks`."""
        push(iterate.vectors.ravel(), self.vectors, beta)
        push(iterate.sums.ravel(), self.sums, beta)
        stopped = push_within(iterate.penalty.prox, blocks, iterate.x.ravel(), self.x, beta)
        iterate.shift_vectors(*stopped)


def nesterov(count: int) -> float:
    # It builds up more slowly than the classic (k - 1) / (k + 2): random passes are noisy.
    return (count - 1) / (count + 6)


class Momentum(Shortcut):
    """It builds up pass by pass, and starts again whenever F rises."""

    count, value = 1, math.inf
    trail: Trail | None = None

    def interrupt(self, afresh: bool) -> None:
        self.trail, self.count = None, 1 if afresh else self.count

    def applies(self, task: Task) -> bool:
        return task.descent.slow

    def advance(self, task: Task) -> None:
        iterate, penalty, last = task.iterate, task.iterate.penalty, task.descent.steps.blocks
        value, left_out = iterate.value(last), 0.0
        if task.blocks is not last and penalty.bounded:  # the set has just shrunk
            left_out = penalty.value(last, iterate.x) - penalty.value(task.blocks, iterate.x)
        if self.trail is None:
            self.trail = Trail(iterate)
        else:
            self.count = self.count + 1 if value <= self.value else 1
            self.trail.push(iterate, last, nesterov(self.count))
        self.value = value - left_out
