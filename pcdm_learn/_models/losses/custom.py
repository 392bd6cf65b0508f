"""A smooth loss written in NumPy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._data.checks import check_vector
from ..._typing import Floats
from ..._validation import ParameterError, check_number
from .base import Loss, RowLoss
from .without_conjugate import WithoutConjugate


@dataclass(frozen=True, eq=False)
class Custom(Loss):
    """Your own smooth loss, ``Σ value(Ax, y)``, in Python.

    The gap holds if the loss is convex and never negative, so subtract its minimum. By default
    the functions are called on all rows at once. With ``accelerate=False`` they are called
    under the GIL for every step, which is slow.

    Parameters
    ----------
    value, derivative : callable
        ``value(z, y)`` is the loss of each row, and ``derivative(z, y)`` its derivative in z.
        They get vectors with the entries of Ax and of `y` in some rows, and return one as long.
    curvature : float
        A bound on the second derivative.
    y : float or array-like of shape (n_rows,), default=0.0
        The targets.

    Examples
    --------
    >>> import numpy as np
    >>> from pcdm_learn import losses, solve
    >>> soft = losses.Custom(
    ...     lambda z, y: np.hypot(1, z - y) - 1, lambda z, y: (z - y) / np.hypot(1, z - y),
    ...     curvature=1.0, y=[1, 2, 3, 4, 100],
    ... )
    >>> solve(np.ones((5, 1)), soft).x.round(1).tolist()
    [3.1]
    """

    value: Callable[..., Any]
    derivative: Callable[..., Any]
    curvature: float = field()  # type: ignore[misc]
    y: Any = 0.0

    def _bind(self, n_rows: int) -> RowLoss:
        for name in ("value", "derivative"):
            if not callable(getattr(self, name)):
                raise ParameterError(name, getattr(self, name), "a function of z and y")
        return NumpyLoss(self, check_vector(self.y, n_rows, "y"))


def _call(function: Callable[..., Any], name: str, z: Floats, y: Floats) -> Floats:
    with np.errstate(all="ignore"):
        found = np.asarray(function(z.flatten(), y.copy()), dtype=float)
    if found.shape != (z.size,):
        raise ValueError(f"The custom loss's {name} must return one number for each entry of z.")
    return found.reshape(z.shape)


class NumpyLoss(WithoutConjugate):
    def __init__(self, given: Custom, targets: Floats) -> None:
        super().__init__(targets)
        self.given = given
        self.curvature = self.units = check_number("curvature", given.curvature, above=True)
        self._check_derivative()

    def _check_derivative(self) -> None:
        """Along a gradient step from zero, a convex loss stays between its tangent and the
        parabola of its curvature. Most slips break that."""
        z, y = np.zeros(self.n_rows), self.targets
        value, slope = self.row_value(z, y), self.row_slope(z, y)
        if not np.isfinite(value + slope).all():
            raise ValueError("The custom loss's value and derivative must be finite.")
        fall = value - self.row_value(-slope / self.curvature, y)
        most, noise = slope**2 / self.curvature, 1e-9 * (value + value.mean())
        if not ((most / 2 - noise <= fall) & (fall <= most + noise)).all():
            raise ValueError(
                "The custom loss is not convex, or its derivative or curvature is not that of "
                "its value: a gradient step from zero does not lower it as they promise."
            )

    def row_value(self, z: Floats, y: Floats) -> Floats:
        values = _call(self.given.value, "value", z, y)
        if (values < -1e-12 * self.curvature * (1 + z**2)).any():
            raise ValueError("The custom loss's value is negative: subtract its minimum.")
        return values

    def row_slope(self, z: Floats, y: Floats) -> Floats:
        return _call(self.given.derivative, "derivative", z, y)

    def row_curvature(self, z: Floats, y: Floats) -> Floats:
        slope = self.row_slope(z, y)
        step = 1e-4 * np.abs(slope) / self.curvature + 1e-8 * np.abs(z) + 1e-100
        bends = (self.row_slope(z + step, y) - slope) / step
        return bends.clip(1e-6 * self.curvature, self.curvature)

    def slope_limits(self, y: Floats) -> tuple[Floats, Floats]:
        """A guess, on which no gap rests."""
        lower, upper = (self.row_slope(np.full(len(y), far), y) for far in (-1e50, 1e50))
        return np.where(lower <= 0, lower, -np.inf), np.where(upper >= 0, upper, np.inf)
