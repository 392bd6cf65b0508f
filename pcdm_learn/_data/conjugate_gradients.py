"""Conjugate gradients, for a Hessian that is too large to factor."""

from __future__ import annotations

import numpy as np

from .._typing import Floats
from .hessian import Hessian


class ConjugateGradients:
    """`diagonal` is the preconditioner. A later `run` continues the same recurrence."""

    def __init__(self, hessian: Hessian, diagonal: Floats) -> None:
        self.hessian, self.iterations = hessian, 0
        self.scales = np.divide(1.0, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 1e-280)
        self.direction, self.energy = np.zeros(hessian.size), np.inf

    def run(self, gradient: Floats, floor: Floats, count: int, most_gain: float = np.inf) -> Floats:
        """Return the step of `count` iterations. They end sooner once no entry of the gradient
        is above `floor`, or once the quadratic has fallen by `most_gain`."""
        step, gradient, gain = np.zeros(len(gradient)), gradient.copy(), 0.0
        for _ in range(count):
            if gain > most_gain or (np.abs(gradient) <= floor).all():
                break
            pull = self.scales * gradient
            energy = float(pull @ gradient)
            direction = energy / self.energy * self.direction - pull
            product = self.hessian.times(direction)
            slope, curvature = float(gradient @ direction), float(direction @ product)
            if not (curvature > 0 and energy > 0):
                break
            step -= slope / curvature * direction
            gradient -= slope / curvature * product
            gain += slope * (slope / curvature) / 2
            self.direction, self.energy, self.iterations = direction, energy, self.iterations + 1
        return step
