"""The L1 norm, the squared L2 norm, and their mix."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.blocks import Blocks
from ..._data.checks import check_strengths
from ..._data.design import Design
from ..._typing import Floats, Indices
from ..._validation import check_number
from .base import HELD, BlockPenalty, Penalty


@dataclass(frozen=True, eq=False)
class L1(Penalty):
    """``Σ alpha |x|``.

    Parameters
    ----------
    alpha : float or array-like of shape (n_columns,)
        Non-negative strengths. An infinite one holds its part of x at zero.
    """

    alpha: Any

    def _bind(self, design: Design, blocks: Blocks, order: Indices) -> BlockPenalty:
        strengths = check_strengths(self.alpha, len(order), "alpha")
        return BlockPenalty(blocks, l1=net_terms(1.0, 1.0, strengths[order])[0])


@dataclass(frozen=True, eq=False)
class ElasticNet(Penalty):
    """``alpha (l1_ratio ‖x‖₁ + (1 - l1_ratio) ‖x‖² / 2)``.

    Parameters
    ----------
    alpha : float
        The strength.
    l1_ratio : float, default=0.5
        The share of the L1 part, from 0 (ridge) to 1.
    """

    alpha: float
    l1_ratio: float = 0.5

    def _bind(self, design: Design, blocks: Blocks, order: Indices) -> BlockPenalty:
        alpha = check_number("alpha", self.alpha)
        l1, l2 = net_terms(alpha, check_number("l1_ratio", self.l1_ratio, 0, 1))
        return BlockPenalty(blocks, l1=l1, l2=l2)


def net_terms(strength: float, l1_ratio: float, weights: Floats | None = None) -> tuple[Any, Any]:
    """The L1 and L2 strengths of ``strength Σ weights (ρ|x| + (1 - ρ) x² / 2)``."""
    if weights is None:
        return strength * l1_ratio, strength * (1 - l1_ratio)
    held = np.isinf(weights)  # at any strength
    strengths = strength * np.where(held, 0.0, weights)
    return strengths * l1_ratio + HELD * held, strengths * (1 - l1_ratio)
