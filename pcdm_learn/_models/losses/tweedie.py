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
from .base import Loss, RowLoss
from .squared import SquaredLoss
from .without_conjugate import WithoutConjugate

LARGEST = 1e140  # of a row's loss, so that a wild step is rejected and nothing overflows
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
    if y.min() < 0 or (power == 2 and not y.all()):
        family = {1: "Poisson", 2: "gamma"}.get(power, "Tweedie")  # type: ignore[call-overload]
        raise ValueError(
            f"Some values of y are out of the valid range of the {family} family, which needs "
            f"y {'>' if power == 2 else '>='} 0. The smallest is {y.min():g}."
        )


def _log_sum(logs: Floats, weights: Floats) -> float:
    """``log Σ weights exp(logs)``."""
    top = np.where(weights > 0, logs, -np.inf).max()
    return float(top + np.log(np.exp(np.minimum(logs - top, 0.0)) @ weights))


class TweedieLoss(WithoutConjugate):
    """With a = 2 - power, b = power - 1 and t = z - log y, a row's loss is::

        yᵃ (expm1(at) / a + expm1(-bt) / b),    or exp(az) / a where y = 0

    In that form nothing cancels, however large y is.
    """

    curvature, has_core_curvature = math.inf, True

    def __init__(
        self, targets: Floats, weights: Floats | None, offset: Floats | float, power: float
    ) -> None:
        super().__init__(targets, weights, offset)
        check_range(targets, power)
        self.rise, self.fall, self.zero = 2 - power, power - 1, targets == 0
        self.vanishing = self.zero & (self.weights > 0)
        self.sizes = np.maximum(targets, 1e-290) + self.zero
        self.levels = np.log(self.sizes)
        self.sizes **= self.rise
        self.ceilings = np.minimum(math.log(LARGEST) - self.rise * self.levels, 700.0)
        self.typical_value = float(self.weights @ (self.sizes * ~self.zero))
        self.units = self.typical_value / self.weights.sum() or 1.0
        rows = {"levels": self.levels, "sizes": self.sizes, "ceilings": self.ceilings}
        self.core_loss = partial(core.TweedieLoss, power=power, **rows)

    def _evaluate(self, margins: Floats, weights: Floats) -> tuple[float, Floats]:
        slopes = np.empty((1, self.n_rows))
        margins = np.ascontiguousarray(margins).reshape(slopes.shape)
        return self.core_loss(slopes, margins, self.targets, weights).total(), slopes

    def value(self, margins: Floats) -> float:
        return self._evaluate(margins, self.weights)[0]

    def slopes(self, margins: Floats) -> Floats:
        return self._evaluate(margins, self.weights)[1]

    def _exponent(self, z: Floats, rate: float) -> Floats:
        return np.minimum(rate * (z - self.levels), self.ceilings)

    def row_value(self, z: Floats, y: Floats) -> Floats:
        a, b, t = self.rise, self.fall, z - self.levels
        down = np.expm1(self._exponent(z, -b)) / b if b else -t
        if not a:
            return t + down
        up = self._exponent(z, a)
        return np.where(self.zero, np.exp(up) / a, self.sizes * (np.expm1(up) / a + down))

    def row_slope(self, z: Floats, y: Floats) -> Floats:
        return self._evaluate(z, np.ones(self.n_rows))[1].reshape(z.shape)

    def row_curvature(self, z: Floats, y: Floats) -> Floats:
        a, b = self.rise, self.fall
        up = a * np.exp(self._exponent(z, a)) if a else 0.0
        down = b * np.exp(self._exponent(z, -b)) * ~self.zero if b else 0.0
        return self.sizes * (up + down)

    def row_gap(self, z: Floats, y: Floats, change: Floats, own: Floats) -> Floats:
        """The curvature changes by at most a factor of e as z moves by 1."""
        curvature = self.row_curvature(z, y) + 1e-300
        return np.where(np.abs(change) <= curvature, change * (change / curvature), np.inf)

    def slope_limits(self, y: Floats) -> tuple[Floats, float]:
        lower = np.where(self.zero, 0.0, -np.inf) if self.fall else -y
        return lower, np.inf if self.rise else 1.0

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
        offsets = np.zeros(self.n_rows) + self.offset
        wanted = _log_sum(-self.fall * offsets, self.weights * self.targets)
        return np.array([wanted - _log_sum(self.rise * offsets, self.weights)])
