"""The ε-insensitive loss and its square, with a factor for the errors on each side."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._core import insensitive as core
from ..._core.losses import Loss
from ..._data.blocks import Blocks
from ..._typing import Floats
from ..penalties.base import BlockPenalty
from ..penalties.skewed import SkewedPenalty
from .base import SmoothLoss
from .hinge import HingedLoss, Hinges


class InsensitiveLoss(HingedLoss):
    """``max(0, |y - z| - ε)``, times `above` where y > z and `below` elsewhere."""

    power, most_samples_rest = 1, False

    def __init__(self, targets: Floats, weights: Floats, epsilon: float, quantile: float) -> None:
        super().__init__(targets, weights)
        self.epsilon, self.above, self.below = epsilon, 2 * quantile, 2 * (1 - quantile)

    def beyond(self, errors: Floats) -> Floats:
        return errors - errors.clip(-self.epsilon, self.epsilon)

    def factors(self, errors: Floats) -> Floats:
        return np.where(errors > 0, self.above, self.below)

    def value(self, margins: Floats) -> float:
        errors = self.beyond(self.targets - margins[0])
        return float(np.maximum(self.above * errors, -self.below * errors) @ self.weights)

    @cached_property
    def scale(self) -> float:
        y, shares = self.targets, self.weights / self.weights.sum()
        return max(float(np.abs(y - y @ shares) @ shares), 1e-6 * float(np.abs(y) @ shares)) or 1.0

    def hinges(self) -> Hinges:
        y, weights, ones = self.targets, self.weights, np.ones((1, self.n_rows))
        if not self.epsilon and self.power == 1:  # the two kinks are one
            return Hinges(ones, y[None], 2 * weights, self.below * weights)
        # With equal costs, interior points keep as far from one kink as from the other.
        sizes = np.array([[self.above], [self.below]]) ** (1 / self.power)
        levels = sizes * (np.array([y, -y]) - self.epsilon)
        return Hinges(sizes * [[1], [-1]] * ones, levels, weights, 0 * weights)

    def dual_penalty(self, alpha: float) -> BlockPenalty:
        lower, upper = self.weights * (-self.below / alpha), self.weights * (self.above / alpha)
        blocks = Blocks(self.n_rows)
        return BlockPenalty(blocks, l1=self.epsilon, linear=-self.targets, lower=lower, upper=upper)


class SquaredInsensitiveLoss(SmoothLoss, InsensitiveLoss):
    """``max(0, |y - z| - ε)² / 2``, with the same factors."""

    power = 2

    def __init__(self, targets: Floats, weights: Floats, epsilon: float, quantile: float) -> None:
        super().__init__(targets, weights, epsilon, quantile)
        self.curvature = max(self.above, self.below)

    def row_value(self, z: Floats, y: Floats) -> Floats:
        return 0.5 * self.factors(y - z) * self.beyond(y - z) ** 2

    def row_slope(self, z: Floats, y: Floats) -> Floats:
        return self.factors(y - z) * self.beyond(z - y)

    def row_curvature(self, z: Floats, y: Floats) -> Floats:
        return np.where(np.abs(y - z) >= self.epsilon, self.factors(y - z), 1e-6)

    def exact_curvatures(self, margins: Floats, slopes: Floats) -> Floats:
        curvatures = self.weights * self.factors(-slopes)
        return curvatures * (slopes != 0) if self.epsilon else curvatures

    def row_conjugate(self, slope: Floats, y: Floats) -> Floats:
        return slope * (y + 0.5 * slope / self.factors(-slope)) + self.epsilon * np.abs(slope)

    def slope_limits(self, y: Floats) -> tuple[float, float]:
        return -np.inf, np.inf

    def in_core(self, slopes: Floats, margins: Floats) -> Loss:
        shape = self.epsilon, self.above, self.below
        return core.SquaredInsensitiveLoss(slopes, margins, self.targets, self.weights, *shape)

    def dual_penalty(self, alpha: float) -> BlockPenalty:
        weights, blocks = self.weights, Blocks(self.n_rows)
        l2, end = alpha / self.above / np.where(weights, weights, 1.0), np.where(weights, np.inf, 0)
        terms = {"l1": self.epsilon, "l2": l2, "linear": -self.targets, "lower": -end, "upper": end}
        penalty = BlockPenalty(blocks, 1, **terms)
        skew = self.above / self.below
        return penalty if skew == 1 else SkewedPenalty(penalty, skew)
