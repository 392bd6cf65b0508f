"""Huber's loss, which outliers pull on only so hard."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._core import glm_losses as core
from ..._data.checks import check_vector
from ..._typing import Floats
from ..._validation import check_number
from .base import CurvatureModel, Loss, RowLoss, SmoothLoss

FLOOR = 1e-3  # of the secant, as a share of that of reweighted least squares


@dataclass(frozen=True, eq=False)
class Huber(Loss):
    """``Σ h(Ax - y)``, where h(r) is ``r² / 2`` up to ``|r| = delta``, and goes on straight.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
        The targets.
    delta : float, default=1.0
        The threshold, in the units of y.
    """

    y: Any
    delta: float = 1.0

    def _bind(self, n_rows: int) -> RowLoss:
        delta = check_number("delta", self.delta, above=True)
        return HuberLoss(check_vector(self.y, n_rows, "y"), None, delta)


class HuberLoss(SmoothLoss):
    interpolates = True

    def __init__(self, targets: Floats, weights: Floats | None, delta: float) -> None:
        super().__init__(targets, weights)
        self.delta, self.core_loss = delta, partial(core.HuberLoss, delta=delta)

    def row_value(self, z: Floats, y: Floats) -> Floats:
        slope = self.row_slope(z, y)
        return slope * (z - y - slope / 2)

    def row_slope(self, z: Floats, y: Floats) -> Floats:
        return (z - y).clip(-self.delta, self.delta)

    def row_curvature(self, z: Floats, y: Floats) -> Floats:
        sizes = np.abs(z - y)
        return np.where(sizes < self.delta, 1.0, 1e-6 * self.delta / np.maximum(sizes, self.delta))

    def curvature_model(self) -> CurvatureModel:
        return PrimalDualCurvatures(self)

    def row_conjugate(self, slope: Floats, y: Floats) -> Floats:
        return slope * (y + 0.5 * slope)

    def slope_limits(self, y: Floats) -> tuple[float, float]:
        return -self.delta, self.delta


class PrimalDualCurvatures:
    """With a small δ few rows have any curvature, and Newton's steps find them one by one.
    Here a row beyond δ gets the secant from the slope that the last model promised it to the one
    that it has. That starts as reweighted least squares, and ends as Newton's method."""

    def __init__(self, loss: HuberLoss) -> None:
        self.loss = loss
        self.errors = self.slopes = self.curvatures = np.zeros((1, loss.n_rows))

    def __call__(self, margins: Floats) -> Floats:
        errors, delta = margins - self.loss.targets, self.loss.delta
        promised = (self.slopes + self.curvatures * (errors - self.errors)).clip(-delta, delta)
        sizes = np.maximum(np.abs(errors), delta)
        doubts = np.maximum(delta - promised * np.sign(errors), FLOOR * delta)
        self.curvatures = np.where(sizes > delta, doubts / sizes, 1.0)
        self.errors, self.slopes = errors, errors.clip(-delta, delta)
        return self.curvatures * self.loss.weights
