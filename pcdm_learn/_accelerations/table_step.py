"""A step of all features at once: whole if that will do, or else as far as a search finds."""

from __future__ import annotations

import math

import numpy as np

from .. import _prices as prices
from .._models.table import SmoothProblem
from .._threads import team_for
from .._typing import EPSILON, Floats
from .line_search import search


class TableStep:
    """The last took a share `length` of its move, whose slope promised a `decrease`."""

    def __init__(self, problem: SmoothProblem) -> None:
        self.problem, self.kinks = problem, problem.penalty.has_kinks
        self.start = np.empty(problem.margins.shape)
        self.length, self.decrease = 1.0, math.inf

    def mark(self) -> None:
        """Keep this point, to `go_back` to."""
        self.x, self.start[:] = self.problem.x, self.problem.margins

    def go_back(self) -> None:
        self.problem.x, self.problem.margins[:] = self.x, self.start
        self.problem.evaluate(None)

    def take(self, before: float, move: Floats, rise: float, bend: float) -> None:
        """`before` is the objective, and the others are as from `Norm.propose`."""
        problem, gradient, value = self.problem, self.problem.gradient, self.problem.value
        self.mark()
        problem.x, self.length = problem.clip(self.x + move), 1.0
        problem.evaluate(move)
        first = float(np.vdot(gradient, move)) + rise
        last = float(np.vdot(problem.gradient, move)) + rise + bend
        self.decrease = abs(first)
        if self.will_do(first, last, before):
            return
        self.length = self.search(value, first, last, rise, bend) if first < 0 else 0.0
        problem.x = self.x + self.length * move
        if not (self.length and problem.objective() <= before * (1 + 64 * EPSILON)):
            self.length = 0.0
            self.go_back()
        elif problem.model.loss.quadratic and self.length < 10:
            problem.gradient = gradient + self.length * (problem.gradient - gradient)
        else:
            problem.gradient = problem.table.correlate(problem.slopes)

    def will_do(self, first: float, last: float, before: float) -> bool:
        """Whether to take the whole step, by the objective's slopes at its ends."""
        fall = before - self.problem.objective()
        if not fall >= -64 * EPSILON * before:
            return False
        if not first < -64 * EPSILON * before:  # rounding hides the rest
            return True
        if self.problem.model.loss.quadratic and not self.kinks:
            return abs(last) <= -1e-3 * first  # exact searches keep the directions conjugate
        if last <= 0:
            return self.kinks or last > prices.SHORT_STEP * first
        fair = prices.FAIR_KINKED_STEP if self.kinks else prices.FAIR_STEP
        return last <= -prices.LONG_STEP * first and fall >= -fair * first

    def search(self, value: float, first: float, last: float, rise: float, bend: float) -> float:
        """The margins are affine in the step, so the trials do not read X. `value` is the
        loss at the start."""
        problem, lanes = self.problem, self.problem.table.lanes
        moves = problem.margins - self.start
        if not math.isfinite(np.vdot(moves, moves)) or (self.kinks and last <= 0):
            return 0.0

        def slope_at(length: float) -> tuple[float, bool]:
            problem.value, slope = problem.core.along(
                self.start, moves, length, lanes, team_for(lanes)
            )
            change = problem.value - value + length * (rise + length * bend / 2)
            return slope + rise + length * bend, change <= 0

        return search(slope_at, first, last, prices.SEARCH_SHARE)
