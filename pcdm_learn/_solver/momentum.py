"""Restarted Nesterov momentum between passes, for faces too large to solve."""

from __future__ import annotations

import os
from .._core.extrapolation import push, push_within
from .._typing import Floats, Indices
from .iterate import Iterate


class Momentum:
    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.before: tuple[Floats, Floats, Floats] | None = None
        self.blocks: Indices | None = None
        self.count = 0

    def push(self, iterate: Iterate, blocks: Indices) -> None:
        """`blocks` must hold all that moved since the last push."""
        value = iterate.value(blocks)
        if self.before is None or blocks is not self.blocks:
            self.before = iterate.x.copy(), iterate.vectors.copy(), iterate.sums.copy()
            self.blocks, self.value = blocks, value
            self.count = max(1, int(self.count * float(os.environ.get("KEEP", 1))))
            return
        self.count = self.count + 1 if value <= self.value else 1
        self.value = value
        beta = (self.count - 1) / (self.count + float(os.environ.get("MK", 2)))
        x, vectors, sums = (array.ravel() for array in self.before)
        push(iterate.vectors.ravel(), vectors, beta)
        push(iterate.sums.ravel(), sums, beta)
        stopped = push_within(iterate.penalty.prox, blocks, iterate.x.ravel(), x, beta)
        iterate.shift_vectors(*stopped)
