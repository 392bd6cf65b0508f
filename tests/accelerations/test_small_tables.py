"""Newton's method on few samples, its paths, and its hand-over to the other routes."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._models.small import SmallProblem

from ..models.test_certificates import fit_and_check
from ..reference import make, make_data, objective

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.fixture
def small_sets(monkeypatch):
    monkeypatch.setattr(prices, "LEAST_SPARES", 2)
    monkeypatch.setattr(prices, "LARGEST_FACTOR", 30)


@pytest.mark.usefixtures("small_sets")
@pytest.mark.parametrize("largest", [700, 5])
@pytest.mark.parametrize(
    ("name", "layout"),
    [("lasso", np.float32), ("l1 logistic", np.asarray), ("l1 logistic", sp.csr_array)],
)
def test_every_gap_is_true_across_a_hand_over(name, layout, largest, monkeypatch):
    monkeypatch.setattr(prices, "LARGEST_SMALL_SET", largest)
    X, y = make_data("real" if name == "lasso" else "binary", 30, 60)
    model, weights = make(name, tol=1e-8, warm_start=True)[0], np.arange(30) % 3
    for shift in (3, 2):
        best = fit_and_check(model, X + shift, y, weights, layout(X + shift))
        assert model.certified_ and model.objective_ == pytest.approx(best, rel=1e-7)
        assert (np.diff(model.history_["epoch"]) >= 0).all()
        if shift == 3:
            assert model.route_.startswith("small newton") and ("+" in model.route_) == (
                largest < 9
            )


@pytest.mark.usefixtures("small_sets")
@pytest.mark.parametrize(
    ("options", "largest", "level"),
    [({}, 700, 3), ({"positive": True}, 700, 1e6), ({"l1_ratio": 0.3}, 700, 3), ({}, 15, 3)],
)
def test_a_path_in_legs(options, largest, level, monkeypatch):
    monkeypatch.setattr(prices, "LARGEST_SMALL_SET", largest)
    X, y = make_data("real", 25, 400, density=1)
    X, weights, states = X + level, np.arange(25) % 4, []
    options = {"l1_ratio": 1.0, "fit_intercept": True, "tol": 1e-8, "random_state": 0, **options}
    path = pcdm.enet_path(
        X, y, alphas=30, eps=0.01, sample_weight=weights, return_intercept=True, **options
    )
    for alpha, coef, gap, intercept in zip(path[0], path[1].T, *path[2:], strict=True):
        one = pcdm.PCDMElasticNet(alpha, **options).fit(X, y, weights)
        assert objective(one, X, y, weights, coef, intercept) - gap <= one.objective_ * (1 + 1e-9)
        assert gap <= 1.01e-8 * one.objective_
    stop = [states.append, lambda state: state.problem == 21]
    short = pcdm.enet_path(X, y, alphas=path[0], sample_weight=weights, callback=stop, **options)
    assert short[1].shape[1] == 22
    assert_array_equal(short[1][:, :21], path[1][:, :21])
    assert_array_equal(np.unique([state.problem for state in states]), np.arange(22))


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("level", [3, 1e6])
def test_a_leg_reads_every_column_that_could_move(positive, level, monkeypatch):
    X, y = make_data("real", 25, 4200, density=1)
    may_wake, shares = SmallProblem.may_wake, []

    def checked(problem, duals):
        others, gradient = may_wake(problem, duals)
        pulls = duals @ X / problem.penalty.table[0, 0]
        moving = np.flatnonzero((-pulls if positive else np.abs(pulls)).max(axis=0) > 1)
        assert set(moving) <= {*others, *problem.members}
        shares.append(len(others) / 4200)
        return others, gradient

    monkeypatch.setattr(SmallProblem, "may_wake", checked)
    options = {"positive": positive, "fit_intercept": True, "sample_weight": np.arange(25) % 4}
    pcdm.lasso_path(X + level, y, eps=0.01, **options)
    assert len(shares) > 3 and np.median(shares) < 0.2


def test_a_path_that_ends_without_a_penalty():
    X, y = make_data("binary", 80, 4)
    train, Cs = np.arange(60), [0.1, 1, 10, np.inf]
    search = pcdm.PCDMLogisticRegressionCV(Cs=Cs, cv=[(train, np.arange(60, 80))], tol=1e-10)
    for C, found in zip(Cs, search.fit(X, y).coefs_paths_[0, 0], strict=True):
        one = pcdm.PCDMLogisticRegression(C, tol=1e-10).fit(X[train], y[train])
        np.testing.assert_allclose(found[0], np.append(one.coef_, one.intercept_), atol=1e-4)


@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_the_gap_of_samples_that_are_far_on_the_wrong_side(l1_ratio):
    X, y = make_data("binary", 200, 3)
    X[0], weights = 60 * X[0] * (1 - 2 * y[0]), np.append(1e-3, np.ones(199))
    model = pcdm.PCDMLogisticRegression(5.0, l1_ratio, check_every=1, tol=1e-9)
    assert fit_and_check(model, X, y, weights) == pytest.approx(model.objective_, rel=1e-8)


@pytest.mark.parametrize("stored", [np.float32, sp.csr_array])
@pytest.mark.parametrize("scaling", [0, 0.1, 1, 30])
@pytest.mark.parametrize("most_steps", [80, 1])
def test_the_squared_hinge_penalises_its_intercept(most_steps, scaling, stored, monkeypatch):
    monkeypatch.setattr(prices, "SMALL_STEPS", most_steps)
    (X, y), weights = make_data("binary"), np.arange(48) % 3
    options = {"fit_intercept": bool(scaling), "intercept_scaling": scaling or 1, "tol": 1e-10}
    model = pcdm.PCDMDualSVM(loss="squared_hinge", warm_start=True, **options)
    for shift in (3, 2):
        fit_and_check(model, X + shift, y, weights, stored(X + shift))
        assert model.certified_ and model.route_.startswith("small newton")
        assert ("margin newton" in model.route_) == (most_steps == 1)
        signed = model.dual_coef_[0] * (2 * y - 1)
        np.testing.assert_allclose(signed @ (X + shift), model.coef_[0], atol=1e-6)
        assert signed.sum() * scaling**2 == pytest.approx(model.intercept_[0], abs=1e-6)
        np.testing.assert_allclose(model.v_, ((X + shift) ** 2).sum(axis=1) + scaling**2)
