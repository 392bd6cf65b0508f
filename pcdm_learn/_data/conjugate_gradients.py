"""Conjugate gradients, for a Hessian that is too large or too dear to factor."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from .._core.conjugate import descend, turn
from .._typing import Floats


class Diagonal:
    """The inverse of a Hessian's diagonal. A last column of ones is far from orthogonal to the
    others, so with their `means` it is the diagonal of the centred columns."""

    def __init__(self, diagonal: Floats, means: Floats | None = None) -> None:
        self.scales = np.divide(1.0, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 1e-280)
        self.means = np.zeros(len(diagonal)) if means is None else np.append(means, 0.0)

    def __call__(self, gradients: Floats) -> Floats:
        """Of a column each."""
        steps = self.scales[:, None] * (gradients - self.means[:, None] * gradients[-1])
        steps[-1] -= self.means @ steps
        return steps


class ConjugateGradients:
    """`times` is the Hessian's product. Later calls continue the same recurrence."""

    def __init__(self, times: Callable[[Floats], Floats], preconditioner: Diagonal) -> None:
        self.times, self.preconditioner, self.iterations = times, preconditioner, 0
        self.direction, self.energy = np.zeros(len(preconditioner.scales)), np.inf

    def gains(self, step: Floats, gradient: Floats, count: int) -> Iterator[float]:
        """Move both in place, and tell by how much each iteration lowers the quadratic."""
        scales, means = self.preconditioner.scales, self.preconditioner.means
        for _ in range(count):
            self.energy = turn(gradient, scales, means, self.energy, self.direction)
            gain = descend(self.direction, self.times(self.direction), step, gradient)
            if not (self.energy > 0 and gain >= 0):
                self.energy = np.inf
                return
            self.iterations += 1
            yield gain

    def run(self, gradient: Floats, floor: Floats, count: int, most_gain: float = np.inf) -> Floats:
        """Return the step of `count` iterations. They end sooner once no entry of the gradient
        is above `floor`, or once the quadratic has fallen by `most_gain`."""
        step, gradient = np.zeros(len(gradient)), gradient.copy()
        gains = self.gains(step, gradient, count)
        while most_gain >= 0 and (np.abs(gradient) > floor).any():
            most_gain -= next(gains, np.nan)
        return step
