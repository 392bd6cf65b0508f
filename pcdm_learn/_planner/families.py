"""The models of one fit: from one Gram matrix where that pays, and else one by one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import _prices as prices
from .._accelerations.group_batch import batch_of
from .._accelerations.kernel_batch import solve_by_kernel
from .._accelerations.refined_batch import solve_by_refinement
from .._data.normal_equations import Rows
from .._loop.batch import Replay
from .._loop.fit import Extent, Fit
from .._loop.run import Run
from .._models.model import Family, Model, Models
from .._models.selection import Selection
from .._paper.algorithm import Method
from .._paper.options import Options
from .._paper.steps import Resources
from .._solution import Batch, Solution
from .narrowing import without_empty
from .routes import Route, plan_family
from .shapes import shape_of_features


def route_of_family(
    family: Family | None, options: Options, in_folds: bool = False
) -> Route | None:
    if family is None:
        return None
    shape = shape_of_features(family.features)._replace(
        n_targets=len(family.targets) // family.penalty.n_tasks,
        n_penalties=len(family.strengths),
        warm=family.starts is not None,
        in_folds=in_folds,
    )
    return plan_family(shape, family.penalty, float(family.strengths.min()), options)


def solve_family(family: Family, route: Route, options: Options, threads: int) -> Batch:
    if route.dual:
        features, selection = without_empty(family.features) or (family.features, Selection())
        batch = solve_by_kernel(family._replace(features=features), options, threads)
        coefs = selection.spread(batch.coefs)
        began = np.broadcast_to(0.0, coefs.shape), *batch.began[1:]
        return batch._replace(coefs=coefs, began=began)
    if route.single and (refined := solve_by_refinement(family, options, threads)):
        return refined
    equations = Rows(family.features, family.targets, threads).whole()
    return batch_of(family, equations, options).solve()


def handed_over(model: Model, batch: Batch, member: int, options: Options) -> Model:
    """A member that the Gram matrix could not certify goes on from its point, if that is a
    finished one: `max_iter` counts from the model's own start."""
    penalty, objective = model.penalty, batch.objectives[member]
    sound = 0 < objective < batch.began[2][member] and penalty.has_kinks
    # Groups that are far from their optimum do better by the continuation of a cold start.
    near = penalty.piecewise_quadratic or batch.gaps[member] < prices.NEAR_GAP * objective
    if sound and near and batch.epochs[member] < options.max_iter:
        return model._replace(start=Solution(batch.coefs[member], 0.0))
    return model


def solve_all(
    fit: Fit,
    models: Models,
    start: Callable[[Model, Resources], Method],
    X: Extent,
) -> list[Run]:
    runs: dict[int, Run] = {}
    with fit.showing_progress(models.size):
        model_at, route = models.at, route_of_family(models.family, fit.options)
        if route and models.family:
            batch = solve_family(models.family, route, fit.options, X.threads)
            replay = Replay(fit, batch, route.name)
            runs = {member: replay.run(member) for member in batch.converged.nonzero()[0].tolist()}

            def model_at(member: int) -> Model:
                return handed_over(models.at(member), batch, member, fit.options)

        if left := [member for member in range(models.size) if member not in runs]:
            found = fit.run_all(lambda k, given: start(model_at(k), given), left, X)
            runs.update(zip(left, found, strict=True))
    return [runs[member] for member in range(models.size)]
