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
from pcdm_learn._models.penalties.base import BlockPenalty
from pcdm_learn._models.penalties.group import GroupPenalty
from pcdm_learn._paper.options import Options
from pcdm_learn._planner.routes import Shape, plan

from ..reference import make, make_data

SIGNS = np.array([1.0, -1.0, 1.0])
SQUARED, HINGE, LOGISTIC = SquaredLoss(SIGNS[None]), HingeLoss(SIGNS), LogisticLoss(SIGNS)
SOFTMAX = SoftmaxLoss(np.arange(3), 3, None)
NONE, RIDGE, LASSO, POSITIVE = (
    BlockPenalty(Blocks(4), **terms) for terms in ({}, {"l2": 1.0}, {"l1": 1.0}, {"lower": 0.0})
)
TABLE, GENES = Shape(10_000, 50, sample_norm=50), Shape(70, 7000, sample_norm=7000)
TEXT, SAMPLES = Shape(50_000, 60_000, 7_000_000), {"blocks": "samples"}
ROUTES = [
    (TABLE, SQUARED, LASSO, {}, "working sets"),
    (TABLE, SQUARED, LASSO, {"tau": 4}, "pcdm on working sets"),
    (TABLE, SQUARED, LASSO, {"eso": np.ones(4)}, "pcdm"),
    (TABLE, SQUARED, LASSO, {"accelerate": False}, "pcdm"),
    (TABLE, SQUARED, RIDGE, {"eso": "fr"}, "pcdm"),
    (TABLE, SQUARED, RIDGE, {}, "cholesky"),
    (TABLE, SQUARED, NONE, {}, "cholesky"),
    (TABLE, SQUARED, POSITIVE, {}, "working sets"),
    (TABLE._replace(named_norms=True), SQUARED, RIDGE, {}, "pcdm"),
    (GENES, SQUARED, RIDGE, {}, "dual cholesky"),
    (GENES._replace(far_off_centre=lambda: True), SQUARED, RIDGE, {}, "working sets"),
    (GENES._replace(blocks="features"), SQUARED, RIDGE, {}, "working sets"),
    (GENES._replace(sample_norm=1e9), SQUARED, RIDGE, {}, "working sets"),
    (GENES, SquaredLoss(SIGNS[None], np.arange(3.0)), RIDGE, {}, "dual working sets"),
    (GENES, SQUARED, NONE, {}, "cholesky of rows"),
    (TEXT, SQUARED, RIDGE, {}, "dual working sets"),
    (TEXT, SQUARED, NONE, {}, "conjugate gradients"),
    (TEXT._replace(**SAMPLES), HINGE, RIDGE, {}, "dual working sets"),
    (TEXT._replace(**SAMPLES), HINGE, RIDGE, {"tau": 4}, "dual pcdm on working sets"),
    (TEXT._replace(**SAMPLES), HINGE, RIDGE, {"accelerate": False}, "dual pcdm"),
    (TEXT, LOGISTIC, RIDGE, {}, "dual passes"),
    (TEXT, SOFTMAX, RIDGE, {}, "dual passes"),
    (TEXT, LOGISTIC, LASSO, {}, "newton"),
    (GENES, LOGISTIC, RIDGE, {}, "newton"),
    (TABLE, SOFTMAX, NONE, {}, "multinomial newton"),
    (TABLE._replace(n_penalties=100), SQUARED, LASSO, {}, "gram path"),
    (TABLE._replace(n_penalties=100), SQUARED, LASSO, {"tol": 1e-12}, "path"),
    (TEXT._replace(n_penalties=100), SQUARED, LASSO, {}, "path"),
    (TEXT._replace(remote=True), SQUARED, LASSO, {}, "working-set rounds"),
    (TEXT._replace(remote=True), SQUARED, RIDGE, {}, "dual rounds"),
    (TABLE._replace(remote=True), SQUARED, RIDGE, {}, "cholesky rounds"),
]


def options(**given):
    return Options(pcdm.PCDMLasso(**given).get_params())


@pytest.mark.parametrize(("shape", "loss", "penalty", "given", "name"), ROUTES)
def test_the_route_of_a_shape(shape, loss, penalty, given, name):
    route = plan(shape, loss, penalty, options(**given))
    assert route.name == name and route.least_norm == (penalty is NONE and loss is SQUARED)


def test_only_steps_left_to_the_solver_change_a_groups_norm():
    groups = GroupPenalty(Blocks(4, np.array([0, 2, 4])), np.ones(2))
    assert plan(TABLE, SQUARED, groups, options()).group_metric
    assert not plan(TABLE, SQUARED, groups, options(tau=1)).group_metric
    assert not plan(TABLE, LOGISTIC, groups, options()).group_metric


def test_the_manual_lists_every_route():
    manual = (Path(__file__).parents[2] / "doc" / "routes.rst").read_text("utf-8")
    assert set(re.findall(r'``"([a-z -]+)"``', manual)) == {r[-1] for r in ROUTES} | {"unrecorded"}


def test_a_fit_names_its_route():
    for name, route in (("lasso cv", "working sets"), ("hinge", "dual working sets")):
        model, X, y = make(name)
        assert model.fit(X, y).route_ == route
    X, Y = make_data("tasks", 8, 20)
    assert pcdm.PCDMLeastSquares([1, 0, 2]).fit(X, Y).route_ == "dual cholesky + cholesky"
    run = pcdm.solve(X, pcdm.losses.Squared(Y[:, 0]), pcdm.penalties.L1(9), accelerate=False)
    assert run.route == run.route_ == "pcdm"
