"""The elastic net along a falling α, on one problem that keeps all it has learnt."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._data.checks import check_floats
from .._data.design import Design
from .._solver.descent import gram_pays
from .._solver.fit import Fit, choose_method
from .._solver.loop import Run
from .._solver.working_sets import PathSteps, WorkingSets
from .._typing import Floats
from .._validation import ParameterError, check_number, is_integer
from .elastic_net import ElasticNet, total_weight
from .regression import GramRegression, Regression

GRAM_TOL = 1e-10  # a tighter gap would be lost in the Gram matrix's rounding


def alpha_grid(alphas: Any, eps: float, model: ElasticNet, design: Design, targets: Floats) -> Floats:
    """The given α, falling, or so many from the smallest that zeroes the model to `eps` of it."""
    if not is_integer(alphas):
        grid = check_floats(alphas, "alphas")
        if grid.ndim != 1 or not len(grid) or grid.min() < 0:
            raise ParameterError("alphas", alphas, "a positive int, or a list of non-negative numbers")
        return np.sort(grid)[::-1].copy()
    if alphas < 1:
        raise ParameterError("alphas", alphas, "a positive int, or a list of non-negative numbers")
    check_number("eps", eps, 0, 1, above=True)
    if model.l1_ratio == 0:
        raise ValueError("No alpha zeroes a model with l1_ratio=0, so give the alphas as a list.")
    problem = Regression(design, targets, model.penalty(1.0, len(targets)))
    # The dual point has the unpenalised features projected out, as if they were fitted.
    gradient = design.gradient(*problem.dual_point(), design.all)
    pulls = np.linalg.norm(np.minimum(gradient, 0) if model.positive else gradient, axis=1)
    weights = np.broadcast_to(model.penalty_weights, pulls.shape)
    largest = np.max(pulls[weights > 0] / weights[weights > 0], initial=0.0)
    top = largest / (model.l1_ratio * total_weight(design))
    return np.geomspace(top, top * eps, alphas) if top > 0 else np.full(alphas, 1e-15)


def follow_path(
    fit: Fit, model: ElasticNet, design: Design, targets: Floats, alphas: Floats, start: Floats | None, threads: int
) -> Iterator[Run]:
    """Yield the run of each α. Its index is the `problem` that callbacks see."""
    total, options = total_weight(design), fit.options
    problem = model.problem(design, targets, alphas[0], start)
    exact_enough = options.tol >= GRAM_TOL and alphas[-1] > 0 and not len(problem.iterate.penalty.flat)
    if options.unconstrained and exact_enough and gram_pays(problem.iterate, 5 * len(alphas)):
        problem = GramRegression(problem)
    engine = fit.engine_for(problem, threads)
    method = choose_method(problem, engine)
    if isinstance(method, WorkingSets):
        method = PathSteps(problem, engine)
    for index, alpha in enumerate(alphas):
        run = fit.run_one(index, problem, method)
        yield run
        if index + 1 == len(alphas):
            break
        if isinstance(method, PathSteps):
            last = alphas[index - 1] - alpha if index else 0.0
            method.next_step(min((alpha - alphas[index + 1]) / last, 2.0) if last else 0.0, run.gap * total)
        engine.start_counting()
        problem.iterate.replace_penalty(model.penalty(alphas[index + 1] * total, len(targets)))
        if not isinstance(method, WorkingSets):
            engine.focus(problem.iterate, problem.blocks.all)
