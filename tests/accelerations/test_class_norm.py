"""Quasi-Newton steps with a model for each class, against a convex solver."""

import threading

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.datasets import make_classification

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._core.quadratic import Quadratic
from pcdm_learn._threads import for_each, own_share

from ..glm_reference import optimum
from ..models.test_certificates import fit_and_check
from ..reference import make_data

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
ROUTE = "quasi-newton by class"


def force(patch, patience=np.inf):
    patch.setattr(prices.TableCosts, "by_class_pays", lambda _: True)
    patch.setattr(prices, "CLASS_PATIENCE", patience)


def correlated(n_samples, n_features, n_classes):
    random = np.random.default_rng(0)
    labels = np.arange(n_samples) % n_classes
    latent = random.normal(size=(n_samples, n_features))
    latent += random.normal(0, 0.2, (n_classes, n_features))[labels]
    mixing = random.normal(size=(n_features, n_features)) / np.arange(1, n_features + 1)[:, None]
    return latent @ mixing, labels


@given(st.data())
def test_every_gap_is_true_and_the_last_closes(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    X, y = make_data("classes", 60, 6, seed=pick(0, 1, 2))
    X = np.column_stack([X + pick(0, 8), X[:, 0], np.zeros(60)])
    penalty = pick(
        {"l1_ratio": 1.0},
        {"l1_ratio": 0.3},
        {"l1_ratio": 1.0, "penalty_weights": list(range(1, 9))},
        {"l1_ratio": 1.0, "bounds": (0.1, 0.5)},
        {"bounds": (0, None)},
    )
    model = pcdm.PCDMLogisticRegression(
        pick(0.1, 10), fit_intercept=pick(True, False), tol=1e-9, **penalty
    )
    stored = pick(np.asarray, np.asfortranarray, np.float32, sp.csr_array)(X)
    weights = pick(None, np.arange(60) % 3)
    best = optimum(clone(model).fit(X, y), X, y, weights)
    with pytest.MonkeyPatch.context() as patch:
        force(patch)
        fit_and_check(model, X, y, weights, stored, best)
    assert model.route_.startswith(ROUTE) and model.converged_
    assert model.objective_ == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize(
    ("n_samples", "route"), [(4000, ROUTE), (600, f"multinomial newton + {ROUTE}")]
)
def test_many_classes_of_correlated_features_take_few_epochs(n_samples, route, monkeypatch):
    X, y = correlated(n_samples, 100, 20)
    model = pcdm.PCDMLogisticRegression(3, 1.0).fit(X, y)
    assert model.route_ == route and model.converged_ and model.n_iter_ < 40
    monkeypatch.setattr(prices.TableCosts, "by_class_pays", lambda _: False)
    other = clone(model).fit(X, y)
    assert other.route_ == "multinomial newton"
    assert model.objective_ == pytest.approx(other.objective_, rel=1e-6)


def test_a_weak_penalty_finds_its_way_along_flat_directions(monkeypatch):
    force(monkeypatch)
    X, y = make_classification(3000, 30, n_informative=10, n_classes=6, random_state=0)
    model = pcdm.PCDMLogisticRegression(10, 1.0).fit(X, y)
    assert model.route_ == ROUTE and model.converged_ and model.n_iter_ < 40


def test_it_hands_over_when_it_has_cost_too_much(monkeypatch):
    force(monkeypatch, 1e-9)
    model = pcdm.PCDMLogisticRegression(1, 1.0, tol=1e-9)
    best = fit_and_check(model, *make_data("classes"))
    assert model.route_ == f"{ROUTE} + multinomial newton"
    assert model.objective_ == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("patience", [np.inf, 3, 1, 0.3, 0.1])
def test_a_search_agrees_with_other_routes_wherever_it_hands_over(patience, monkeypatch):
    X, y = correlated(300, 12, 5)
    model = pcdm.PCDMLogisticRegressionCV(
        Cs=np.logspace(-2, 1, 6), l1_ratios=[0.5, 1], scoring="neg_log_loss", cv=3, tol=1e-9
    )
    other = clone(model).fit(X, y)
    force(monkeypatch, patience)
    assert model.fit(X, y).route_.startswith(ROUTE) and ROUTE not in other.route_
    np.testing.assert_allclose(model.scores_, other.scores_, rtol=1e-5)


@pytest.mark.usefixtures("eager_threads")
def test_the_bits_do_not_depend_on_the_team(monkeypatch):
    force(monkeypatch)
    X, y = correlated(300, 12, 5)
    model = pcdm.PCDMLogisticRegression(3, 1.0, n_jobs=3).fit(X, y)
    monkeypatch.setattr("pcdm_learn._threads.within_share", lambda _: 1)
    np.testing.assert_array_equal(clone(model).fit(X, y).coef_, model.coef_)


@pytest.mark.parametrize("l2", [0.0, 0.7])
def test_what_the_active_set_follows_of_a_shift(l2):
    root = np.random.default_rng(0).normal(size=(20, 6))
    hessian, table = root.T @ root, np.array([[1.0, l2, 0, -np.inf, np.inf]])
    quadratic = Quadratic(hessian)
    for x in ([1.0, 0, -2, 0, 3, 1], [0.0, 1, -2, 0, 3, 1], [0.0] * 6):
        followed, active = quadratic.followed(table, np.array(x)), np.flatnonzero(x)
        own = hessian[np.ix_(active, active)] + l2 * np.eye(len(active))
        expected = hessian[:, active] @ np.linalg.solve(own, hessian[active])
        np.testing.assert_allclose(followed @ followed.T, expected, atol=1e-9)


def test_work_on_a_team_is_done_once_and_passes_on_an_interrupt():
    done, caller = [], threading.get_ident()

    def interrupt(number):
        if number == 5 or threading.get_ident() != caller:
            raise KeyboardInterrupt

    with own_share():
        for_each(done.append, 50, 3)
        with pytest.raises(KeyboardInterrupt):
            for_each(interrupt, 50, 3)
    assert sorted(done) == list(range(50))
