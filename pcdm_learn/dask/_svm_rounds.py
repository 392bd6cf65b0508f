"""The SVM, by Newton rounds within the exponential method of multipliers.

A sample's loss is the largest ``a (1 - yz)`` for a dual variable a in [0, 1], or of that less
``a² / 2`` for a ≥ 0 if it is squared. Charging a for its relative entropy from its last value
makes the loss smooth. When that problem is nearly solved, the slopes become the next values,
and the charge falls. Any slopes are a dual point of the SVM itself, and so give its gap.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import expit, wrightomega

from .. import _prices as prices
from .._core import overlaps
from .._data.blocks import Blocks
from .._models.losses.base import SmoothLoss
from .._models.model import Model
from .._models.penalties.base import BlockPenalty
from .._models.problem import Certificate
from .._paper.steps import Steps
from .._solution import Solution
from .._typing import Floats
from ._chunks import add
from ._margins import RemoteMargins
from ._newton_rounds import NewtonRounds
from ._shard import Shard

SHARPEST = 1e10  # beyond it, the rounding errors of the margins would decide the slopes


class SmoothedHinge(SmoothLoss):
    """The charge is divided by `sharpness`. The offset holds the last dual variables, as
    logits, or as logarithms if the hinge is `squared`."""

    sharpness, squared = 1.0, False

    def _levels(self, z: Floats, y: Floats) -> Floats:
        return self.sharpness * (1 - y * z)

    def _duals(self, z: Floats, y: Floats) -> Floats:
        levels, sharpness = self._levels(z, y), self.sharpness
        return (
            wrightomega(levels + math.log(sharpness)) / sharpness if self.squared else expit(levels)
        )

    def row_value(self, z: Floats, y: Floats) -> Floats:
        if not self.squared:
            return np.logaddexp(0.0, self._levels(z, y)) / self.sharpness
        duals = self._duals(z, y)
        return duals * (duals / 2 + 1 / self.sharpness)

    def row_slope(self, z: Floats, y: Floats) -> Floats:
        return -y * self._duals(z, y)

    def row_curvature(self, z: Floats, y: Floats) -> Floats:
        duals = self._duals(z, y)
        rates = self.sharpness * duals
        return rates / (1 + rates) if self.squared else rates * (1 - duals)

    def slope_limits(self, y: Floats) -> tuple[Floats, Floats]:
        ends = -y * (np.inf if self.squared else 1.0)
        return np.minimum(ends, 0.0), np.maximum(ends, 0.0)

    def recentre(self, margins: Floats) -> None:
        """No dual variable may come so near a bound that it could not return."""
        duals, reach = self._duals(margins, self.targets), prices.DUAL_REACH
        typical = (duals**2 @ self.weights + 1e-200) / (duals @ self.weights + 1e-100)
        duals = np.maximum(duals, typical * math.exp(-reach))
        if not self.squared:
            duals = duals / np.maximum(1 - duals, math.exp(-reach))
        self.sharpness = min(prices.SHARPENING * self.sharpness, SHARPEST)
        self.offset = -self.targets * np.log(duals) / self.sharpness


def sample_squares(shard: Shard) -> tuple:
    design = shard.features(False)
    return ([overlaps.row_sums(design.columns, design.all, None, True, 1)],)


class RemoteSVM(RemoteMargins):
    """The constant feature is a last column."""

    loss: SmoothedHinge
    earlier: Floats | None = None  # the slopes before the loss was recentred

    def __init__(self, model: Model) -> None:
        X: Any = model.features.X
        self.constant, self.hinge, start = model.features.constant, model.loss, model.start
        squares = model.features.remember("samples", lambda: X.round(sample_squares, add)[0])
        self.sample_norms = np.concatenate(squares) + self.constant**2
        if self.constant:
            start = start and Solution(np.append(start.coef, start.intercept / self.constant), 0.0)
        penalty = BlockPenalty(Blocks(X.shape[1] + bool(self.constant)), l2=model.penalty.ridge)
        loss = SmoothedHinge(self.hinge.targets, self.hinge.weights)
        loss.squared = isinstance(self.hinge, SmoothLoss)
        super().__init__(model._replace(loss=loss, penalty=penalty, start=start))
        self.null_objective = self.hinge.value(np.zeros((1, X.shape[0])))

    def solution(self) -> Solution:
        x, dual = self.iterate.x[:, 0].copy(), -self.dual_slopes[0]
        if not self.constant:
            return Solution(x, 0.0, dual)
        return Solution(x[:-1], x[-1] * self.constant, dual)

    def hinge_gap(self, slopes: Floats) -> tuple[float, float]:
        """The true loss, and its share of the gap."""
        margins, duals = self.iterate.vectors - self.loss.offset, np.abs(slopes[0])
        value, shortfalls = self.hinge.value(margins), 1 - self.loss.targets * margins[0]
        if self.loss.squared:
            shortfalls -= self.loss.unweighted(duals) / 2
        return value, value - float(duals @ shortfalls)

    def dual_point(self) -> Floats:
        earlier, self.earlier = self.earlier, None
        return self.iterate.slopes if earlier is None else earlier

    def certify(self, tol: float) -> Certificate:
        self.measure()
        penalty, point = self.iterate.penalty, (self.blocks.all, self.iterate.x)
        value, gap = self.hinge_gap(self.dual_slopes)
        objective = value + penalty.value(*point)
        gap = min(gap + penalty.fenchel_gap(*point, self.gradient, 1.0), objective)
        return Certificate(objective, gap, gap, 0.0)

    def rounding_ratio(self) -> float:
        return 0.0 if self.loss.sharpness == SHARPEST else np.inf

    def recentre(self) -> None:
        iterate = self.iterate
        self.earlier, margins = iterate.slopes.copy(), iterate.vectors - self.loss.offset
        self.loss.recentre(iterate.vectors[0])
        self.move_to(self.point, margins + self.loss.offset)
        self.share_loss()


class MultiplierRounds(NewtonRounds):
    """The gap has two parts: Newton steps lower the penalty's, and recentring the loss's."""

    problem: RemoteSVM

    def __init__(self, problem: RemoteSVM, steps: Steps) -> None:
        super().__init__(problem, steps)
        steps.v = problem.sample_norms

    def rest(self) -> float:
        return self.problem.hinge_gap(self.problem.iterate.slopes)[1]

    def enough(self, certificate: Certificate, target: float) -> float:
        rest = self.rest()
        return max(prices.RECENTRE_SHARE * rest, prices.AIM * (target - rest))

    def prepare(self, stale: bool, estimate: float, target: float) -> None:
        rest = self.rest()
        if estimate <= prices.RECENTRE_SHARE * rest and estimate + rest > target:
            self.problem.recentre()
            stale = True
        super().prepare(stale, estimate + rest, target)
