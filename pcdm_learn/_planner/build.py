"""From a model and its route to the problem, the steps and the method that run it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .. import _prices as prices
from .._accelerations.cholesky import Cholesky, CholeskyOfRows
from .._accelerations.conjugate_gradients import LeastNormGradients
from .._accelerations.continuation import Continuation
from .._accelerations.dual_passes import DualPasses
from .._accelerations.dual_sets import DualSets
from .._accelerations.guarded_steps import GuardedSteps
from .._accelerations.interior_point import InteriorPoint
from .._accelerations.margin_newton import MarginNewton
from .._accelerations.multinomial import MultinomialNewton
from .._accelerations.multipliers import Multipliers
from .._accelerations.named_steps import LocalModels, NamedDualSteps, NamedSteps
from .._accelerations.newton import Newton
from .._accelerations.path import PathSteps
from .._accelerations.quasi_newton import QuasiNewton
from .._accelerations.sample_span import SampleSpan
from .._accelerations.small_newton import SmallNewton
from .._accelerations.smooth_path import ByClass, ByGroups, SmoothPath
from .._accelerations.tuned_steps import TunedSteps
from .._data.blocks import spectra_of
from .._loop.fit import aside
from .._models.dual import DualProblem
from .._models.dual_intercept import SmoothDual
from .._models.grouped_table import GroupedProblem
from .._models.hinge_table import HingeProblem
from .._models.iterate import Iterate
from .._models.margin import MarginProblem
from .._models.model import Model
from .._models.problem import BlockProblem
from .._models.regression import Regression
from .._models.ridged import RidgedProblem
from .._models.small import SmallProblem
from .._models.table import SmoothProblem
from .._models.wide_regression import WideRegression
from .._paper.algorithm import PCDM, Method
from .._paper.steps import Progress, Resources, Steps
from .narrowing import narrowed
from .routes import Route, plan, plan_in_span
from .shapes import shape_of

METHODS: dict[str, type[Method]] = {
    "pcdm": PCDM,
    "pcdm with momentum": NamedSteps,
    "pcdm on working sets": NamedSteps,
    "pcdm on local models": LocalModels,
    "working sets": Continuation,
    "cholesky": Cholesky,
    "cholesky of rows": CholeskyOfRows,
    "conjugate gradients": LeastNormGradients,
    "newton": Newton,
    "multinomial newton": MultinomialNewton,
    "passes": DualPasses,
    "path": PathSteps,
}
DUAL_METHODS = METHODS | {"working sets": DualSets, "pcdm on working sets": NamedDualSteps}
# These step in all their features at once, and so need no sets.
ON_TABLES: dict[str, tuple[Callable[[Model, int], Any], type[Method]]] = {
    "small newton": (SmallProblem, SmallNewton),
    "quasi-newton": (SmoothProblem, QuasiNewton),
    "quasi-newton path": (SmoothProblem, SmoothPath),
    "quasi-newton by class": (SmoothProblem, ByClass),
    "quasi-newton by groups": (GroupedProblem, ByGroups),
    "margin newton": (SmoothProblem, MarginNewton),
    "sample span": (SmoothProblem, SampleSpan),
    "multipliers": (HingeProblem, Multipliers),
    "interior point": (HingeProblem, InteriorPoint),
}


def start(model: Model, resources: Resources, n_penalties: int | None = None) -> Method:
    named_norms, model = resources.sizes is not None, with_safe_start(model, resources, start)
    model = narrowed(model, resources.options)
    warm = model.start is not None
    shape = shape_of(model)._replace(named_norms=named_norms, n_penalties=n_penalties, warm=warm)
    return build(plan(shape, model.loss, model.penalty, resources.options), model, resources)


def with_safe_start(
    model: Model, resources: Resources, start: Callable[[Model, Resources], Method]
) -> Model:
    surrogate = None if model.start else model.loss.surrogate(model.features.intercept)
    if surrogate is None or not model.penalty.compiled:
        return model
    weak = model.penalty.times(prices.SURROGATE_PENALTY / model.loss.units)
    fit = aside(resources, prices.SURROGATE_TOL)
    method = start(model._replace(loss=surrogate, penalty=weak), fit.resources(resources.threads))
    return model._replace(start=fit.run_one(0, method).solution)


def build(route: Route, model: Model, resources: Resources) -> Method:
    method: Method
    if route.method in ON_TABLES:
        kind, method_of = ON_TABLES[route.method]
        table = (RidgedProblem if route.ridged else kind)(model, resources.threads)
        method = method_of(table, Progress(resources, table.own_v()))
    else:
        problem = problem_for(route, model)
        method_on = (DUAL_METHODS if route.dual else METHODS)[route.method]
        method = method_on(problem, steps_for(route, resources, problem.iterate))
    method.route = route.name
    if (fallback := route.fallback) is not None:
        method.fall_back_on(lambda later: build(fallback(), later, resources), route.patience)
    if isinstance(method, DualSets):
        method.trial = route.trial
    if isinstance(method, Newton):
        method.room = route.room
    if isinstance(method, Multipliers) and (easy := route.if_easy):
        method.if_easy = lambda later: build(easy, later._replace(start=None), resources)
    if isinstance(method, SampleSpan):
        method.start_reduced = lambda reduced: build(
            plan_in_span(shape_of(reduced), reduced.loss, reduced.penalty), reduced, resources
        )
    return method


def start_on(route: Route, model: Model) -> Model:
    return model._replace(start=None) if route.least_norm and not model.anchored else model


def steps_for(route: Route, resources: Resources, iterate: Iterate) -> Steps:
    named = GuardedSteps if resources.options.eso == "adaptive" else Steps
    return (TunedSteps if route.tuned else named)(resources, iterate)


def problem_for(route: Route, model: Model) -> BlockProblem:
    model, features = start_on(route, model), model.features
    if route.dual:
        design = None if route.method == "passes" else features.dual()
        dual = SmoothDual(model) if design is None else DualProblem(model, design)
        if model.start is not None:
            dual.start_from(model.start)
        return dual
    if not model.loss.quadratic:
        return MarginProblem(model, intercept_column=route.method.startswith("pcdm"))
    design, penalty = features.primal(), model.penalty
    if route.group_metric:
        model = model._replace(penalty=penalty.in_metric(spectra_of(design, penalty.blocks)))
    if route.method == "cholesky of rows":
        return WideRegression(model, design)
    problem = Regression(model, design)
    problem.factored = {"cholesky": True, "conjugate gradients": False}.get(route.method)
    return problem
