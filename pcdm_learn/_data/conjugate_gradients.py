"""Conjugate gradients, for a Hessian that is too large or too dear to factor."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg.blas import daxpy

from .._typing import Floats
from .hessian import Hessian
from .pivoting import Solve


class ConjugateGradients:
    """`times` is the Hessian's product. Later calls continue the same recurrence."""

    def __init__(self, times: Callable[[Floats], Floats], precondition: Solve, size: int) -> None:
        self.times, self.precondition, self.iterations = times, precondition, 0
        self.direction, self.energy = np.zeros(size), np.inf

    @classmethod
    def of(cls, hessian: Hessian, precondition: Solve | None = None) -> ConjugateGradients:
        return cls(hessian.times, precondition or hessian.preconditioner(), hessian.size)

    def restart(self) -> None:
        self.energy = np.inf

    def gains(self, step: Floats, gradient: Floats, count: int) -> Iterator[float]:
        """Move both in place, and tell by how much each iteration lowers the quadratic."""
        for _ in range(count):
            pull = self.precondition(gradient)
            energy = float(pull @ gradient)
            direction = daxpy(self.direction, np.negative(pull, out=pull), a=energy / self.energy)
            product = self.times(direction)
            slope, curvature = float(gradient @ direction), float(direction @ product)
            if not (curvature > 0 and energy > 0):
                return
            daxpy(direction, step, a=-slope / curvature)
            daxpy(product, gradient, a=-slope / curvature)
            self.direction, self.energy, self.iterations = direction, energy, self.iterations + 1
            yield slope * (slope / curvature) / 2

    def run(self, gradient: Floats, floor: Floats, count: int, most_gain: float = np.inf) -> Floats:
        """Return the step of `count` iterations. They end sooner once no entry of the gradient
        is above `floor`, or once the quadratic has fallen by `most_gain`."""
        step, gradient = np.zeros(len(gradient)), gradient.copy()
        gains = self.gains(step, gradient, count)
        while most_gain >= 0 and (np.abs(gradient) > floor).any():
            if (gain := next(gains, None)) is None:
                break
            most_gain -= gain
        return step
