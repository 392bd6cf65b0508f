"""The Euclidean norms of the blocks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.group_prox import GroupProx, WeightedGroupProx
from ..._core.proxes import Prox
from ..._data.blocks import Blocks, starts_of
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
        self.prox = self.make_prox()

    def make_prox(self) -> Prox:
        return GroupProx(self.table, self.blocks.starts, self.n_tasks, self.strengths)

    @property
    def thresholds(self) -> Floats:
        own = np.repeat(self.strengths, self.blocks.sizes * self.n_tasks)
        return super().thresholds + (own if self.scales is None else own * self.scales)

    def clip(self, x: Floats) -> Floats:
        return super().clip(x) * np.repeat(self.strengths < HELD, self.blocks.sizes)[:, None]

    def subgradient(self, columns: Indices, x: Floats, gradient: Floats) -> Floats:
        owners = np.repeat(self.blocks.all, self.blocks.sizes)[columns]
        scales = 1.0 if self.scales is None else self.scales.reshape(x.shape)[columns]

        def norms(values: Floats) -> Floats:
            return np.sqrt(np.bincount(owners, (values**2).sum(axis=1)))[owners, None]

        lengths, strengths = norms(scales * x[columns]), self.strengths[owners, None]
        own, gradient = strengths * scales**2 * x[columns] / (lengths + 1e-150), gradient.copy()
        gradient[columns] += own
        others = super().subgradient(columns, x, gradient)
        left = -(gradient[columns] + others) * (lengths == 0)  # a block at zero may cancel that too
        share = strengths / np.maximum(norms(left / scales), strengths + 1e-300)
        return own + others + share * left

    def derivatives(self, blocks: Indices, x: Floats) -> tuple[Floats, Floats]:
        owners = np.repeat(np.arange(len(blocks)), self.blocks.sizes[blocks] * self.n_tasks)
        coordinates = self.blocks.coordinates(blocks, self.n_tasks)
        l1, l2 = self.terms(coordinates)[:2]
        squares = 1.0 if self.scales is None else self.scales[coordinates] ** 2
        lengths = np.sqrt(np.bincount(owners, squares * x * x))[owners]
        stiffness, units = self.strengths[blocks][owners] / lengths, squares * x / lengths
        # A norm bends across its block's direction, and not along it.
        hessian = np.outer(-stiffness * units, units) * (owners[:, None] == owners)
        np.einsum("ii->i", hessian)[:] += l2 + stiffness * squares
        return l1 * np.sign(x) + (l2 + stiffness * squares) * x, hessian


class WeightedGroupPenalty(GroupPenalty):
    """``Σ strengths ‖scales · block‖``, with positive scales, beside any L2 part and bounds."""

    scales: Floats

    def __init__(
        self, blocks: Blocks, strengths: Floats, scales: Floats, n_tasks: int = 1, **terms: Any
    ) -> None:
        self.scales = scales
        super().__init__(blocks, strengths, n_tasks, **terms)

    @property
    def has_metric_prox(self) -> bool:
        return False

    def make_prox(self) -> Prox:
        layout = self.table, self.blocks.starts, self.n_tasks
        return WeightedGroupProx(*layout, self.strengths, self.scales)

    def part(self, blocks: Indices, free: bool, n_tasks: int) -> BlockPenalty:
        coordinates = self.blocks.coordinates(blocks, self.n_tasks)
        _, l2, _, lower, upper = self.terms_with_free(coordinates, free)
        sizes = np.append(self.blocks.sizes[blocks], [1][:free]) * self.n_tasks // n_tasks
        starts = starts_of(sizes.astype(np.int64))
        return WeightedGroupPenalty(
            Blocks(int(starts[-1]), starts),
            np.append(self.strengths[blocks], [0.0][:free]),
            np.append(self.scales[coordinates], np.ones(free * self.n_tasks)),
            n_tasks,
            l2=l2,
            lower=lower,
            upper=upper,
        )
