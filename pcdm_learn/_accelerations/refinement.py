"""When a ridge may try a factor in single precision, and how long its solve is refined."""

from __future__ import annotations

import numpy as np

from .. import _prices as prices
from .._typing import Floats


def suits_single(rows: Floats, shifts: Floats | float, alpha: float) -> bool:
    """By the trace of their Gram matrix, which a few of the rows tell well enough."""
    some = rows[:: len(rows) // 16 + 1] - shifts
    return bool(np.vdot(some, some) * len(rows) / len(some) < prices.SINGLE_CONDITION * alpha)


class Residuals:
    """Of some equations, a column a target. `left` holds their latest lengths."""

    def __init__(self, first: Floats) -> None:
        self.left: Floats = np.linalg.norm(first, axis=0)
        self.goal, self.falling = prices.REFINED_RESIDUAL * self.left, True

    def note(self, latest: Floats) -> None:
        before, self.left = self.left, np.linalg.norm(latest, axis=0)
        quick = self.left < prices.REFINED_FALL * before
        self.falling = bool((quick & (self.goal < self.left)).any())

    @property
    def have_all_digits(self) -> bool:
        """That double precision would give."""
        return bool((self.left <= self.goal).all())
