"""A shift of the coefficients of all classes, which the loss ignores and the penalty does not."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import _prices as prices
from .._typing import Floats
from .curvature import Factor


class ShiftNewton:
    """Damped Newton steps toward the best shift of the classes' models. `total` is the sum of
    their Hessians, and the stiffness is what their active coefficients cannot follow of it."""

    def __init__(self, costs: prices.TableCosts) -> None:
        self.costs, self.damping, self.allowance = costs, prices.SHIFT_DAMPING, 0.0

    def renew(self, total: Floats) -> None:
        self.total = total
        self.stiffness: Floats | None = None
        self.solve: Factor | None = None

    def settle(
        self, pull: Floats, move: Callable[[Floats], Floats], followed: Callable[[], Floats]
    ) -> None:
        """`move` shifts the models, solves them and returns the `pull` that is left. One step
        is always taken, and more while they cost no more than the fit's own steps."""
        self.allowance += self.costs.step + self.costs.class_solves
        while True:
            if self.stiffness is None:
                self.stiffness = self.total - followed()
            if self.solve is None:
                self.solve = Factor(self.stiffness + self.damping * self.total, np.zeros(1))
            if not (slope := float(pull @ (shift := self.solve(pull)))) > 0:
                return
            left = float((pull := move(shift)) @ shift) / slope
            if -prices.LONG_STEP <= left <= prices.SHORT_SHIFT:
                return
            if left < 0:  # it has gone past kinks
                pull = move(shift * left / (1 - left))
            damping = self.damping * prices.SHIFT_FACTOR ** -np.sign(left)
            self.damping, self.solve = min(max(damping, prices.LEAST_SHIFT_DAMPING), 1.0), None
            if self.allowance < self.costs.shift_stiffness:
                return
            self.stiffness, self.allowance = None, self.allowance - self.costs.shift_stiffness


def best_shifted(values: Floats, terms: Floats) -> Floats:
    """Steps would find each feature's best shift only slowly. It is a median."""
    mean, count = values.mean(axis=1, keepdims=True), values.shape[1]
    (l1, l2, _, lower, upper), shift = terms, mean
    if l1.any():
        ranks = count - 2.0 * np.arange(count + 1)
        candidates = mean * ((l2 > 0) | (l1 == 0)) + ranks * l1 / (
            l2 * count + 1e-100 * l1 + 1e-300
        )
        shift = np.partition(np.hstack([values, candidates]), count, axis=1)[:, [count]]
    room = values.max(axis=1, keepdims=True) - upper, values.min(axis=1, keepdims=True) - lower
    return (values - shift.clip(*room)).clip(lower, upper)
