"""Restarted Nesterov momentum between passes, for active sets too large to solve."""

from __future__ import annotations

import numpy as np

from ..._core.extrapolation import nesterov, push, push_within
from ..._models.iterate import Iterate
from ..._typing import Floats, Indices
from .base import Shortcut, Task


class Trail:
    """An iterate's previous point."""

    def __init__(self, iterate: Iterate) -> None:
        self.x, self.vectors = iterate.x.flatten(), iterate.vectors.flatten("K")
        self.sums = iterate.sums.flatten()

    def moved(self, iterate: Iterate) -> Indices:
        """The single-column blocks that differ from that point."""
        moved, tasks = np.flatnonzero(iterate.x.ravel() != self.x), iterate.x.shape[1]
        return moved if tasks == 1 else np.unique(moved // tasks)

    def rewind(self, iterate: Iterate, blocks: Indices, x: Floats) -> None:
        """Put that point at `x` on some blocks."""
        columns, own = iterate.blocks.columns(blocks), self.x.reshape(iterate.x.shape)
        values = x.reshape(own.shape)[columns]
        vectors, sums = iterate.image(columns, values - own[columns])
        own[columns] = values
        self.vectors += vectors.ravel("K")
        self.sums += sums.ravel()

    def take_back(self, iterate: Iterate, count: int) -> int:
        """Undo a push that raised F, and return the count of pushes to go on from."""
        iterate.x.ravel()[:], iterate.sums.ravel()[:] = self.x, self.sums
        iterate.vectors.ravel("K")[:] = self.vectors
        iterate.update_slopes()
        return 1 + count // 2

    def push_freely(self, iterate: Iterate, beta: float) -> None:
        """As `push`, for a quadratic loss, where the caller knows that no kink is in the way."""
        push(iterate.x.ravel(), self.x, beta)
        self._push_images(iterate, beta)

    def _push_images(self, iterate: Iterate, beta: float) -> None:
        push(iterate.vectors.ravel("K"), self.vectors, beta)
        push(iterate.sums.ravel(), self.sums, beta)

    def push(self, iterate: Iterate, blocks: Indices, beta: float) -> float:
        """Go on by `beta` times the move since that point, all of which was on `blocks`. Return
        the change of the penalty."""
        self._push_images(iterate, beta)
        prox, x = iterate.penalty.prox, iterate.x.ravel()
        change, stopped, cuts = push_within(prox, blocks, x, self.x, beta)
        if len(stopped) or not iterate.quadratic:
            iterate.shift_vectors(stopped, cuts)
        return change


class Momentum(Shortcut):
    """It builds up pass by pass, and a push that raises F is taken back and halves its count."""

    count = 1
    trail: Trail | None = None

    def interrupt(self, afresh: bool) -> None:
        self.trail, self.count = None, 1 if afresh else self.count

    def applies(self, task: Task) -> bool:
        return task.descent.slow

    def advance(self, task: Task) -> None:
        iterate = task.iterate
        if self.trail is None:
            self.trail = Trail(iterate)
            return
        self.count, before = self.count + 1, iterate.loss_value()
        change = self.trail.push(iterate, task.descent.steps.blocks, nesterov(self.count))
        if not iterate.loss_value() - before + change <= 0:
            self.count = self.trail.take_back(iterate, self.count)


class LastingMomentum(Momentum):
    """It is on from the first pass, and outlasts gap checks and new models of the loss."""

    earlier: Floats | None = None

    def interrupt(self, afresh: bool) -> None:
        if self.trail is not None:
            self.earlier = self.trail.x
        self.trail = None

    def applies(self, task: Task) -> bool:
        return True

    def advance(self, task: Task) -> None:
        if self.trail is None and self.earlier is not None:
            # Its image is found afresh, or any refresh of the iterate's would build up in it.
            self.trail = Trail(task.iterate)
            self.trail.rewind(task.iterate, task.descent.steps.blocks, self.earlier)
        super().advance(task)
