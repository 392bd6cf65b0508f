"""Sparse elimination, and the fits that it serves, against NumPy and scikit-learn."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.linear_model import PoissonRegressor
from sklearn.preprocessing import OneHotEncoder

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._accelerations.curvature import Curvature
from pcdm_learn._data import inverse
from pcdm_learn._data.data import Data
from pcdm_learn._data.features import Features

from ..paper.test_algorithm import LAYOUTS

SPARSE = sorted(name for name, make in LAYOUTS.items() if sp.issparse(make(np.eye(2))))


def one_hot(n_samples, levels, seed=0):
    random = np.random.default_rng(seed)
    X = OneHotEncoder().fit_transform((random.random((n_samples, len(levels))) ** 2 * levels) // 1)
    return X, X @ random.normal(size=X.shape[1]) + random.normal(size=n_samples)


def least_norm(X, y, weights=None, intercept=True):
    A, weights = X.toarray(), np.ones(len(y)) if weights is None else weights
    if intercept:
        A, y = A - np.average(A, 0, weights), y - np.average(y, 0, weights)
    return np.linalg.lstsq(A * weights[:, None] ** 0.5, y * weights**0.5, rcond=1e-10)[0]


@given(st.sampled_from(SPARSE), st.booleans(), st.booleans(), st.integers(0, 99))
def test_it_solves_as_numpy_does(layout, weighted, constant, seed):
    random = np.random.default_rng(seed)
    X = random.integers(-4, 5, (60, 40)) * (random.random((60, 40)) < 0.06) / 2
    weights = random.integers(0, 3, 60) / 2 if weighted else np.ones(60)
    A = np.c_[X, np.ones((60, int(constant)))]
    added, right = random.uniform(0.1, 1, A.shape[1]), random.normal(size=(A.shape[1], 2))
    with pytest.MonkeyPatch.context() as patch:
        for name in ("SMALL_FACTOR", "SMALL_CORE", "ROUND_OVERHEAD"):
            patch.setattr(prices, name, 1)
        patch.setattr(prices, "SPARSE_PRODUCT", 0.1)
        features = Features(Data(LAYOUTS[layout](X), 1), intercept=constant)
        elimination = features.eliminate(weights if weighted else None, added).elimination
    core = elimination.take_core()
    assert len(elimination.rounds) > 1 and len(core) < 20
    found = elimination.solve(lambda part: np.linalg.solve(core, part), right)
    expected = np.linalg.solve(A.T @ (weights[:, None] * A) + np.diag(added), right)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("room", [1000, 4500])
def test_it_keeps_within_its_room(room, monkeypatch):
    monkeypatch.setattr(prices, "FILL_ROOM", room)
    features = Features(Data(one_hot(2000, [900, 600])[0], 1))
    elimination = features.eliminate(None, np.ones(1)).elimination
    if room == 1000:
        assert elimination is None
    else:
        assert 0 < sum(part.n_entries for part in elimination.rounds) <= room


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_fixed_effects_get_the_least_norm(layout, weighted, intercept, monkeypatch):
    monkeypatch.setattr("pcdm_learn._data.inverse._invert_dense", None)
    (X, y), random = one_hot(1500, [400, 30]), np.random.default_rng(1)
    X = sp.hstack([X, random.normal(2000, 10, (1500, 1)), X[:, :300] @ random.random((300, 1))])
    weights = random.integers(0, 3, 1500) / 2 if weighted else None
    model = pcdm.PCDMLeastSquares(fit_intercept=intercept).fit(X.asformat(layout), y, weights)
    assert model.route_ == "cholesky" and model.certified_
    np.testing.assert_allclose(model.coef_, least_norm(X, y, weights, intercept), atol=1e-8)


@pytest.mark.parametrize("size", [370, 385, 400])
def test_a_near_dependence_that_no_pivot_shows_is_still_fitted(size):
    """The least singular value is about 1e-9, and its vector spreads over many columns."""
    X, random = sp.diags([1, -1.05], [0, 1], (size + 400, size)).tocsr(), np.random.default_rng(0)
    X, y = sp.vstack([X, X[:50]]).tocsr(), random.normal(size=size + 450)
    scaled = X @ sp.diags(10 ** random.uniform(-3, 3, size))
    model = pcdm.PCDMLeastSquares(fit_intercept=False).fit(scaled, y)
    best = np.linalg.norm(X @ np.linalg.lstsq(X.toarray(), y, rcond=1e-14)[0] - y) ** 2 / 2
    assert model.certified_ and model.objective_ == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("options", [{}, {"max_iter": 3}, {"patience": 0.02}])
def test_conjugate_gradients_come_before_a_dear_factor(options, monkeypatch):
    monkeypatch.setattr(prices, "TYPICAL_ITERATIONS", 10)
    monkeypatch.setattr(prices, "GRADIENTS_PATIENCE", options.get("patience", 100))
    X, y = one_hot(6000, [200, 200, 200])
    model = pcdm.PCDMLeastSquares(max_iter=options.get("max_iter", 1000)).fit(X, y)
    assert model.route_ == "conjugate gradients" + " + cholesky" * bool(options)
    assert model.certified_
    np.testing.assert_allclose(model.coef_, least_norm(X, y), atol=1e-8 if options else 1e-3)


def test_a_weak_penalty_on_many_rare_levels_takes_few_steps(monkeypatch):
    monkeypatch.setattr(prices, "LARGEST_FACTOR", 500)
    X, y = one_hot(2500, [500, 400, 300])
    counts = np.random.default_rng(0).poisson(np.exp(y / 3))
    model = pcdm.PCDMGLM(family="poisson", alpha=1e-7, tol=1e-10).fit(X, counts)
    twin = PoissonRegressor(alpha=1e-7, solver="newton-cholesky", tol=1e-12).fit(X, counts)
    assert model.route_ == "quasi-newton" and model.certified_ and model.n_iter_ < 30
    np.testing.assert_allclose(model.predict(X), twin.predict(X), atol=1e-3)


@pytest.mark.parametrize("room", [prices.NULL_ROOM, 100])
def test_more_features_than_a_dense_factor_holds(room, monkeypatch):
    monkeypatch.setattr(prices, "LARGEST_FACTOR", 400)
    monkeypatch.setattr(prices, "NULL_ROOM", room)
    X, y = one_hot(3000, [600, 20])
    model = pcdm.PCDMLeastSquares().fit(X, np.c_[y, -y])
    assert model.route_ == ("conjugate gradients" if room == 100 else "cholesky")
    assert np.all(model.certified_)
    close = 1e-2 if room == 100 else 1e-8
    np.testing.assert_allclose(model.coef_[1], least_norm(X, -y), atol=close)


@pytest.mark.parametrize("apart", [1e-3, 1e-6, 1e-8])
def test_a_factor_certifies_what_conjugate_gradients_cannot(apart, monkeypatch):
    monkeypatch.setattr(prices, "TYPICAL_ITERATIONS", 10)
    monkeypatch.setattr(prices, "GRADIENTS_PATIENCE", 2)
    (X, y), random = one_hot(6000, [200, 200, 200]), np.random.default_rng(1)
    twins = X[:, :60].copy()
    twins.data += apart * random.normal(size=twins.nnz) * random.random(60)[twins.indices]
    model = pcdm.PCDMLeastSquares(fit_intercept=False).fit(X := sp.hstack([X, twins]), y)
    best = np.linalg.norm(X @ np.linalg.lstsq(X.toarray(), y, rcond=1e-13)[0] - y) ** 2 / 2
    assert model.route_.startswith("conjugate gradients") and model.certified_
    assert model.objective_ == pytest.approx(best, rel=1e-7)


def test_a_square_matrix_does_not_price_its_dual_by_the_features(monkeypatch):
    monkeypatch.setattr(prices, "LARGEST_FACTOR", 400)
    X = sp.diags([1.0, 0.5], [0, 1], (600, 600)).tocsr()
    model = pcdm.PCDMLeastSquares(0.1).fit(X, np.arange(600) % 7)
    assert model.certified_ and model.route_ != "dual cholesky"


@pytest.mark.parametrize("seed", range(3))
def test_conjugate_gradients_do_not_settle_for_a_nearly_perfect_fit(seed, monkeypatch):
    monkeypatch.setattr(prices, "TYPICAL_ITERATIONS", 0)
    monkeypatch.setattr(prices, "GRADIENTS_PATIENCE", 50)
    X, y = one_hot(1500, [400], seed)
    level = np.random.default_rng(seed).normal(1e7, 1, (1500, 1))
    model = pcdm.PCDMLeastSquares(fit_intercept=False).fit(sp.hstack([X, level]), y + level[:, 0])
    A = sp.hstack([X, level - 1e7])  # the same span
    best = np.linalg.norm(A @ least_norm(A, y, intercept=False) - y) ** 2 / 2
    assert model.certified_ and model.objective_ == pytest.approx(best, rel=1e-6)


def test_a_slow_dual_soon_turns_to_interior_points_that_eliminate():
    X, y = one_hot(6000, [2600, 30, 9])
    model = pcdm.PCDMDualSVM(300, random_state=0).fit(X, y > 0)
    assert model.route_ == "dual working sets + interior point"
    assert model.certified_ and model.n_iter_ < prices.SLOW_EPOCHS


def test_newton_steps_leave_dense_factors_if_elimination_is_cheaper_than_guessed(monkeypatch):
    dense, whole = [], Curvature.whole
    monkeypatch.setattr(Curvature, "whole", lambda *given: dense.append(1) or whole(*given))
    monkeypatch.setattr(prices, "FILL_GUESS", 1e9)
    X, y = one_hot(8000, [900, 30, 9])
    X = sp.hstack([X, np.random.default_rng(0).normal(0, 50, (8000, 3))])
    model = pcdm.PCDMDualSVM(1000, loss="squared_hinge").fit(X, y > 0)
    assert model.route_ == "margin newton" and model.certified_
    assert len(dense) == prices.DENSE_FACTORS


@pytest.mark.parametrize(("value", "route"), [(1.0, "quasi-newton"), (1e6, "newton")])
def test_a_modest_constant_feature_keeps_the_route(value, route):
    X, y = one_hot(4000, [500, 30])
    plain = pcdm.PCDMLogisticRegression(100, tol=1e-10).fit(X, y > 0)
    model = clone(plain).fit(sp.hstack([np.full((4000, 1), value), X]).tocsr(), y > 0)
    assert model.route_ == route and model.certified_
    np.testing.assert_allclose(model.coef_[0], np.r_[0, plain.coef_[0]], atol=0.01)


def test_conjugate_gradients_go_on_if_the_null_space_has_no_room(monkeypatch):
    monkeypatch.setattr(prices, "LARGEST_FACTOR", 400)
    monkeypatch.setattr(prices, "NULL_ROOM", 100)
    monkeypatch.setattr(prices, "TYPICAL_ITERATIONS", 60)
    monkeypatch.setattr(prices, "GRADIENTS_PATIENCE", 0.01)
    monkeypatch.setattr(inverse, "_invert_dense", None)
    X, y = one_hot(3000, [600, 500, 400, 20])
    model = pcdm.PCDMLeastSquares().fit(X, y)
    assert model.route_ == "conjugate gradients" and model.certified_
    np.testing.assert_allclose(model.coef_, least_norm(X, y), atol=0.05)
