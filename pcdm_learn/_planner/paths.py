"""A sequence of ever weaker penalties, on one problem that keeps all it has learnt."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .._loop.batch import Leg, Replay, leg_of
from .._loop.fit import Fit
from .._loop.stopping import Outcome
from .._models.model import Family, Model
from .._paper.algorithm import Weaker
from .._solution import Batch, Solution
from .._typing import Floats
from .build import start
from .families import handed_over, route_of_family, solve_family
from .narrowing import narrowed


def follow_path(
    fit: Fit,
    model_at: Callable[[float], Model],
    family: Family | None,
    alphas: Floats,
    threads: int,
) -> Iterator[Leg]:
    """The models share one unit. The index of a penalty is the `problem` that callbacks see."""
    if family is None or (route := route_of_family(family, fit.options)) is None:
        return _run_path(fit, model_at, alphas, threads)
    batch = solve_family(family, route, fit.options, threads)
    return finish_path(fit, batch, route.name, lambda index: model_at(alphas[index]), threads)


def finish_path(
    fit: Fit, batch: Batch, route: str, model_of: Callable[[int], Model], threads: int
) -> Iterator[Leg]:
    if batch.converged.all():
        yield from _told(fit, batch, route, 0)
        return
    replay = Replay(fit, batch, route)
    for index, converged in enumerate(batch.converged):
        if converged:
            yield leg_of(replay.run(index))
        else:
            model = handed_over(model_of(index), batch, index, fit.options)
            yield leg_of(fit.run_one(index, start(model, fit.resources(threads))))


def _run_path(
    fit: Fit, model_at: Callable[[float], Model], alphas: Floats, threads: int
) -> Iterator[Leg]:
    method = start(model_at(alphas[0]), fit.resources(threads), len(alphas))
    first = method.problem.model
    yield leg_of(run := fit.run_one(0, method))
    done, solution, changes = 1, run.solution, [0.0, 0.0, *np.diff(alphas).tolist()]
    multiples, results = alphas[alphas > 0] / alphas[0], (run.objective, run.gap)
    while done < len(alphas):
        method, diverged = method.latest, run.outcome is Outcome.DIVERGED
        method.steps.start_counting()
        batch = None
        if done < len(multiples) and fit.options.may_skip_checks and not diverged:
            with np.errstate(over="ignore", invalid="ignore"):
                batch = method.run_ahead(first.penalty, multiples[done - 1], multiples[done:])
        if batch:
            coefs, v = first.selection.spread(batch.coefs), first.selection.spread_v(batch.v)
            batch = batch._replace(coefs=coefs, v=v)
            yield from _told(fit, batch, method.route, done)
            done, solution = done + len(batch.gaps), Solution(batch.coefs[-1], batch.intercepts[-1])
            results = batch.objectives[-1], batch.gaps[-1]
            continue
        model = model_at(alphas[done])._replace(start=solution if diverged else None)
        last, now = changes[done : done + 2]
        beta = min(now / last, 2.0) if last else 0.0
        weaker = Weaker(narrowed(model, fit.options), beta, *results)
        same = weaker.model.features is first.features  # a weak penalty may call for a rotation
        with np.errstate(over="ignore", invalid="ignore"):
            if not (same and method.step_to(weaker)):
                method = start(model._replace(start=solution), fit.resources(threads))
        if not same:
            first, multiples = weaker.model, alphas[alphas > 0] / (alphas[done] or 1.0)
        yield leg_of(run := fit.run_one(done, method.latest))
        done, solution, results = done + 1, run.solution, (run.objective, run.gap)


def _told(fit: Fit, batch: Batch, route: str, first: int) -> Iterable[Leg]:
    """Certified models, one by one if a callback could end the path among them."""
    if not fit.watched:
        return [Leg(batch)]
    return map(leg_of, map(Replay(fit, batch, route, first).run, range(len(batch.gaps))))
