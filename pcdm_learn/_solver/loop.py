"""The one outer loop: check the gap, report, decide, advance."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._solution import Solution
from .._typing import Floats
from .method import Method
from .options import Options
from .problem import EPSILON, Certificate, Certified

BLOW_UP = 1e6  # times the starting objective
RESTLESS_CHECKS = 10  # a bounded problem cannot blow up: it stays above its start instead


class Outcome(Enum):
    CONVERGED = auto()
    STOPPED = auto()
    ROUNDING = auto()
    EXHAUSTED = auto()
    DIVERGED = auto()


class Check(NamedTuple):
    epoch: float
    iteration: int
    time: float
    objective: float
    dual_gap: float


@dataclass
class Run:
    """The end of one run, in the documented units."""

    solution: Solution
    objective: float
    gap: float
    outcome: Outcome
    epochs: int
    tau: int
    eso: str
    v: Floats
    history: list[Check]

    def summary(self) -> Run:
        """A copy without the long arrays, for runs that come by the hundred."""
        solution = Solution(np.empty(0), self.solution.intercept)
        return replace(self, solution=solution, v=np.empty(0), history=[])


# Takes epoch, iteration, objective, gap and the problem; returns the time and whether to stop.
Report = Callable[[float, int, float, float, Certified], tuple[float, bool]]


class _Divergence:
    """Watches a run, and keeps the best iterate of one whose steps have no proof."""

    def __init__(self, problem: Certified, start: Certificate, safe: bool) -> None:
        self.problem, self.start, self.safe = problem, start, safe
        self.best, self.snapshot = start.objective, problem.snapshot()
        self.checks_above = 0

    def seen_in(self, now: Certificate, last_check: bool) -> bool:
        rise, size = now.descent - self.start.descent, abs(self.start.objective)
        if not math.isfinite(rise + now.gap):
            return True
        if self.safe:
            return rise > BLOW_UP * max(size, self.problem.null_objective) > 0
        if now.objective < self.best:
            self.best, self.snapshot = now.objective, self.problem.snapshot()
        size = max(size, 1e-6 * self.problem.null_objective)
        self.checks_above = self.checks_above + 1 if rise > 1e-9 * size else 0
        return rise > BLOW_UP * size or self.checks_above >= (1 if last_check else RESTLESS_CHECKS)


def _at_rounding_level(problem: Certified, now: Certificate, previous_gap: float) -> bool:
    stalled = now.gap >= previous_gap
    if now.gap <= 2 * EPSILON * abs(now.objective):
        return True
    if not stalled and now.gap > 1e-11 * problem.null_objective:
        return False
    return problem.rounding_ratio() <= (64 if stalled else 1)


def run(problem: Certified, method: Method, options: Options, report: Report) -> Run:
    n_blocks, tol, unit = problem.n_blocks, options.tol, problem.unit
    limit = options.max_iter * n_blocks
    history: list[Check] = []
    previous_gap, outcome = math.inf, None
    now = _certify(problem)
    if not math.isfinite(now.objective + now.gap):
        raise ValueError("The objective overflows at the start: rescale the data or the penalty.")
    divergence = _Divergence(problem, now, method.safe)
    while True:
        progress = method.updates / n_blocks, method.iterations
        values = now.objective * unit, now.gap * unit
        time, stop = report(*progress, *values, problem)
        history.append(Check(*progress, time, *values))
        if divergence.seen_in(now, method.updates >= limit):
            problem.restore(divergence.snapshot)
            now, outcome = _certify(problem), Outcome.DIVERGED
        elif now.gap <= tol * abs(now.objective) and (tol > 0 or method.updates >= limit):
            outcome = Outcome.CONVERGED
        elif stop:
            outcome = Outcome.STOPPED
        elif tol > 0 and _at_rounding_level(problem, now, previous_gap):
            # A perfect fit has an objective of zero, which no gap can be relative to.
            close = now.gap <= tol * problem.null_objective
            outcome = Outcome.CONVERGED if close else Outcome.ROUNDING
        elif method.updates >= limit:
            outcome = Outcome.EXHAUSTED
        if outcome is not None:
            break
        goal = limit
        if options.check_every is not None:
            period = options.check_every * n_blocks
            goal = min(limit, (method.updates // period + 1) * period)
        with np.errstate(over="ignore", invalid="ignore"):
            method.advance(now, tol * abs(now.objective), goal - method.updates)
        previous_gap, now = now.gap, _certify(problem)

    epochs = min(options.max_iter, math.ceil((method.updates - method.overshoot) / n_blocks))
    result = problem.solution(), now.objective * unit, now.gap * unit
    return Run(*result, outcome, epochs, *method.steps_taken(), history)


def _certify(problem: Certified) -> Certificate:
    with np.errstate(over="ignore", invalid="ignore"):
        certificate = problem.certify()
    if math.isnan(certificate.objective + certificate.gap):
        return Certificate(math.inf, math.inf, math.inf)
    return certificate._replace(gap=max(certificate.gap, 0.0))
