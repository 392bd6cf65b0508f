"""Restarted Nesterov momentum between passes, for faces too large to solve."""

from __future__ import annotations

import numpy as np

from .._core.extrapolation import push, push_within
from .._typing import Indices
from .iterate import Iterate


class Trail:
    """An iterate's previous point."""

    def __init__(self, iterate: Iterate) -> None:
        self.x, self.vectors = iterate.x.flatten(), iterate.vectors.flatten()
        self.sums = iterate.sums.flatten()

    def moved(self, iterate: Iterate) -> Indices:
        """The single-column blocks that differ from that point."""
        coordinates = np.flatnonzero(iterate.x.ravel() != self.x)
        return (
            coordinates if iterate.x.shape[1] == 1 else np.unique(coordinates // iterate.x.shape[1])
        )

    def push(self, iterate: Iterate, blocks: Indices, beta: float) -> None:
        """Go on by `beta` times the move since that point, all of which was on `blocks`."""
        push(iterate.vectors.ravel(), self.vectors, beta)
        push(iterate.sums.ravel(), self.sums, beta)
        stopped = push_within(iterate.penalty.prox, blocks, iterate.x.ravel(), self.x, beta)
        iterate.shift_vectors(*stopped)


def nesterov(count: int) -> float:
    # It builds up more slowly than the classic (k - 1) / (k + 2): random passes are noisy.
    return (count - 1) / (count + 6)


class Momentum:
    """It builds up pass by pass, and starts again whenever F rises."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.count = 1
        self.rebase()

    def rebase(self) -> None:
        """Lose the direction, since the blocks have changed, but keep the strength."""
        self.trail: Trail | None = None

    def push(self, iterate: Iterate, blocks: Indices, kept: Indices) -> None:
        """The last pass was on `blocks`, and the next will be on `kept`."""
        value = iterate.value(blocks)
        left_out = 0.0
        if kept is not blocks and iterate.penalty.bounded:
            left_out = iterate.penalty.value(blocks, iterate.x) - iterate.penalty.value(
                kept, iterate.x
            )
        if self.trail is None:
            self.trail = Trail(iterate)
        else:
            self.count = self.count + 1 if value <= self.value else 1
            self.trail.push(iterate, blocks, nesterov(self.count))
        self.value: float = value - left_out
