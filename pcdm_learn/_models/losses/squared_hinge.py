"""The squared hinge loss."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core import losses as core
from ..._data.blocks import Blocks
from ..._data.checks import check_signs, check_vector
from ..._typing import Floats
from ..penalties.base import BlockPenalty
from .base import Loss, RowLoss, SmoothLoss
from .hinge import HingedLoss


@dataclass(frozen=True, eq=False)
class SquaredHinge(Loss):
    """``½ Σ max(0, 1 - y (Ax + offset))²``.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
        Labels, -1 or 1.
    offset : float or array-like of shape (n_rows,), default=0.0
        Added to Ax.
    """

    y: Any
    offset: Any = 0.0

    def _bind(self, n_rows: int) -> RowLoss:
        signs = check_signs(self.y, n_rows)
        return SquaredHingeLoss(signs, offset=check_vector(self.offset, n_rows, "offset"))


class SquaredHingeLoss(SmoothLoss, HingedLoss):
    """``max(0, 1 - yz)² / 2`` for y = ±1."""

    curvature, core_loss = 1.0, core.SquaredHingeLoss

    def row_value(self, z: Floats, y: Floats) -> Floats:
        return 0.5 * np.maximum(0.0, 1 - y * z) ** 2

    def row_slope(self, z: Floats, y: Floats) -> Floats:
        return -y * np.maximum(0.0, 1 - y * z)

    def row_curvature(self, z: Floats, y: Floats) -> Floats:
        return np.where(y * z < 1, 1.0, 1e-6)

    def exact_curvatures(self, margins: Floats, slopes: Floats) -> Floats:
        return self.weights * (slopes != 0)

    def row_conjugate(self, slope: Floats, y: Floats) -> Floats:
        return slope * (y + 0.5 * slope)

    def slope_limits(self, y: Floats) -> tuple[Floats, Floats]:
        return np.where(y > 0, -np.inf, 0.0), np.where(y > 0, 0.0, np.inf)

    def dual_penalty(self, alpha: float) -> BlockPenalty:
        signs, weights = self.targets, self.weights
        l2, ends = alpha / np.where(weights, weights, 1.0), signs * np.where(weights, np.inf, 0.0)
        lower, upper = np.minimum(ends, 0.0), np.maximum(ends, 0.0)
        return BlockPenalty(Blocks(len(signs)), l2=l2, linear=-signs, lower=lower, upper=upper)
