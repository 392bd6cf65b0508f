"""Half the Tweedie deviance with a log link, from Poisson's (power 1) to the gamma's (2)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ..._core import glm_losses as core
from ..._data.checks import check_vector
from ..._typing import Floats
from ..._validation import check_number
from .base import Loss, RowLoss, SmoothLoss
from .squared import SquaredLoss

LARGEST = 1e140  # of a row's loss, so that a wild step is rejected and nothing overflows
OVERFLOW = 1e100  # times a typical loss; near there, a row's is cut off
FAR_OFF = 15.0  # a Newton step gains only 1 on a margin that is too large


@dataclass(frozen=True, eq=False)
class Tweedie(Loss):
    """Half the Tweedie deviance of y from the means ``exp(Ax + offset)``.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
        Non-negative targets; positive for a power of 2.
    power : float, default=1.5
        The variance goes as the mean to this power, from 1 to 2.
    offset : float or array-like of shape (n_rows,), default=0.0
        Added to Ax.
    """

    curvature: ClassVar[float] = math.inf
    y: Any
    power: float = 1.5
    offset: Any = 0.0

    def _bind(self, n_rows: int) -> RowLoss:
        y, offset = check_vector(self.y, n_rows, "y"), check_vector(self.offset, n_rows, "offset")
        return TweedieLoss(y, None, offset, check_number("power", self.power, 1, 2))


@dataclass(frozen=True, eq=False)
class Poisson(Loss):
    """``Σ μ - y + y log(y / μ)`` for the means ``μ = exp(Ax + offset)``.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
        Counts or rates, none negative.
    offset : float or array-like of shape (n_rows,), default=0.0
        Added to Ax; the logarithm of an exposure.
    """

    curvature: ClassVar[float] = math.inf
    y: Any
    offset: Any = 0.0

    def _bind(self, n_rows: int) -> RowLoss:
        return Tweedie(self.y, 1.0, self.offset)._bind(n_rows)


@dataclass(frozen=True, eq=False)
class Gamma(Loss):
    """``Σ y / μ - 1 - log(y / μ)`` for the means ``μ = exp(Ax + offset)``.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
        Positive targets.
    offset : float or array-like of shape (n_rows,), default=0.0
        Added to Ax.
    """

    curvature: ClassVar[float] = math.inf
    y: Any
    offset: Any = 0.0

    def _bind(self, n_rows: int) -> RowLoss:
        return Tweedie(self.y, 2.0, self.offset)._bind(n_rows)


def check_range(y: Floats, power: float) -> None:
    if y.min() < 0 or (power == 2 and y.min() <= core.SMALLEST_Y):
        family = {1: "Poisson", 2: "gamma"}.get(power, "Tweedie")  # type: ignore[call-overload]
        raise ValueError(
            f"Some values of y are out of the valid range of the {family} family, which needs "
            f"y {'>' if power == 2 else '>='} 0. The smallest is {y.min():g}."
        )


def _log_sum(rate: float, offset: Floats | float, weights: Floats) -> float:
    """``log Σ weights exp(rate · offset)``."""
    if not (rate and np.ndim(offset)):
        return float(rate * np.max(offset) + np.log(weights.sum()))
    logs = np.multiply(rate, offset)
    top = logs.max(where=weights > 0, initial=-np.inf)
    return float(top + np.log(np.exp(np.minimum(logs - top, 0.0)) @ weights))


class TweedieLoss(SmoothLoss):
    """With a = 2 - power, b = power - 1 and t = z - log y, a row's loss is::

        yᵃ (expm1(at) / a + expm1(-bt) / b),    or exp(az) / a where y = 0

    In that form nothing cancels, however large y is.
    """

    curvature, has_core_curvature, interpolates = math.inf, True, True

    def __init__(
        self, targets: Floats, weights: Floats | None, offset: Floats | float, power: float
    ) -> None:
        super().__init__(targets, weights, offset)
        check_range(targets, power)
        self.rise, self.fall, self.zero = 2 - power, power - 1, targets <= core.SMALLEST_Y
        self.vanishing = self.zero & (self.weights > 0)
        levels = np.log(sizes := targets + self.zero)
        sizes **= self.rise
        ceilings = np.minimum(math.log(LARGEST) - self.rise * levels, 700.0)
        self.typical_value = float(self.weights @ (sizes * ~self.zero))
        self.units = self.typical_value / self.weights.sum() or 1.0
        rows = {"levels": levels, "sizes": sizes, "ceilings": ceilings}
        self.core_loss = partial(core.TweedieLoss, power=power, **rows)

    def _derivatives(self, order: int, z: Floats, weights: Floats) -> tuple[float, Floats]:
        """The loss, and the rows' derivatives of one order."""
        found, z = np.empty((1, self.n_rows)), np.ascontiguousarray(z)
        total = self.core_loss(found, z.reshape(found.shape), self.targets, weights).fill(order)
        return total, found.reshape(z.shape)

    def row_value(self, z: Floats, y: Floats) -> Floats:
        return self._derivatives(0, z, np.ones(self.n_rows))[1]

    def row_slope(self, z: Floats, y: Floats) -> Floats:
        return self._derivatives(1, z, np.ones(self.n_rows))[1]

    def row_curvature(self, z: Floats, y: Floats) -> Floats:
        return self._derivatives(2, z, np.ones(self.n_rows))[1]

    def value(self, margins: Floats) -> float:
        return self._derivatives(0, margins, self.weights)[0]

    def slopes(self, margins: Floats) -> Floats:
        return self._derivatives(1, margins, self.weights)[1]

    def curvatures(self, margins: Floats) -> Floats:
        return self._derivatives(2, margins, self.weights)[1]

    def fenchel_gap(self, value: float, margins: Floats, slopes: Floats) -> float:
        return self.core_loss(slopes, margins, self.targets, self.weights).gap(slopes[0], 1.0)

    def slope_limits(self, y: Floats) -> tuple[Floats, float]:
        lower = np.where(self.zero, 0.0, -np.inf) if self.fall else -y
        return lower, np.inf if self.rise else 1.0

    def check_targets(self) -> None:
        if not self.typical_value:
            raise ValueError(
                "Every y that has weight, or all in a fold, is zero: a log link has no finite fit."
            )

    def check_result(self, objective: float) -> None:
        if objective > OVERFLOW * self.typical_value:
            raise ValueError(
                "The predictions overflow, even at the best coefficients found. Check the offset, "
                "which is a logarithm, the bounds and the scale of X, or fit an intercept."
            )

    def surrogate(self, intercept: bool) -> RowLoss | None:
        """Least squares on the logarithms, if the offsets leave the first means far off."""
        if not self.typical_value:
            return None
        mean = np.average(self.targets, weights=self.given_weights)
        apart = math.log(mean) - np.atleast_1d(self.offset)
        if (np.ptp(apart) if intercept else np.abs(apart).max()) < FAR_OFF:
            return None
        logs = np.log((self.targets + mean) / 2) - self.offset
        return SquaredLoss(logs[None], self.given_weights)

    def constant(self) -> Floats:
        wanted = _log_sum(-self.fall, self.offset, self.weights * self.targets)
        return np.array([wanted - _log_sum(self.rise, self.offset, self.weights)])
