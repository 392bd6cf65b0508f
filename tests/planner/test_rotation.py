"""Wide tables of raw values, whose samples' Gram matrix has too few digits."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone

import pcdm_learn as pcdm


def intensities(shape, size, spread, seed=0):
    """Whole numbers, with each feature at about 10 to the power ``size ± spread``, and a signal."""
    random = np.random.default_rng(seed)
    sizes = 10 ** np.abs(size + spread * random.normal(size=shape[1]))
    return np.round(random.lognormal(0, 0.6, shape) * sizes), random.normal(size=shape[0])


def exact_ridge(X, y, alpha, weights):
    """In rational numbers: the coefficients and the objective."""
    X, y, weights = (np.vectorize(Fraction, "O")(a[weights > 0]) for a in (X, y, weights))
    X, y = X - weights @ X / weights.sum(), y - weights @ y / weights.sum()
    system = np.c_[X @ X.T + np.diag(Fraction(alpha) / weights), y]
    for k in range(len(y)):
        row = system[k] / system[k, k]
        system -= np.outer(system[:, k], row)
        system[k] = row
    duals = system[:, -1]
    return (duals @ X).astype(float), float(Fraction(alpha) * duals @ y / 2)


@given(
    seed=st.integers(0, 2**16),
    sizes=st.sampled_from([(5, 1), (7, 0), (3, 3), (5, 2)]),
    alpha=st.sampled_from([0.0, 0.01, 1.0]),
    copied=st.booleans(),
    weighted=st.booleans(),
)
def test_ridge_and_least_squares_are_exact(seed, sizes, alpha, copied, weighted):
    X, y = intensities((10, 320), *sizes, seed)
    weights = np.arange(10.0) if weighted else np.ones(10)
    X[3] = X[2] if copied else X[3]
    coef, objective = exact_ridge(X, y, alpha or 1e-30, weights)
    fit = pcdm.PCDMLeastSquares(alpha).fit(X, y, weights)
    assert fit.certified_ and len(fit.v_) == X.shape["dual" not in fit.route_]
    assert fit.objective_ == pytest.approx(objective, rel=1e-7, abs=1e-22)
    if alpha or not copied:  # or the gap says nothing of the norm
        assert np.linalg.norm(X @ (fit.coef_ - coef) - X.mean(0) @ (fit.coef_ - coef)) < 1e-3
    if not copied:
        assert np.linalg.norm(fit.coef_ - coef) < 1e-3 * np.linalg.norm(coef)


def test_ridge_on_uniformly_large_values_needs_only_their_gram_matrix():
    X, y = intensities((10, 320), 7, 0)
    fit = pcdm.PCDMLeastSquares(1.0).fit(X, y)
    assert fit.route_ == "dual cholesky"
    assert fit.coef_ == pytest.approx(exact_ridge(X, y, 1.0, np.ones(10))[0], rel=1e-6, abs=0)


STAMPED = {
    "hinge": (pcdm.PCDMDualSVM(), lambda z, y: cp.pos(1 - cp.multiply(np.sign(y), z))),
    "squared hinge": (
        pcdm.PCDMDualSVM(loss="squared_hinge"),
        lambda z, y: cp.pos(1 - cp.multiply(np.sign(y), z)) ** 2,
    ),
    "svr": (pcdm.PCDMDualSVR(), lambda z, y: cp.abs(z - y)),
}


@pytest.mark.parametrize(("stamps", "layout"), [(1, np.array), (2, np.array), (1, sp.csr_array)])
@pytest.mark.parametrize("model", STAMPED)
def test_a_time_stamp_beside_many_features(model, stamps, layout):
    random, (estimator, loss) = np.random.default_rng(0), STAMPED[model]
    plain, y, time = random.lognormal(0, 0.6, (150, 320)), *random.normal(size=(2, 150))
    X = np.column_stack([*[1.6e12 + 1e10 * time] * stamps, plain])
    fit = clone(estimator).fit(layout(X), y if model == "svr" else y > 0)
    # The stamp's own penalty is below 1e-20.
    w, slope = cp.Variable(321), cp.Variable()
    margins = np.c_[plain, np.ones(150)] @ w + slope * X[:, 0] / 1e12
    best = cp.Problem(cp.Minimize(cp.sum(loss(margins, y)) + cp.sum_squares(w) / 2)).solve()
    coef = np.append(fit.coef_, fit.intercept_)
    reached = loss(np.c_[X, np.ones(150)] @ coef, y).value.sum() + coef @ coef / 2
    assert fit.certified_ and fit.objective_ == pytest.approx(best, rel=2e-4)
    assert reached == pytest.approx(best, rel=2e-4)


@pytest.mark.parametrize("family", ["poisson", "huber"])
def test_a_regression_that_is_all_but_perfect_has_the_least_norm(family):
    X, signal = intensities((10, 320), 6, 1)
    y = np.exp(signal) if family == "poisson" else signal
    fit = pcdm.PCDMGLM(1.0, family=family, l1_ratio=0).fit(X, y)
    coef, _ = exact_ridge(X, signal, 1e-30, np.ones(10))
    assert fit.certified_ and np.linalg.norm(fit.coef_ - coef) < 1e-3 * np.linalg.norm(coef)


def test_a_path_goes_on_once_its_penalty_is_lost():
    X, signal = intensities((30, 80), 3, 1)
    Cs = np.geomspace(1e-9, 1e9, 7)
    search = pcdm.PCDMLogisticRegressionCV(Cs=Cs, cv=[(np.arange(30), np.arange(30))])
    search.fit(X, signal > 0)
    for C, found in zip(Cs, np.reshape(search.coefs_paths_, (len(Cs), -1)), strict=True):
        coef = pcdm.PCDMLogisticRegression(C).fit(X, signal > 0).coef_[0]
        assert np.linalg.norm(found[:-1] - coef) < 1e-2 * np.linalg.norm(coef)


def test_a_warm_start_is_rotated_too():
    X, signal = intensities((30, 80), 6, 2)
    model = pcdm.PCDMLogisticRegression(warm_start=True).fit(X, signal > 0)
    cold, objective = np.max(model.n_iter_), model.objective_
    assert np.max(model.fit(X, signal > 0).n_iter_) <= 1 < cold
    assert model.objective_ == pytest.approx(objective, rel=1e-6)


def test_classes_far_apart_keep_their_tiny_probabilities():
    """Scaling X is the same as scaling C, and the gap is relative to the tiny objective."""
    X, signal = intensities((30, 25), 1, 0)
    y = np.digitize(signal, [-0.4, 0.4])
    fit = pcdm.PCDMLogisticRegression(max_iter=300).fit(1e9 * X, y)
    margins = fit.decision_function(1e9 * X)
    odds = np.exp(margins - margins[np.arange(30), y][:, None]) * (np.arange(3) != y[:, None])
    slopes = odds - odds.sum(axis=1, keepdims=True) * (np.arange(3) == y[:, None])
    assert fit.dual_gap_ <= 1e-6 * fit.objective_ < 1e-18
    assert np.abs(fit.coef_ + 1e9 * slopes.T @ X).max() < 1e-2 * np.abs(fit.coef_).max()
