"""A sequence of ever weaker penalties, on one problem that keeps all it has learnt."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from .._accelerations.path import PathSteps
from .._accelerations.quasi_newton import QuasiNewton
from .._loop.batch import Leg, Replay, leg_of
from .._loop.fit import Fit
from .._loop.run import Run
from .._loop.stopping import Outcome
from .._models.model import Family, Model
from .._models.regression import Regression
from .._solution import Batch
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
        return map(leg_of, run_path(fit, model_at, alphas, threads))
    batch = solve_family(family, fit.options, threads)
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
) -> Iterator[Run]:
    first = model_at(alphas[0])
    shape = shape_of(first)._replace(n_penalties=len(alphas))
    route = plan(shape, first.loss, first.penalty, fit.options)
    method = build(route, first, fit.resources(threads))
    problem, changes = method.problem, np.diff(alphas, prepend=alphas[0])
    yield (run := fit.run_one(0, method))
    for index in range(1, len(alphas)):
        model = model_at(alphas[index])
        beta = min(changes[index] / changes[index - 1], 2.0) if changes[index - 1] else 0.0
        method.steps.start_counting()
        if isinstance(method, PathSteps):
            method.step_to(model.penalty, beta, run.objective / first.unit, run.gap / first.unit)
        elif isinstance(method, QuasiNewton) and not len(model.penalty.flat):
            method.step_to(model, beta)
        elif isinstance(problem, Regression):
            problem.iterate.replace_penalty(model.penalty)
        else:
            method = start(model._replace(start=run.solution), fit.resources(threads))
        if run.outcome is Outcome.DIVERGED and isinstance(problem, Regression):
            problem.start_at(problem.x_of(run.solution))
        yield (run := fit.run_one(index, method))
