"""The elastic net along a falling α, on one problem that keeps all it has learnt."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._data.checks import check_floats
from .._data.design import Design
from .._solver.fit import Fit, with_method
from .._solver.gram_steps import gram_columns
from .._solver.loop import Outcome, Run
from .._solver.path_steps import PathSteps
from .._typing import Floats
from .._validation import ParameterError, check_number, is_integer
from .elastic_net import ElasticNet
from .regression import GramRegression, Regression
from .unpenalised import Unpenalised

GRAM_TOL = 1e-10  # a tighter gap would be lost in the Gram matrix's rounding


def alpha_grid(
    alphas: Any, eps: float, model: ElasticNet, design: Design, targets: Floats
) -> Floats:
    """The given α, falling, or so many from the smallest that zeroes the model to `eps` of it."""
    if not (is_integer(alphas) and alphas >= 1):
        grid = check_floats(alphas if np.ndim(alphas) == 1 else [], "alphas")
        if not len(grid) or grid.min() < 0:
            wanted = "a positive int, or a list of non-negative numbers"
            raise ParameterError("alphas", alphas, wanted)
        return np.sort(grid)[::-1].copy()
    check_number("eps", eps, 0, 1, above=True)
    if model.l1_ratio == 0:
        raise ValueError("No alpha zeroes a model with l1_ratio=0, so give the alphas as a list.")
    problem = Regression(design, targets, model.penalty(1.0, len(targets)))
    problem.measure()
    gradient = problem.gradient
    if len(flat := problem.iterate.penalty.flat):  # as if the unpenalised features were fitted
        projection = Unpenalised(problem).project(problem, problem.off_bounds(flat), np.inf)[1]
        gradient = projection.gradient
    pulls = np.linalg.norm(np.minimum(gradient, 0) if model.positive else gradient, axis=1)
    weights = np.broadcast_to(model.penalty_weights, pulls.shape)
    largest = np.max(pulls[weights > 0] / weights[weights > 0], initial=0.0)
    top = largest / (model.l1_ratio * design.total_weight)
    return np.geomspace(top, top * eps, alphas) if top > 0 else np.full(alphas, 1e-15)


def follow_path(
    fit: Fit,
    model: ElasticNet,
    design: Design,
    targets: Floats,
    alphas: Floats,
    start: Floats | None,
    threads: int,
) -> Iterator[Run]:
    """Yield the run of each α. Its index is the `problem` that callbacks see."""
    total, options = design.total_weight, fit.options
    problem = model.problem(design, targets, alphas[0], start)
    exact_enough = options.tol >= GRAM_TOL and not len(problem.iterate.penalty.flat)
    allowance = 3 * len(alphas) * design.pass_cost(design.all)
    affordable = gram_columns(problem.iterate, design.all, allowance) is not None
    if options.automatic and exact_enough and alphas[-1] > 0 and affordable:
        problem = GramRegression(problem)
    engine = fit.engine_for(problem, threads)
    method = (
        PathSteps(problem, engine)
        if options.automatic
        else with_method(problem, lambda _: engine)[1]
    )
    run = fit.run_one(0, problem, method)
    yield run
    changes = np.diff(alphas, prepend=alphas[0])
    for index in range(1, len(alphas)):
        penalty = model.penalty(alphas[index] * total, len(targets))
        engine.start_counting()
        if isinstance(method, PathSteps):
            beta = min(changes[index] / changes[index - 1], 2.0) if changes[index - 1] else 0.0
            method.step_to(penalty, beta, run.objective * total, run.gap * total)
        else:
            problem.iterate.replace_penalty(penalty)
        if run.outcome is Outcome.DIVERGED:
            problem.start_at(np.atleast_2d(run.solution.coef).T)
        run = fit.run_one(index, problem, method)
        yield run
