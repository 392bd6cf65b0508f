"""The route of a problem follows from its shape, without a fit; and a fit names its route."""

import re
from pathlib import Path

import numpy as np
import pytest

import pcdm_learn as pcdm
from pcdm_learn._data.blocks import Blocks
from pcdm_learn._models.losses.hinge import HingeLoss
from pcdm_learn._models.losses.logistic import LogisticLoss
from pcdm_learn._models.losses.softmax import SoftmaxLoss
from pcdm_learn._models.losses.squared import SquaredLoss
from pcdm_learn._models.losses.squared_hinge import SquaredHingeLoss
from pcdm_learn._models.losses.tweedie import TweedieLoss
from pcdm_learn._models.penalties.base import BlockPenalty
from pcdm_learn._models.penalties.group import GroupPenalty, WeightedGroupPenalty
from pcdm_learn._paper.options import Options
from pcdm_learn._planner.routes import Shape, plan, plan_family

from ..reference import make, make_data

SIGNS = np.array([1.0, -1.0, 1.0])
SQUARED, HINGE, LOGISTIC = SquaredLoss(SIGNS[None]), HingeLoss(SIGNS), LogisticLoss(SIGNS)
SOFTMAX, POISSON = SoftmaxLoss(np.arange(3), 3, None), TweedieLoss(SIGNS + 1, None, 0.0, 1.0)
NONE, RIDGE, LASSO, POSITIVE = (
    BlockPenalty(Blocks(4), **terms) for terms in ({}, {"l2": 1.0}, {"l1": 1.0}, {"lower": 0.0})
)
GROUPS = WeightedGroupPenalty(Blocks(4), np.ones(4), np.ones(12), 3)
TABLE = Shape(10_000, 50, sample_norm=lambda: 50)
GENES = Shape(70, 7000, sample_norm=lambda: 7000)
RATINGS = Shape(500_000, 25_000, 1_000_000, sample_norm=lambda: 2)
FEW_RATINGS = RATINGS._replace(n_samples=50_000, entries=100_000)
TEXT, SAMPLES = Shape(50_000, 60_000, 7_000_000), {"blocks": "samples"}
HUGE_TEXTS = TEXT._replace(sample_norm=lambda: 1e9, typical_share=lambda: 1e-4)
TEXT_AND_NUMBER = TEXT._replace(sample_norm=lambda: 1000, light_share=lambda: 0.001)
TITLES = TEXT._replace(entries=500_000)
EMBEDDINGS = Shape(10_000, 400, sample_norm=lambda: 1e4, **SAMPLES)
UNIT_EMBEDDINGS = Shape(100_000, 400, **SAMPLES)
LONG_EMBEDDINGS = Shape(2000, 1536)
RARE = np.where(np.arange(50), -1.0, 1.0)
ROUTES = [
    (TABLE, SQUARED, LASSO, {}, "working sets"),
    (TABLE, SQUARED, LASSO, {"tau": 4}, "pcdm on working sets"),
    (TABLE, SQUARED, LASSO, {"eso": np.ones(4)}, "pcdm with momentum"),
    (TABLE, SQUARED, LASSO, {"accelerate": False}, "pcdm"),
    (TABLE, SQUARED, RIDGE, {"eso": "fr"}, "pcdm with momentum"),
    (TABLE, SQUARED, RIDGE, {"monotone": "strict"}, "pcdm"),
    (TABLE, SOFTMAX, LASSO, {"eso": "fr"}, "pcdm on local models"),
    (TEXT._replace(**SAMPLES), HINGE, RIDGE, {"eso": np.ones(3)}, "dual pcdm with momentum"),
    (TABLE, SQUARED, RIDGE, {}, "cholesky"),
    (TABLE, SQUARED, NONE, {}, "cholesky"),
    (TABLE, SQUARED, POSITIVE, {}, "working sets"),
    (TABLE._replace(named_norms=True), SQUARED, RIDGE, {}, "pcdm with momentum"),
    (GENES, SQUARED, RIDGE, {}, "dual cholesky"),
    (GENES._replace(far_off_centre=lambda: True), SQUARED, RIDGE, {}, "working sets"),
    (GENES._replace(blocks="features"), SQUARED, RIDGE, {}, "working sets"),
    (GENES._replace(sample_norm=lambda: 1e9), SQUARED, RIDGE, {}, "working sets"),
    (GENES, SquaredLoss(SIGNS[None], np.arange(3.0)), RIDGE, {}, "dual working sets"),
    (GENES, SQUARED, NONE, {}, "cholesky of rows"),
    (TEXT, SQUARED, RIDGE, {}, "dual working sets"),
    (Shape(60_000, 850, 180_000, sample_norm=lambda: 3), SQUARED, RIDGE, {}, "cholesky"),
    (TEXT, SQUARED, NONE, {}, "conjugate gradients"),
    (TEXT._replace(**SAMPLES), HINGE, RIDGE, {}, "dual working sets"),
    (TEXT._replace(**SAMPLES), HINGE, RIDGE, {"tau": 4}, "dual pcdm on working sets"),
    (TEXT._replace(**SAMPLES), HINGE, RIDGE, {"accelerate": False}, "dual pcdm"),
    (TEXT, LOGISTIC, RIDGE, {}, "dual passes"),
    (TEXT, SOFTMAX, RIDGE, {}, "dual passes"),
    (TEXT._replace(sample_norm=lambda: 1e4), LOGISTIC, RIDGE, {}, "dual passes"),
    (TEXT._replace(sample_norm=lambda: 1e9), LOGISTIC, RIDGE, {}, "quasi-newton"),
    (HUGE_TEXTS, SOFTMAX, RIDGE, {}, "dual passes"),
    (TEXT._replace(n_features=5000), LOGISTIC, RIDGE, {}, "quasi-newton"),
    (TEXT._replace(n_features=20_000), LOGISTIC, RIDGE, {}, "dual passes"),
    (TEXT._replace(n_features=20_000), POISSON, RIDGE, {}, "quasi-newton"),
    (TEXT_AND_NUMBER, LOGISTIC, RIDGE, {}, "quasi-newton"),
    (TEXT_AND_NUMBER, SQUARED, RIDGE, {}, "quasi-newton"),
    (TEXT_AND_NUMBER._replace(n_features=10**7), SQUARED, RIDGE, {}, "working sets"),
    (TEXT_AND_NUMBER._replace(n_features=10**6), SOFTMAX, RIDGE, {}, "multinomial newton"),
    (TEXT_AND_NUMBER._replace(**SAMPLES), SquaredHingeLoss(SIGNS), RIDGE, {}, "margin newton"),
    (FEW_RATINGS, LOGISTIC, RIDGE, {}, "quasi-newton"),
    (FEW_RATINGS, SQUARED, RIDGE, {}, "quasi-newton"),
    (FEW_RATINGS._replace(**SAMPLES), SquaredHingeLoss(SIGNS), RIDGE, {}, "margin newton"),
    (FEW_RATINGS._replace(**SAMPLES), SquaredHingeLoss(RARE), RIDGE, {}, "dual working sets"),
    (TITLES, SQUARED, RIDGE, {}, "quasi-newton"),
    (Shape(2000, 3500, 20_000, n_targets=500), SQUARED, RIDGE, {}, "dual cholesky"),
    (TITLES, SOFTMAX, RIDGE, {}, "quasi-newton"),
    (TITLES._replace(n_features=200_000), LOGISTIC, RIDGE, {}, "dual passes"),
    (RATINGS._replace(**SAMPLES), SquaredHingeLoss(SIGNS), RIDGE, {}, "margin newton"),
    (TEXT, LOGISTIC, LASSO, {}, "newton"),
    (GENES, LOGISTIC, LASSO, {}, "small newton"),
    (GENES._replace(n_penalties=100), SQUARED, LASSO, {}, "small newton"),
    (TEXT._replace(n_samples=3000, n_targets=500), SQUARED, RIDGE, {}, "dual cholesky"),
    (GENES, LOGISTIC, RIDGE, {}, "sample span"),
    (GENES._replace(n_samples=3000), LOGISTIC, RIDGE, {}, "newton"),
    (GENES._replace(huge_means=lambda: True), LOGISTIC, RIDGE, {}, "newton"),
    (Shape(18, 700, **SAMPLES), SquaredHingeLoss(SIGNS), RIDGE, {}, "dual working sets"),
    (RATINGS, SQUARED, RIDGE, {}, "quasi-newton"),
    (TABLE, SOFTMAX, LASSO, {}, "quasi-newton"),
    (TABLE._replace(huge_means=lambda: True), LOGISTIC, RIDGE, {}, "newton"),
    (TABLE._replace(**SAMPLES), SquaredHingeLoss(SIGNS), RIDGE, {}, "margin newton"),
    (TEXT._replace(**SAMPLES), SquaredHingeLoss(SIGNS), RIDGE, {}, "dual working sets"),
    (TABLE._replace(**SAMPLES), HINGE, RIDGE, {}, "multipliers"),
    (Shape(300, 12, **SAMPLES), HINGE, RIDGE, {}, "interior point"),
    (GENES._replace(n_features=1500, **SAMPLES), HINGE, RIDGE, {}, "dual working sets"),
    (EMBEDDINGS, HINGE, RIDGE, {}, "multipliers"),
    (EMBEDDINGS, HingeLoss(RARE), RIDGE, {}, "dual working sets"),
    (EMBEDDINGS, SquaredHingeLoss(SIGNS), RIDGE, {}, "margin newton"),
    (EMBEDDINGS, SquaredHingeLoss(RARE), RIDGE, {}, "dual working sets"),
    (UNIT_EMBEDDINGS, SquaredHingeLoss(SIGNS), RIDGE, {}, "margin newton"),
    (UNIT_EMBEDDINGS, SquaredHingeLoss(RARE), RIDGE, {}, "dual working sets"),
    (LONG_EMBEDDINGS, LOGISTIC, RIDGE, {}, "dual passes"),
    (LONG_EMBEDDINGS, SOFTMAX, RIDGE, {}, "quasi-newton"),
    (LONG_EMBEDDINGS._replace(n_features=4000, n_samples=3000), SOFTMAX, RIDGE, {}, "quasi-newton"),
    (TITLES, SOFTMAX, RIDGE, {}, "quasi-newton"),
    (TITLES, SoftmaxLoss(np.arange(20), 20, None), RIDGE, {}, "dual passes"),
    (TABLE._replace(n_penalties=10), LOGISTIC, LASSO, {}, "quasi-newton path"),
    (TABLE, SOFTMAX, NONE, {}, "quasi-newton"),
    (TABLE._replace(warm=True), SOFTMAX, NONE, {}, "multinomial newton"),
    (Shape(20_000, 400), SoftmaxLoss(np.arange(20), 20, None), LASSO, {}, "quasi-newton by class"),
    (Shape(2000, 400), SoftmaxLoss(np.arange(20), 20, None), LASSO, {}, "multinomial newton"),
    (TEXT._replace(n_penalties=100), SQUARED, LASSO, {}, "path"),
    (TEXT._replace(remote=True), SQUARED, LASSO, {}, "working-set rounds"),
    (TEXT._replace(remote=True), SQUARED, RIDGE, {}, "newton rounds"),
    (TEXT._replace(remote=True), SQUARED, RIDGE, {"tau": 4}, "dual rounds"),
    (TABLE._replace(remote=True), LOGISTIC, LASSO, {}, "newton rounds"),
    (TEXT._replace(remote=True, **SAMPLES), HINGE, RIDGE, {}, "multiplier rounds"),
    (TABLE, SOFTMAX, GROUPS, {}, "quasi-newton by groups"),
    (TEXT, SOFTMAX, GROUPS, {}, "pcdm on local models"),
    (TABLE, POISSON, LASSO, {}, "quasi-newton"),
    (TEXT, POISSON, RIDGE, {}, "quasi-newton"),
    (TEXT, POISSON, RIDGE, {"eso": "fr"}, "pcdm on local models"),
    (TEXT, LogisticLoss(SIGNS, offset=SIGNS), RIDGE, {}, "quasi-newton"),
    (TABLE._replace(remote=True), SQUARED, RIDGE, {}, "cholesky rounds"),
]
OTHERS = {"gram", "unrecorded"}
MANY, PATH = {"n_targets": 500, "n_penalties": 500}, {"n_penalties": 100}
FAMILIES = [
    (TABLE, LASSO, {}, "gram"),
    (TABLE._replace(**PATH), LASSO, {}, "gram"),
    (TABLE, POSITIVE, {}, "gram"),
    (TABLE._replace(**MANY), RIDGE, {}, "cholesky"),
    (GENES._replace(**MANY), RIDGE, {}, "dual cholesky"),
    (TABLE, LASSO, {"tau": 4}, None),
    (TABLE, LASSO, {"check_every": 1}, None),
    (TABLE, LASSO, {"tol": 0}, None),
    (GENES._replace(warm=True), RIDGE, {}, None),
    (GENES, LASSO, {}, None),
    (TEXT._replace(**MANY), RIDGE, {}, None),
]


