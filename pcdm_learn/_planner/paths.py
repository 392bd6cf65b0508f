"""A falling sequence of penalties, on one problem that keeps all it has learnt."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from .._accelerations.path import PathSteps
from .._loop.fit import Fit
from .._loop.run import Run
from .._loop.stopping import Outcome
from .._models.model import Model
from .._typing import Floats
from .build import build, shape_of
from .routes import plan


def follow_path(
    fit: Fit, model_at: Callable[[float], Model], alphas: Floats, threads: int
) -> Iterator[Run]:
    """Yield the run of each α. Its index is the `problem` that callbacks see."""
    first = model_at(alphas[0])
    # A path that ends without a penalty has no use for a Gram matrix, which could not certify it.
    shape = shape_of(first)._replace(n_penalties=len(alphas) if alphas[-1] else 0)
    route = plan(shape, first.loss, first.penalty, fit.options)
    method = build(route, first, fit.resources(threads))
    problem, changes = method.problem, np.diff(alphas, prepend=alphas[0])
    yield (run := fit.run_one(0, method))
    for index in range(1, len(alphas)):
        penalty = model_at(alphas[index]).penalty
        method.steps.start_counting()
        if isinstance(method, PathSteps):
            beta = min(changes[index] / changes[index - 1], 2.0) if changes[index - 1] else 0.0
            method.step_to(penalty, beta, run.objective / first.unit, run.gap / first.unit)
        else:
            problem.iterate.replace_penalty(penalty)
        if run.outcome is Outcome.DIVERGED:
            problem.start_at(problem.x_of(run.solution))
        yield (run := fit.run_one(index, method))
