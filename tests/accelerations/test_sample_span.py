"""Smooth losses on wide data, solved in the span of the samples and certified on X."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, PoissonRegressor

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices

from ..glm_reference import assert_optimal, draw, objective
from ..reference import assert_same_model

FAMILIES = ["poisson", "gamma", "tweedie", "huber", "binary", "classes"]
FORMS = [np.ascontiguousarray, np.asfortranarray, sp.csr_array, sp.csc_array]


@pytest.fixture(autouse=True)
def always(monkeypatch):
    """Any wide table takes the route."""
    monkeypatch.setattr(prices, "DENSE_DUAL_CONDITION", 0)
    monkeypatch.setattr(prices, "SPARSE_DUAL_CONDITION", 0)
    monkeypatch.setattr(prices, "span_cost", lambda *_: 0.0)


def ridge(family, alpha=0.1, **options):
    if family in ("binary", "classes"):
        return pcdm.PCDMLogisticRegression(0.1 / alpha, random_state=0, **options)
    return pcdm.PCDMGLM(alpha, 0.0, family=family, random_state=0, **options)


def without_span(model, *data, **more):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prices, "LARGEST_SPAN", 0)
        return clone(model).fit(*data, **more)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_convex_solver_agrees(family, weighted, intercept, form):
    X, y, offset = draw(family, 24, 420)
    weights = np.arange(24.0) % 3 if weighted else None
    model = ridge(family, 3.0, fit_intercept=intercept, tol=1e-8)
    model.fit(form(X), y, weights, offset=offset)
    assert model.route_ == "sample span"
    assert_optimal(model, X, y, weights, offset)


@pytest.mark.parametrize("family", ["poisson", "binary", "classes"])
def test_scikit_learn_agrees(family):
    X, y, _ = draw(family, 40, 420)
    tight = {"tol": 1e-12, "max_iter": 1000}
    peer = LogisticRegression(C=0.1, solver="newton-cg", **tight)
    if family == "poisson":
        peer = PoissonRegressor(alpha=1.0, solver="newton-cholesky", **tight)
    model = ridge(family, 1.0, tol=1e-12).fit(X, y)
    assert model.route_ == "sample span"
    assert_same_model(model, peer.fit(X, y))


@given(st.data())
def test_awkward_tables_keep_a_true_gap(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    family, count = pick(*FAMILIES), pick(9, 30)
    X, y, offset = draw(family, count, 420, data.draw(st.integers(0, 999)), pick(0.002, 0.7))
    X[: count // 3] = pick(X[: count // 3], X[-1], 0.0)
    X[:, 0] *= pick(1, 1e3)
    X[:, 1] += pick(0, 1e6)
    X = (X * pick(1, 1, 1e-6, 0)).astype(pick(float, np.float32))
    model, weights = ridge(family, pick(0.01, 10.0)), pick(None, 1 + np.arange(count) % 3)
    model.fit(pick(*FORMS)(X), y, weights, offset=offset)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        other = without_span(model, X, y, weights, offset=offset)
    value, best = (objective(m, X.astype(float), y, weights, offset) for m in (model, other))
    assert model.certified_ and model.objective_ == pytest.approx(value, rel=1e-8)
    assert (model.history_["objective"] - model.history_["dual_gap"]).max() <= best * (1 + 1e-8)


@pytest.mark.parametrize("size", [1e8, 1e11])
def test_a_feature_that_hides_the_others_hands_over(size, monkeypatch):
    monkeypatch.setattr(prices, "LOST_CONDITION", np.inf)  # or X would be rotated
    X, y, _ = draw("binary", 30, 420)
    X[:, 0] *= size
    model = ridge("binary").fit(X, y)
    assert model.route_ == "sample span + newton" and model.converged_
    assert model.objective_ == pytest.approx(without_span(model, X, y).objective_, rel=model.tol)


@pytest.mark.parametrize("family", ["poisson", "classes"])
def test_a_warm_start_goes_on_from_any_point(family):
    (X, y, _), other = draw(family, 30, 420), draw(family, 30, 420, seed=1)
    model = ridge(family, tol=1e-10, warm_start=True).fit(*other[:2])
    assert_same_model(model.fit(X, y), clone(model).fit(X, y), 1e-4)
    assert model.route_ == "sample span" and model.fit(X, y).n_iter_ == 0


def test_a_callback_sees_points_of_x_and_may_stop():
    X, y, _ = draw("poisson", 30, 420)
    model = ridge("poisson", check_every=1).fit(X, y, callback=lambda state: state.epoch >= 2)
    assert model.route_ == "sample span" and model.n_iter_ == 2 and not model.converged_
    assert model.objective_ == pytest.approx(objective(model, X, y), rel=1e-10)


@pytest.mark.filterwarnings("ignore:.*60 epochs")  # the gap may round to zero
def test_a_run_without_tolerance_ends_at_the_solution():
    X, y, _ = draw("binary", 30, 420)
    model = ridge("binary", tol=0, max_iter=60).fit(X, y)
    assert model.n_iter_ == 60 and model.dual_gap_ <= 1e-12 * model.objective_


@pytest.mark.parametrize("family", ["binary", "classes"])
def test_a_search_scores_as_it_would_on_the_features(family):
    X, y, _ = draw(family, 45, 420)
    search = pcdm.PCDMLogisticRegressionCV(Cs=np.geomspace(1e-3, 1, 4), cv=3, tol=1e-10)
    search.set_params(scoring="neg_log_loss", random_state=0).fit(X, y)
    other = without_span(search, X, y)
    assert search.route_ == "sample span" != other.route_ and search.C_ == other.C_
    np.testing.assert_allclose(search.scores_, other.scores_, rtol=1e-3)
    assert_same_model(search, other, 1e-4)
    np.testing.assert_array_equal(search.coef_, clone(search).fit(X, y).coef_)


def test_slow_working_sets_hand_over_to_it(monkeypatch):
    monkeypatch.setattr(prices, "WIDE_NEWTON_PASSES", 0)
    random = np.random.default_rng(0)
    X = random.normal(size=(250, 5)) @ random.normal(size=(5, 400)) + random.normal(size=(250, 400))
    y = X[:, 0] + random.normal(size=250)
    model = pcdm.PCDMGLM(1e-4, family="huber", random_state=0).fit(X, y)
    monkeypatch.undo()
    direct = clone(model).fit(X, y)
    assert model.route_ == "newton + sample span" and direct.route_ == "sample span"
    assert model.certified_ and model.objective_ == pytest.approx(direct.objective_, rel=1e-6)
