"""When a run ends, and why."""

from __future__ import annotations

import math
from enum import Enum, auto

from .._models.problem import STALLED_RATIO, Certificate, Problem
from .._paper.algorithm import Method
from .._typing import EPSILON

BLOW_UP = 1e6  # times the starting objective
PERFECT = 1e-26  # share of a typical loss that is only the margins' rounding error
CHECKS_ABOVE = 10  # a bounded problem cannot blow up: it stays above its start instead


class Outcome(Enum):
    CERTIFIED = auto()
    STATIONARY = auto()  # converged, by an estimate of the error and not a bound
    SEPARATED = auto()
    STOPPED = auto()
    ROUNDING = auto()
    EXHAUSTED = auto()
    DIVERGED = auto()


class Divergence:
    """Watches a run. Steps that have no proof may also wander without blowing up."""

    def __init__(self, problem: Problem, start: Certificate, safe: bool) -> None:
        self.problem, self.start, self.safe = problem, start, safe
        self.checks_above = 0

    def seen_in(self, now: Certificate, last_check: bool) -> bool:
        rise, size = now.descent - self.start.descent, abs(self.start.objective)
        if not math.isfinite(rise + now.estimate):
            return True
        if self.safe:
            return rise > BLOW_UP * max(size, self.problem.null_objective) > 0
        size = max(size, 1e-6 * self.problem.null_objective)
        self.checks_above = self.checks_above + 1 if rise > 1e-9 * size else 0
        return rise > BLOW_UP * size or self.checks_above >= (1 if last_check else CHECKS_ABOVE)


def _at_rounding_level(problem: Problem, now: Certificate, previous: float) -> bool:
    stalled = now.estimate >= previous
    if now.estimate <= 2 * EPSILON * abs(now.objective):
        return True
    if not stalled and now.estimate > 1e-11 * problem.scale:
        return False
    return problem.rounding_ratio() <= (STALLED_RATIO if stalled else 1)


def verdict(method: Method, now: Certificate, previous: float, last_check: bool) -> Outcome | None:
    """Why the run ends here, if the point gives a reason. `previous` is the last estimate."""
    problem, tol = method.problem, method.steps.options.tol
    if not (tol or last_check):
        return None
    target = tol * abs(now.objective)
    if tol and now.objective < PERFECT * problem.model.loss.typical_value < math.inf:
        return Outcome.CERTIFIED
    if method.has_exact_heir and now.gap > target and not last_check:
        return None
    if tol and now.estimate > target:
        # A perfect fit has an objective of zero, which no gap can be relative to.
        perfect = problem.unpenalised and now.objective <= tol * problem.scale
        slow = last_check or (method.stops_when_slow and now.estimate > previous / 2)
        if (perfect and slow) or _at_rounding_level(problem, now, previous):
            target = tol * problem.scale
            if now.estimate > target:
                return Outcome.ROUNDING
    if problem.is_separated(finished=now.estimate <= target or last_check):
        return Outcome.SEPARATED
    if now.estimate <= target:
        return Outcome.CERTIFIED if now.gap <= target else Outcome.STATIONARY
    return Outcome.EXHAUSTED if last_check else None
