"""The squared loss."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core import losses as core
from ..._data.blocks import Blocks
from ..._data.checks import check_vector
from ..._typing import Floats
from ..penalties.base import BlockPenalty
from .base import Loss, RowLoss, SmoothLoss


@dataclass(frozen=True, eq=False)
class Squared(Loss):
    """``½‖Ax - b‖²``.

    Parameters
    ----------
    b : array-like of shape (n_rows,)
        The right-hand side.
    """

    b: Any

    def _bind(self, n_rows: int) -> RowLoss:
        return SquaredLoss(check_vector(self.b, n_rows, "b")[None])


class SquaredLoss(RowLoss):
    """``(z - y)² / 2``; `targets` has a row a task. The steps keep its residual."""

    quadratic = has_dual = has_core_curvature = interpolates = True

    @property
    def n_tasks(self) -> int:  # type: ignore[override]
        return len(self.targets)

    def value(self, margins: Floats) -> float:
        return 0.5 * float(((margins - self.targets) ** 2 @ self.weights).sum())

    def values(self, scores: Floats) -> Floats:
        return 0.5 * ((scores - self.targets) ** 2 @ self.weights)

    def of_margins(self) -> SmoothLoss | None:
        return GaussianLoss(self.targets[0], self.given_weights) if self.n_tasks == 1 else None

    def centred(self) -> tuple[SquaredLoss, Floats]:
        """The loss of the targets less their means, and the means. A constant gives zeros."""
        weights = self.given_weights
        anchors = self.targets[:, 0 if weights is None else weights.argmax(), None]
        apart = self.targets - anchors
        means = apart.sum(1) / self.n_rows if weights is None else apart @ weights / weights.sum()
        return SquaredLoss(apart - means[:, None], weights), means + anchors[:, 0]

    def dual_penalty(self, alpha: float) -> BlockPenalty:
        weights, blocks, linear = self.given_weights, Blocks(self.n_rows), -self.targets[0]
        if weights is None:
            return BlockPenalty(blocks, l2=alpha, linear=linear)
        l2, ends = alpha / np.where(weights, weights, 1.0), np.where(weights, np.inf, 0.0)
        return BlockPenalty(blocks, l2=l2, linear=linear, lower=-ends, upper=ends)


class GaussianLoss(SmoothLoss):
    """The same for one task, where the margins are kept and not the residual."""

    core_loss = core.SquaredLoss

    def row_value(self, z: Floats, y: Floats) -> Floats:
        return 0.5 * (z - y) ** 2

    def row_slope(self, z: Floats, y: Floats) -> Floats:
        return z - y

    def row_curvature(self, z: Floats, y: Floats) -> Floats:
        return np.ones(z.shape)

    def row_conjugate(self, slope: Floats, y: Floats) -> Floats:
        return slope * (y + 0.5 * slope)

    def slope_limits(self, y: Floats) -> tuple[float, float]:
        return -np.inf, np.inf

    def constant(self) -> Floats:
        return np.array([np.average(self.targets, weights=self.weights)])
