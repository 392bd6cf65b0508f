"""A sequence of ever weaker penalties, on one problem that keeps all it has learnt."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from .._accelerations.path import PathSteps
from .._accelerations.smooth_path import SmoothPath
from .._loop.batch import Leg, Replay, leg_of, leg_of_certified
from .._loop.fit import Fit
from .._loop.stopping import Outcome
from .._models.model import Family, Model
from .._models.regression import Regression
from .._solution import Batch, Solution
from .._typing import Floats
from .build import build, start
from .families import handed_over, route_of_family, solve_family
from .legs import Legs
from .routes import plan, takes_legs
from .shapes import shape_of


def follow_path(
    fit: Fit,
    model_at: Callable[[float], Model],
    family: Family | None,
    alphas: Floats,
    threads: int,
) -> Iterator[Leg]:
    """The index of a penalty is the `problem` that callbacks see."""
    if route_of_family(family, fit.options) is None and alphas.all():
        model = model_at(alphas[0])
        if takes_legs(shape_of(model), model.loss, model.penalty, fit.options):
            return Legs(model_at, family, threads).follow(follow_whole, fit, alphas)
    return follow_whole(fit, model_at, family, alphas, threads)


def follow_whole(
    fit: Fit,
    model_at: Callable[[float], Model],
    family: Family | None,
    alphas: Floats,
    threads: int,
) -> Iterator[Leg]:
    if family is None or (route := route_of_family(family, fit.options)) is None:
        return run_path(fit, model_at, alphas, threads)
    batch = solve_family(family, route, fit.options, threads)
    return finish_path(fit, batch, route.name, lambda index: model_at(alphas[index]), threads)


def finish_path(
    fit: Fit, batch: Batch, route: str, model_of: Callable[[int], Model], threads: int
) -> Iterator[Leg]:
    if batch.converged.all() and not fit.watched:
        yield Leg(batch)
        return
    replay = Replay(fit, batch, route)
    for index, converged in enumerate(batch.converged):
        if converged:
            yield leg_of(replay.run(index))
        else:
            model = handed_over(model_of(index), batch, index, fit.options)
            yield leg_of(fit.run_one(index, start(model, fit.resources(threads))))


def run_path(
    fit: Fit, model_at: Callable[[float], Model], alphas: Floats, threads: int
) -> Iterator[Leg]:
    first = model_at(alphas[0])
    shape = shape_of(first)._replace(n_penalties=len(alphas))
    route = plan(shape, first.loss, first.penalty, fit.options)
    method = build(route, first, fit.resources(threads))
    problem, done = method.problem, 1
    yield leg_of(run := fit.run_one(0, method))
    if isinstance(method, SmoothPath):
        for leg in _smooth_path(fit, method, model_at, alphas[alphas > 0]):
            done += len(leg.batch.gaps)
            yield leg
        run.solution = problem.solution()
    for index, beta in list(enumerate(_betas(alphas)))[done:]:
        model = model_at(alphas[index])
        method.steps.start_counting()
        if isinstance(method, PathSteps):
            method.step_to(model.penalty, beta, run.objective / first.unit, run.gap / first.unit)
        elif isinstance(problem, Regression):
            problem.iterate.replace_penalty(model.penalty)
        else:
            method = start(model._replace(start=run.solution), fit.resources(threads))
        if run.outcome is Outcome.DIVERGED and isinstance(problem, Regression):
            problem.start_at(problem.x_of(run.solution))
        yield leg_of(run := fit.run_one(index, method))


def _betas(alphas: Floats) -> list[float]:
    """Each change of the penalty over the one before."""
    changes = [0.0, 0.0, *np.diff(alphas).tolist()]
    return [min(now / last, 2.0) if last else 0.0 for last, now in pairwise(changes)]


def _smooth_path(
    fit: Fit, method: SmoothPath, model_at: Callable[[float], Model], alphas: Floats
) -> Iterator[Leg]:
    """All but the first. A penalty that its first check certifies needs no run of its own."""
    problem, steps, tol = method.problem, method.steps, fit.options.tol
    varies = len(alphas) > 1 and model_at(alphas[-1]).unit != problem.unit
    found: list[tuple[Solution, float, float, int]] = []
    for index, beta in list(enumerate(_betas(alphas)))[1:]:
        steps.start_counting()
        if varies:  # the objective is then in units of the penalty
            problem.unit *= alphas[index - 1] / alphas[index]
        with np.errstate(over="ignore", invalid="ignore"):
            method.step_to(alphas[index] / alphas[0], beta)
            objective, gap = problem.certify(tol)[:2]
        if gap <= tol * objective and not fit.watched:
            epochs = math.ceil(steps.updates / problem.n_blocks)
            found.append((problem.solution(), problem.unit * objective, problem.unit * gap, epochs))
            continue
        yield from leg_of_certified(found, steps.v)
        yield leg_of(fit.run_one(index, method))
        found = []
    yield from leg_of_certified(found, steps.v)
