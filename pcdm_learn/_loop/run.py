"""The one outer loop: check the gap, report, decide, advance."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._models.obstacles import Obstacle
from .._models.problem import Certificate, Problem
from .._paper.algorithm import Method
from .._solution import Solution
from .._typing import EPSILON, Floats
from .stopping import Divergence, Outcome, verdict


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
    route: str
    tau: int
    eso: str
    v: Floats
    history: list[Check]
    obstacle: Obstacle

    @property
    def converged(self) -> bool:
        return self.outcome in (Outcome.CERTIFIED, Outcome.STATIONARY)

    def summary(self) -> Run:
        """A copy without the long arrays, for runs that come by the hundred."""
        solution = Solution(np.empty(0), self.solution.intercept)
        return replace(self, solution=solution, v=np.empty(0), history=[])


# Takes epoch, iteration, objective, gap, route and solution; returns the time and whether to stop.
Report = Callable[[float, int, float, float, str, Callable[[], Solution]], tuple[float, bool]]


class _Point(NamedTuple):
    solution: Solution
    objective: float
    gap: float


def run(method: Method, report: Report) -> Run:
    problem, steps, options = method.problem, method.steps, method.steps.options
    n_blocks, tol, unit = problem.n_blocks, options.tol, problem.unit
    limit = options.max_iter * n_blocks
    selection = problem.model.selection
    history: list[Check] = []

    def solution() -> Solution:
        return selection.solution(problem.solution())

    previous, best, now = math.inf, None, _certify(problem, tol)
    if not math.isfinite(now.objective + now.estimate):
        raise ValueError("The objective overflows at the start: rescale the data or the penalty.")
    divergence = Divergence(problem, now, steps.safe)
    while True:
        progress, last_check = (steps.updates / n_blocks, steps.iterations), steps.updates >= limit
        values = now.objective * unit, now.gap * unit
        time, stop = report(*progress, *values, method.route, solution)
        history.append(Check(*progress, time, *values))
        outcome: Outcome | None = Outcome.DIVERGED
        if not divergence.seen_in(now, last_check):
            outcome = verdict(method, now, previous, last_check)
        if stop and outcome in (None, Outcome.EXHAUSTED, Outcome.ROUNDING):
            outcome = Outcome.STOPPED
        if outcome is not None:
            break
        if best is None or now.objective < best.objective:
            best = _Point(problem.solution(), now.objective, now.gap)
        goal = limit
        if options.check_every is not None:
            period = options.check_every * n_blocks
            goal = min(limit, (steps.updates // period + 1) * period)
        with np.errstate(over="ignore", invalid="ignore"):
            method.advance(now, tol * abs(now.objective), goal - steps.updates)
        heir, method = method.successor, method.latest
        problem, steps = method.problem, method.steps
        previous, now = now.estimate, _certify(problem, tol)
        if heir is not None:  # it may have other blocks and units, and lower another function
            ratio, unit = unit / problem.unit, problem.unit
            previous *= ratio
            best = _Point(best.solution, best.objective * ratio, best.gap * ratio)
            n_blocks, limit = problem.n_blocks, options.max_iter * problem.n_blocks
            divergence = Divergence(problem, now, steps.safe)

    with np.errstate(over="ignore", invalid="ignore"):
        end = _Point(problem.solution(), now.objective, now.gap)
    hindered = outcome in (Outcome.EXHAUSTED, Outcome.ROUNDING, Outcome.SEPARATED)
    obstacle = problem.obstacle() if hindered else Obstacle()
    if outcome not in (Outcome.CERTIFIED, Outcome.STATIONARY):
        end = _best_point(problem, end, best, outcome, tol)
    if not stop:
        problem.model.loss.check_result(end.objective)
    epochs = min(options.max_iter, math.ceil((steps.updates - steps.overshoot) / n_blocks))
    result = selection.solution(end.solution), end.objective * unit, end.gap * unit, outcome, epochs
    v = steps.v if problem.on_samples else selection.spread_v(steps.v)
    obstacle = obstacle._replace(features=selection.numbers(obstacle.features))
    return Run(*result, method.route, steps.tau, options.eso, v, history, obstacle)


def _best_point(
    problem: Problem, last: _Point, best: _Point | None, outcome: Outcome, tol: float
) -> _Point:
    """What a run that fell short returns. One that was told when to stop keeps its last point,
    unless no model at all would be better."""
    if outcome is Outcome.DIVERGED:
        last = best or last
    points = [last]
    told = outcome is Outcome.STOPPED or not tol
    if best is not None and not (told and last.objective <= problem.null_objective):
        points.append(best)
    if not problem.model.anchored and problem.model.penalty.admits_zero:
        null = Solution(np.zeros(last.solution.coef.shape), problem.null_intercept)
        if problem.null_objective * (1 + 1e-12) < min(point.objective for point in points):
            points.append(_Point(null, problem.null_objective, problem.null_objective))
    chosen = min(points, key=lambda point: point.objective)
    if chosen is last:
        return last
    # The last dual point bounds the optimum for any coefficients, and is the best warm start.
    gap = chosen.objective - (last.objective - last.gap) + 4 * EPSILON * last.gap
    solution = chosen.solution._replace(dual=last.solution.dual)
    return _Point(solution, chosen.objective, min(chosen.gap, abs(gap)))


def _certify(problem: Problem, tol: float) -> Certificate:
    with np.errstate(over="ignore", invalid="ignore"):
        now = problem.certify(tol)
    if math.isnan(now.objective + now.estimate):
        return Certificate(math.inf, math.inf, math.inf, math.inf)
    return now._replace(gap=max(now.gap, 0.0), estimate=max(now.estimate, 0.0))
