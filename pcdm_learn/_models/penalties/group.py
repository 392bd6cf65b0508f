"""The Euclidean norms of the blocks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.group_prox import GroupProx
from ..._data.blocks import Blocks
from ..._data.checks import check_strengths
from ..._data.design import Design
from ..._typing import Floats, Indices
from .base import HELD, BlockPenalty, Penalty


@dataclass(frozen=True, eq=False)
class GroupL2(Penalty):
    """``Σ alpha ‖xᵢ‖`` over the blocks of the problem.

    Parameters
    ----------
    alpha : float or array-like of shape (n_blocks,)
        Non-negative strengths. An infinite one holds its part of x at zero.
    """

    alpha: Any

    def _bind(self, design: Design, blocks: Blocks, order: Indices) -> BlockPenalty:
        return GroupPenalty(blocks, check_strengths(self.alpha, blocks.count, "alpha"))


class GroupPenalty(BlockPenalty):
    """``Σ strengths ‖block‖``, beside an L1 part, one L2 strength a block, or a bound at zero."""

    piecewise_quadratic, smooth_off_zero = False, True
    strengths: Floats

    def __init__(self, blocks: Blocks, strengths: Floats, n_tasks: int = 1, **terms: Any) -> None:
        super().__init__(blocks, n_tasks, **terms)
        self.strengths = np.fmin(strengths, HELD)
        self.sparse = self.sparse or bool(self.strengths.any())
        self.prox = GroupProx(self.table, blocks.starts, n_tasks, self.strengths)

    def clip(self, x: Floats) -> Floats:
        return super().clip(x) * np.repeat(self.strengths < HELD, self.blocks.sizes)[:, None]

    def derivatives(self, blocks: Indices, x: Floats) -> tuple[Floats, Floats]:
        owners = np.repeat(np.arange(len(blocks)), self.blocks.sizes[blocks] * self.n_tasks)
        l1, l2 = self.terms(self.blocks.coordinates(blocks, self.n_tasks))[:2]
        lengths = np.sqrt(np.bincount(owners, x * x))[owners]
        stiffness, units = self.strengths[blocks][owners] / lengths, x / lengths
        # A norm bends across its block's direction, and not along it.
        hessian = np.outer(-stiffness * units, units) * (owners[:, None] == owners)
        np.einsum("ii->i", hessian)[:] += l2 + stiffness
        return l1 * np.sign(x) + (l2 + stiffness) * x, hessian
