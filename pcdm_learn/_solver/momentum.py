"""Restarted momentum between passes, for faces too large to solve."""

from __future__ import annotations

import numpy as np

from .._typing import Indices
from .face import smooth_piece
from .iterate import Iterate
import os
MODE = os.environ.get("MOM", "1")


class Momentum:
    def __init__(self, iterate: Iterate) -> None:
        self.iterate = iterate
        self.previous = None
        self.count = 0
        self.value = np.inf

    def reset(self):
        self.previous = None
        self.count = 0

    def push(self, blocks: Indices) -> None:
        it = self.iterate
        value = it.value(it.blocks.all)
        current = it.x.copy(), it.vectors.copy(), it.sums.copy()
        if value > self.value:
            self.count = 0
        self.value = value
        self.count += 1
        beta = (self.count - 1) / (self.count + float(os.environ.get("MK", 2)))
        if self.previous is not None and beta > 0:
            moved = np.flatnonzero(it.x.ravel() != self.previous[0].ravel())
            lower, upper = smooth_piece(it, moved)
            for now, old in zip((it.x, it.vectors, it.sums), self.previous):
                now += beta * (now - old)
            x = it.x.ravel()[moved]
            clipped = x.clip(lower, upper)
            out = clipped != x
            it.move_to(moved[out], clipped[out, None])
        self.previous = current
