"""The one outer loop: check the gap, report, decide, advance."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._solution import Solution
from .._typing import EPSILON, Floats
from .method import Method
from .options import Options
from .problem import Certificate, Certified

BLOW_UP = 1e6  # times the starting objective
RESTLESS_CHECKS = 10  # a bounded problem cannot blow up: it stays above its start instead


class Outcome(Enum):
    CERTIFIED = auto()
    STATIONARY = auto()  # converged, by an estimate of the error and not a bound
    SEPARATED = auto()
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
    obstacle: str

    @property
    def converged(self) -> bool:
        return self.outcome in (Outcome.CERTIFIED, Outcome.STATIONARY)

    def summary(self) -> Run:
        """A copy without the long arrays, for runs that come by the hundred."""
        solution = Solution(np.empty(0), self.solution.intercept)
        return replace(self, solution=solution, v=np.empty(0), history=[])


# Takes epoch, iteration, objective, gap and the problem; returns the time and whether to stop.
Report = Callable[[float, int, float, float, Certified], tuple[float, bool]]


class _Divergence:
    """Watches a run. Steps that have no proof may also wander without blowing up."""

    def __init__(self, problem: Certified, start: Certificate, safe: bool) -> None:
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
        return rise > BLOW_UP * size or self.checks_above >= (1 if last_check else RESTLESS_CHECKS)


class _Point(NamedTuple):
    solution: Solution
    objective: float
    gap: float


def _at_rounding_level(problem: Certified, now: Certificate, previous: float) -> bool:
    stalled = now.estimate >= previous
    if now.estimate <= 2 * EPSILON * abs(now.objective):
        return True
    if not stalled and now.estimate > 1e-11 * problem.null_objective:
        return False
    return problem.rounding_ratio() <= (64 if stalled else 1)


def _verdict(
    problem: Certified, now: Certificate, previous: float, options: Options, last_check: bool
) -> Outcome | None:
    """Why the run ends here, if the point gives a reason. `previous` is the last estimate."""
    tol = options.tol
    if not (tol or last_check):
        return None
    target = tol * abs(now.objective)
    if tol and now.estimate > target:
        # A perfect fit has an objective of zero, which no gap can be relative to.
        perfect = problem.unpenalised and now.objective <= tol * problem.null_objective
        slow = last_check or (options.automatic and now.estimate > previous / 2)
        if (perfect and slow) or _at_rounding_level(problem, now, previous):
            target = tol * problem.null_objective
            if now.estimate > target:
                return Outcome.ROUNDING
    if problem.is_separated(finished=now.estimate <= target or last_check):
        return Outcome.SEPARATED
    if now.estimate <= target:
        return Outcome.CERTIFIED if now.gap <= target else Outcome.STATIONARY
    return Outcome.EXHAUSTED if last_check else None


def run(problem: Certified, method: Method, options: Options, report: Report) -> Run:
    n_blocks, tol, unit = problem.n_blocks, options.tol, problem.unit
    limit = options.max_iter * n_blocks
    history: list[Check] = []
    previous, best, now = math.inf, None, _certify(problem, tol)
    if not math.isfinite(now.objective + now.estimate):
        raise ValueError("The objective overflows at the start: rescale the data or the penalty.")
    divergence = _Divergence(problem, now, method.safe)
    while True:
        progress, last_check = (
            (method.updates / n_blocks, method.iterations),
            method.updates >= limit,
        )
        values = now.objective * unit, now.gap * unit
        time, stop = report(*progress, *values, problem)
        history.append(Check(*progress, time, *values))
        outcome: Outcome | None = Outcome.DIVERGED
        if not divergence.seen_in(now, last_check):
            outcome = _verdict(problem, now, previous, options, last_check)
        if stop and outcome in (None, Outcome.EXHAUSTED, Outcome.ROUNDING):
            outcome = Outcome.STOPPED
        if outcome is not None:
            break
        if best is None or now.objective < best.objective:
            best = _Point(problem.solution(), now.objective, now.gap)
        goal = limit
        if options.check_every is not None:
            period = options.check_every * n_blocks
            goal = min(limit, (method.updates // period + 1) * period)
        with np.errstate(over="ignore", invalid="ignore"):
            method.advance(now, tol * abs(now.objective), goal - method.updates)
        previous, now = now.estimate, _certify(problem, tol)

    with np.errstate(over="ignore", invalid="ignore"):
        end = _Point(problem.solution(), now.objective, now.gap)
    obstacle = ""
    if outcome not in (Outcome.CERTIFIED, Outcome.STATIONARY):
        end, obstacle = _best_point(problem, end, best, outcome, tol), problem.obstacle()
    epochs = min(options.max_iter, math.ceil((method.updates - method.overshoot) / n_blocks))
    result = end.solution, end.objective * unit, end.gap * unit
    return Run(*result, outcome, epochs, *method.steps_taken(), history, obstacle)


def _best_point(
    problem: Certified, last: _Point, best: _Point | None, outcome: Outcome, tol: float
) -> _Point:
    """What a run that fell short returns. One that was told when to stop keeps its last point,
    unless no model at all would be better."""
    if outcome is Outcome.DIVERGED:
        last = best or last
    points = [last]
    told = outcome is Outcome.STOPPED or not tol
    if best is not None and not (told and last.objective <= problem.null_objective):
        points.append(best)
    if problem.null_intercept is not None:
        null = Solution(np.zeros(last.solution.coef.shape), problem.null_intercept)
        if problem.null_objective * (1 + 1e-12) < min(point.objective for point in points):
            points.append(_Point(null, problem.null_objective, problem.null_objective))
    chosen = min(points, key=lambda point: point.objective)
    if chosen is last:
        return last
    # The last dual point bounds the optimum for any coefficients, and is the best warm start.
    gap = chosen.objective - (last.objective - last.gap) + 4 * EPSILON * last.gap
    solution = chosen.solution._replace(dual=last.solution.dual)
    return _Point(solution, chosen.objective, max(0.0, min(chosen.gap, gap)))


def _certify(problem: Certified, tol: float) -> Certificate:
    with np.errstate(over="ignore", invalid="ignore"):
        now = problem.certify(tol)
    if math.isnan(now.objective + now.estimate):
        return Certificate(math.inf, math.inf, math.inf, math.inf)
    return now._replace(gap=max(now.gap, 0.0), estimate=max(now.estimate, 0.0))
