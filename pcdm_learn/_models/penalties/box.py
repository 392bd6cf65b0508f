"""Bounds on the coordinates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.blocks import Blocks
from ..._data.design import Design
from ..._typing import Indices
from .base import BlockPenalty, Penalty


@dataclass(frozen=True, eq=False)
class Box(Penalty):
    """The constraint ``lower <= x <= upper``.

    Parameters
    ----------
    lower, upper : float or array-like of shape (n_columns,)
        The bounds, which may be infinite.
    """

    lower: Any = -np.inf
    upper: Any = np.inf

    def _bind(self, design: Design, blocks: Blocks, order: Indices) -> BlockPenalty:
        lower, upper = (np.asarray(bound, dtype=float) for bound in (self.lower, self.upper))
        fits = {lower.shape, upper.shape} <= {(), order.shape}
        if not (fits and np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf))):
            raise ValueError(f"A Box needs lower <= upper, as numbers or of shape {order.shape}.")
        lower, upper = (np.broadcast_to(bound, order.shape)[order] for bound in (lower, upper))
        return BlockPenalty(blocks, lower=lower, upper=upper)
