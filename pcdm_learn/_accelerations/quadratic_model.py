"""The quadratic that stands for a smooth loss near a point."""

from __future__ import annotations

from .._data.design import Design
from .._models.iterate import QuadraticIterate
from .._models.penalties.base import BlockPenalty
from .._typing import Floats


class QuadraticModel:
    """The weighted least-squares model of one task. A free intercept is centred out of it."""

    def __init__(self, design: Design, penalty: BlockPenalty, x: Floats, slopes: Floats) -> None:
        """`design` is weighted by the curvatures, and `slopes` are the loss's at x."""
        assert design.weights is not None
        self.centre = design.means is not None
        self.own_step = -slopes.sum() / design.weights.sum() if self.centre else 0.0
        balanced = slopes + self.own_step * design.weights
        self.iterate = QuadraticIterate(design, penalty, x, balanced[None])

    def intercept_step(self) -> float:
        return self.own_step - self.iterate.sums[0, 0] if self.centre else 0.0
