"""What keeps Newton's steps on log odds or log means from overshooting.

A row that the model gives a small probability p asks for a move of 1 / p. One such row would cut a
whole step short, or spoil the next. So a row's curvature is held above a share of its slope.
"""

from __future__ import annotations

import math

import numpy as np

from .. import _prices as prices
from .._models.iterate import MarginIterate
from .._typing import Floats

LEAST_SHARE = 1e-6  # of a row's slope


def floored(curvatures: Floats, iterate: MarginIterate, share: float) -> Floats:
    """A row that is far off, as a huge text may be, gets less of the `share`, since it has far to
    go. The least floor keeps the residual of the model, slope over curvature, finite."""
    loss, pulls = iterate.loss, np.abs(iterate.slopes)
    shares: Floats | float = share
    if share > LEAST_SHARE and (curvatures < math.exp(-prices.FAR_ROW) * pulls).any():
        losses = loss.weights * np.ravel(loss.row_value(iterate.vectors, loss.targets))
        shares = share * np.minimum(1.0, prices.FAR_ROW * pulls.max(axis=0) / (losses + 1e-300))
    return np.maximum(curvatures, np.maximum(shares, LEAST_SHARE) * pulls + 1e-100 * loss.weights)


class CurvatureFloor:
    """Its `share` falls with the steps' `reach`, their longest move of a margin, so the last steps
    are Newton's own. It also falls while it holds the steps back."""

    def __init__(self, cold: bool) -> None:
        self.reach, self.caution = math.inf if cold else 0.0, 1.0

    @property
    def share(self) -> float:
        return prices.CURVATURE_FLOOR * self.caution * min(1.0, self.reach / prices.LONG_MOVE)

    def measure(self, moves: Floats) -> None:
        """A move that is common to several classes changes nothing."""
        self.reach = float((np.ptp(moves, axis=0) if len(moves) > 1 else np.abs(moves)).max())

    def judge(self, gain: float) -> None:
        """By the share of its slope's promise that a step kept. On a quadratic that is a half."""
        factor = 4.0 if gain < 0.3 else 0.25 if gain > 0.8 else 1.0
        self.caution = min(1.0, factor * self.caution)
