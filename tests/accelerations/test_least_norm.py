"""Large sparse least squares by conjugate gradients, against NumPy's solution of least norm."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import OneHotEncoder

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._accelerations import least_norm as preconditioners
from pcdm_learn._data.data import Data
from pcdm_learn._data.features import Features
from pcdm_learn._data.probe import Probe
from pcdm_learn._data.row_hessian import RowHessian

from ..data.test_elimination import SPARSE, least_norm, one_hot
from ..paper.test_algorithm import LAYOUTS

EXTRAS = {
    "nothing": lambda z, X: z[:, :0],
    "year": lambda z, X: 2000 + 10 * z,
    "time stamp": lambda z, X: 1e6 + z,
    "heavy copies": lambda z, X: np.c_[z, 2 * z] * 1000,
    "sum of levels": lambda z, X: X[:, :9] @ np.arange(9.0)[:, None],
    "constant and empty": lambda z, X: np.c_[0 * z + 7, 0 * z],
}


def nested(n_samples, random):
    """Skewed products, their brands, and shops; many products are seen once."""
    products, shops = (random.random((2, n_samples)) ** 3 * [[150], [60]]).astype(int)
    return OneHotEncoder().fit_transform(np.c_[products, products % 11, shops])


def without_factors(patch, eliminates):
    for name in ("SMALL_FACTOR", "SMALL_CORE", "NULL_ROOM"):
        patch.setattr(prices, name, 10)
    patch.setattr(prices, "LARGEST_FACTOR", 100)
    patch.setattr(prices, "EARLY_ELIMINATION", 0)
    patch.setattr(prices, "TYPICAL_ITERATIONS", 1)
    patch.setattr(prices, "ELIMINATION_ADVANCE", 1e9 if eliminates else 1e-9)
    patch.setattr(prices, "tied_iterations", lambda *groups: 0)


@given(
    st.sampled_from(sorted(EXTRAS)),
    st.sampled_from(["csr", "csc"]),
    st.booleans(),
    st.booleans(),
    st.booleans(),
    st.integers(0, 99),
)
def test_it_finds_the_least_norm(extra, layout, eliminates, weighted, intercept, seed):
    random = np.random.default_rng(seed)
    X = nested(500, random)
    y = X @ random.normal(size=X.shape[1]) + random.normal(size=500)
    if intercept or extra != "time stamp":  # or else NumPy's cut-off would drop it
        X = sp.hstack([X, EXTRAS[extra](random.normal(size=(500, 1)), X)])
    weights = random.integers(0, 4, 500) / 2 if weighted else None
    with pytest.MonkeyPatch.context() as patch:
        without_factors(patch, eliminates)
        model = pcdm.PCDMLeastSquares(fit_intercept=intercept).fit(X.asformat(layout), y, weights)
    assert model.route_ == "conjugate gradients" and model.certified_
    np.testing.assert_allclose(model.coef_, least_norm(X, y, weights, intercept), atol=1e-5)


@pytest.mark.parametrize("eliminates", [False, True])
def test_targets_share_the_probe(eliminates, monkeypatch):
    without_factors(monkeypatch, eliminates)
    probes, first = [], preconditioners._probe
    monkeypatch.setattr(preconditioners, "_probe", lambda *a: probes.append(1) or first(*a))
    X = nested(500, random := np.random.default_rng(0))
    Y = np.c_[random.normal(size=(500, 2)), np.ones(500)]
    model = pcdm.PCDMLeastSquares().fit(X, Y)
    assert len(probes) == 1 and np.all(model.certified_)
    np.testing.assert_allclose(model.coef_, [least_norm(X, y) for y in Y.T], atol=1e-6)


def test_skewed_fixed_effects_take_few_iterations(monkeypatch):
    """Plain iterations take over 300."""
    without_factors(monkeypatch, eliminates=False)
    X, y = one_hot(20_000, [700, 500])
    model = pcdm.PCDMLeastSquares().fit(X, y)
    assert model.certified_ and model.history_["iteration"][-1] < 25
    for levels in np.split(model.coef_, [700]):
        assert abs(levels.sum()) < 1e-8


def test_many_nests_take_an_elimination(monkeypatch):
    monkeypatch.setattr(prices, "EARLY_ELIMINATION", 0)
    monkeypatch.setattr(prices, "TYPICAL_ITERATIONS", 50)
    random = np.random.default_rng(0)
    products = (random.random(8000) ** 3 * 1500).astype(int)
    X = OneHotEncoder().fit_transform(np.c_[products, products // 3])
    model = pcdm.PCDMLeastSquares().fit(X, y := random.normal(size=8000))
    assert model.route_ == "conjugate gradients" and model.certified_ and model.n_iter_ <= 2
    means = np.bincount(products, y)[products] / np.bincount(products)[products]
    np.testing.assert_allclose(model.predict(X), means, atol=1e-8)


def test_huge_dependent_columns_soon_hand_over_to_an_elimination(monkeypatch):
    """They are scaled like the levels, which slows the iterations."""
    monkeypatch.setattr(prices, "EARLY_ELIMINATION", 0)
    monkeypatch.setattr(prices, "tied_iterations", lambda *groups: 0)
    random = np.random.default_rng(0)
    products = (random.random(6000) ** 3 * 2000).astype(int)
    levels = OneHotEncoder().fit_transform(np.c_[products, products % 20])
    numbers = random.normal(size=(6000, 12)) * np.geomspace(1, 1e4, 12)
    X = sp.hstack([levels, numbers, numbers[:, :6] + numbers[:, 6:]])
    model = pcdm.PCDMLeastSquares().fit(X, random.normal(size=6000))
    assert model.route_ == "conjugate gradients + cholesky"
    assert model.certified_ and model.n_iter_ < 30


@pytest.mark.parametrize("eliminates", [False, True])
def test_running_on_does_not_drift_into_the_null_space(eliminates, monkeypatch):
    without_factors(monkeypatch, eliminates)
    X = nested(500, random := np.random.default_rng(0))
    y = X @ random.normal(size=X.shape[1])
    with pytest.warns(ConvergenceWarning):
        model = pcdm.PCDMLeastSquares(tol=0, max_iter=200).fit(X, y)
    np.testing.assert_allclose(model.coef_, least_norm(X, y), atol=1e-6)


@given(st.sampled_from(SPARSE), st.sampled_from(sorted(EXTRAS)), st.booleans(), st.booleans())
def test_products_by_rows_are_numpys(layout, extra, weighted, intercept):
    X = nested(60, random := np.random.default_rng(0))
    A = np.c_[X.toarray(), EXTRAS[extra](random.integers(-9, 9, (60, 1)), X)]
    weights, vector = random.integers(0, 3, 60) / 2, random.normal(size=A.shape[1])
    weights = weights if weighted else np.ones(60)
    features = Features(Data(LAYOUTS[layout](A), 1), weights if weighted else None, intercept)
    A -= np.average(A, 0, weights) * intercept
    expected = A.T @ (weights * (A @ vector))
    found = RowHessian(features).times(vector)
    np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


def probe_of(X, count=1000):
    return Probe(RowHessian(Features(Data(X.tocsr(), 1), intercept=True))).run(count)


def test_the_probe_ties_the_levels_of_a_category():
    X, y = one_hot(2000, [30, 20])
    groups = probe_of(sp.hstack([X, y[:, None]])).ties()
    assert {*groups[:30], *groups[30:50]} == {1, 2} and groups[50] == 0
    assert len({*groups[:30]}) == len({*groups[30:50]}) == 1


@pytest.mark.parametrize(("apart", "visible"), [(1e-2, True), (1e-10, False), (0, True)])
def test_the_probe_shows_a_hidden_direction(apart, visible):
    stamp, noise = np.random.default_rng(0).normal(size=(2, 2000, 1))
    probe = probe_of(sp.hstack([one_hot(2000, [30])[0][:, 1:], stamp, stamp + apart * noise]))
    assert probe.hides_nothing() == visible
    assert np.flatnonzero(probe.dependent()).tolist() == ([] if apart == 1e-2 else [29, 30])


def test_a_probe_that_was_cut_short_proves_nothing():
    X, _ = one_hot(2000, [30, 20])
    assert not probe_of(X, 3).hides_nothing() and probe_of(X, 3).run(100).hides_nothing()
