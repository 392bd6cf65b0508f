"""Stages toward a weak penalty on wide data, and the choice of a small set's columns."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.linear_model import LassoLars

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._core.proxes import Prox
from pcdm_learn._core.screen import likeliest

from ..models.test_certificates import fit_and_check

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
L1 = Prox(np.array([[1.0, 0.0, 0.0, -np.inf, np.inf]]))
NONE = np.zeros(0, np.int64)


def wide(n_samples, n_features, seed=0):
    """Return X, y and the α that zeroes the Lasso."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(n_samples, n_features))
    X[:, 1:] += X[:, :-1].copy()
    y = X[:, ::20] @ random.normal(size=len(X.T[::20])) + random.normal(size=n_samples)
    return X, y / y.std(), np.abs(X.T @ (y - y.mean())).max() / y.std() / n_samples


@pytest.fixture(params=["small newton", "sets"])
def route(request, monkeypatch):
    if request.param == "sets":
        monkeypatch.setattr(prices, "SHORT_TABLE", 0)
        monkeypatch.setattr(prices, "SMALL_HESSIAN", 0)
    return request.param


@pytest.mark.parametrize("check_every", ["auto", 1])
@pytest.mark.parametrize("level", [1e2, 1e4, 1e6])
def test_the_stages_end_at_the_exact_solution(route, level, check_every):
    X, y, top = wide(40, 1000)
    model = pcdm.PCDMLasso(top / level, tol=1e-7, check_every=check_every, random_state=0).fit(X, y)
    exact = LassoLars(1.0, max_iter=10_000).fit(X, y * level / top)
    assert model.certified_ and ("small newton" in model.route_) == (route == "small newton")
    assert model.coef_ == pytest.approx(exact.coef_ * top / level, abs=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        pcdm.PCDMElasticNet(1e-3, l1_ratio=0.9),
        pcdm.PCDMLasso(1e-3, positive=True),
        pcdm.PCDMGroupLasso(4, 2e-3),
        pcdm.PCDMLogisticRegression(100.0, l1_ratio=1),
    ],
    ids=lambda model: type(model).__name__,
)
def test_every_gap_on_the_way_is_that_of_the_true_penalty(route, model):
    X, y, _ = wide(20, 160)
    y = y > 0 if hasattr(model, "C") else y
    best = fit_and_check(model.set_params(check_every=1, random_state=0), X, y)
    history = model.history_
    assert model.certified_ and len(history["objective"]) > 3
    assert (history["objective"] >= best * (1 - 1e-6)).all()
    assert (history["objective"] - history["dual_gap"] <= best * (1 + 1e-6)).all()


def test_stages_save_epochs(monkeypatch):
    X, y, top = wide(100, 3000)
    model = pcdm.PCDMElasticNet(top / 1000, l1_ratio=0.9, random_state=0)
    staged = model.fit(X, y).history_["epoch"][-1]
    monkeypatch.setattr(prices, "WEAK_PENALTY", 0.0)
    assert staged < 0.7 * model.fit(X, y).history_["epoch"][-1]


def test_a_huge_feature_in_use_does_not_prolong_the_stages(route):
    X, y, top = wide(40, 1000)
    model = pcdm.PCDMLasso(top / 100, random_state=0)
    plain = len(model.fit(X, y).history_["epoch"])
    X[:, 0] *= 1e8
    assert model.fit(X, y).certified_ and len(model.history_["epoch"]) <= plain + 4


def test_of_neighbours_that_pull_alike_only_the_first_is_preferred():
    gradient = np.array([5.0, 5.0, -5.0, 0.0, 4.0, 0.0, 3.0])
    assert_array_equal(likeliest(L1, np.zeros(7), gradient, np.ones(7), NONE, 3), [0, 4, 6])


@given(st.lists(st.floats(-3, 3), min_size=1, max_size=30), st.integers(1, 30))
def test_no_resting_column_is_chosen_before_a_violator(pulls, spares):
    gradient, size = np.array(pulls), len(pulls)
    chosen = likeliest(L1, np.zeros(size), gradient, np.ones(size), NONE, spares)
    violates = np.abs(gradient) > 1
    assert len(set(chosen)) == min(spares, size)
    assert violates[chosen].sum() == min(spares, violates.sum())
