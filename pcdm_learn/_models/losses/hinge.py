"""The hinge loss, which is not smooth, and so is solved only through its dual."""

from __future__ import annotations

import numpy as np

from ..._data.blocks import Blocks
from ..._typing import Floats
from ..penalties.base import BlockPenalty
from .base import RowLoss


class HingeLoss(RowLoss):
    """``max(0, 1 - yz)`` for y = ±1."""

    has_dual = True

    def value(self, margins: Floats) -> float:
        return float(np.maximum(0.0, 1 - self.targets * margins[0]) @ self.weights)

    def dual_penalty(self, alpha: float) -> BlockPenalty:
        """The dual variables carry their labels' signs, so X is used as it is."""
        ends = self.targets * self.weights / alpha
        lower, upper = np.minimum(ends, 0.0), np.maximum(ends, 0.0)
        return BlockPenalty(Blocks(self.n_rows), linear=-self.targets, lower=lower, upper=upper)