def options(**given):
    return Options(pcdm.PCDMLasso(**given).get_params())


@pytest.mark.parametrize(("shape", "loss", "penalty", "given", "name"), ROUTES)
def test_the_route_of_a_shape(shape, loss, penalty, given, name):
    route = plan(shape, loss, penalty, options(**given))
    route = route if route.trial is None else route.fallback()
    assert route.name == name and route.least_norm == (penalty is NONE and loss is SQUARED)


@pytest.mark.parametrize(("shape", "penalty", "given", "name"), FAMILIES)
def test_the_route_of_a_family(shape, penalty, given, name):
    route = plan_family(shape, penalty, 1.0, options(**given))
    assert (route and route.name) == name


def test_a_small_table_falls_back_on_the_route_of_a_large_one():
    for loss, penalty, name in (
        (LOGISTIC, RIDGE, "quasi-newton"),
        (SQUARED, LASSO, "working sets"),
    ):
        route = plan(Shape(40, 50), loss, penalty, options())
        assert (route.name, route.fallback().name) == ("small newton", name)


def test_only_steps_left_to_the_solver_change_a_groups_norm():
    groups = GroupPenalty(Blocks(4, np.array([0, 2, 4])), np.ones(2))
    assert plan(TABLE, SQUARED, groups, options()).group_metric
    assert not plan(TABLE, SQUARED, groups, options(tau=1)).group_metric
    assert not plan(TABLE, LOGISTIC, groups, options()).group_metric


def test_the_manual_lists_every_route():
    manual = (Path(__file__).parents[2] / "doc" / "routes.rst").read_text("utf-8")
    assert set(re.findall(r'``"([a-z -]+)"``', manual)) == {r[-1] for r in ROUTES} | OTHERS


def test_a_fit_names_its_route():
    for name, route in (("lasso cv", "gram"), ("svr", "interior point")):
        model, X, y = make(name)
        assert model.fit(X, y).route_ == route
    X, Y = make_data("tasks", 8, 20)
    assert pcdm.PCDMLeastSquares([1, 0, 2]).fit(X, Y).route_ == "cholesky"
    run = pcdm.solve(X, pcdm.losses.Squared(Y[:, 0]), pcdm.penalties.L1(9), accelerate=False)
    assert run.route == run.route_ == "pcdm"
