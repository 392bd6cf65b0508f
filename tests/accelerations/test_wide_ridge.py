"""Ridge from the samples' Gram matrix, in either precision, against a singular value solve."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.ensemble import RandomTreesEmbedding
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge

from pcdm_learn import PCDMLeastSquares
from pcdm_learn import _prices as prices
from pcdm_learn._accelerations import kernel_batch

from ..reference import assert_same_model, objective


@pytest.fixture
def precisions(monkeypatch):
    """Of the Gram matrices that a fit builds. Single precision is tried at any size."""
    built, build = [], kernel_batch._Kernel
    monkeypatch.setattr(prices, "single_gram_pays", lambda *_, **__: True)
    monkeypatch.setattr(
        kernel_batch, "_Kernel", lambda *given: built.append(given[1]) or build(*given)
    )
    return built


def wide(rank, n_targets=2):
    random = np.random.default_rng(rank)
    X = random.normal(size=(60, rank)) @ random.normal(1, 1, (rank, 900)) / rank**0.5
    return X + 3, random.normal(size=(60, n_targets))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("rank", "alpha", "limit", "expected"),
    [
        (200, 1.0, prices.SINGLE_CONDITION, [np.float32]),
        (5, 1.0, prices.SINGLE_CONDITION, [np.float32]),
        (5, 1e-3, prices.SINGLE_CONDITION, [float]),
        (5, 1e-3, np.inf, [np.float32, float]),
    ],
)
def test_either_precision_gives_the_same_digits(
    rank, alpha, limit, expected, weighted, precisions, monkeypatch
):
    monkeypatch.setattr(prices, "SINGLE_CONDITION", limit)
    (X, Y), weights = wide(rank), np.arange(60) % 3 if weighted else None
    model = PCDMLeastSquares(alpha).fit(X, Y, weights)
    peer = Ridge(alpha, solver="svd").fit(X, Y, weights)
    assert precisions == expected and model.converged_ and np.max(model.n_iter_) == 1
    assert_same_model(model, peer, 1e-7)
    best = objective(model, X, Y, weights, peer.coef_, peer.intercept_)
    assert np.sum(model.objective_) == pytest.approx(best, rel=1e-9)
    assert objective(model, X, Y, weights) - best <= np.sum(model.dual_gap_) + 1e-12 * best


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize("layout", [sp.csr_array, sp.csc_matrix])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("level", "n_empty"), [(0, 0), (0, 9000), (300, 0)])
def test_the_targets_of_a_sparse_table_are_solved_together(
    level, n_empty, weighted, intercept, layout, precisions
):
    random, alphas = np.random.default_rng(0), np.array([0.1, 0.1, 2.0]) if weighted else 0.1
    X = random.normal(1, 1, (60, 900)) * (random.random((60, 900)) < 0.1)
    X[:, 0] += level
    X, Y = np.c_[np.zeros((60, n_empty)), X], random.normal(5, 1, (60, 3))
    weights, shapes = np.arange(60) % 3 if weighted else None, []
    model = PCDMLeastSquares(alphas, fit_intercept=intercept)
    model.fit(layout(X), Y, weights, callback=lambda state: shapes.append(state.coef.shape))
    peer = Ridge(alphas, fit_intercept=intercept, solver="svd").fit(X, Y, weights)
    assert precisions == [float] and model.certified_ and set(shapes) == {X.shape[1:]}
    assert_same_model(model, peer, 1e-7)


def test_each_target_keeps_its_own_alpha(precisions):
    (X, Y), alphas = wide(200, 5), np.array([3.0, 0.1, 50.0, 0.1, 3.0])
    model = PCDMLeastSquares(alphas).fit(X, Y)
    assert precisions == [float]
    assert_same_model(model, Ridge(alphas, solver="svd").fit(X, Y), 1e-9)


def test_a_target_whose_alpha_leaves_no_factor_is_not_certified_at_zero():
    (X, Y), alphas = wide(5), np.array([1e-20, 1.0])
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model = PCDMLeastSquares(alphas, max_iter=5).fit(X, Y)
    assert model.coef_[0].any()
    np.testing.assert_allclose(model.coef_[1], Ridge(solver="svd").fit(X, Y[:, 1]).coef_, atol=1e-9)


def test_a_dual_on_dependent_samples_hands_over(monkeypatch):
    monkeypatch.setattr(prices, "LARGEST_FACTOR", 100)
    random = np.random.default_rng(0)
    Z = random.normal(size=(1200, 4))
    X = RandomTreesEmbedding(40, max_depth=7, random_state=0).fit_transform(Z)
    y = np.sin(2 * Z[:, 0]) + random.normal(size=1200)
    model = PCDMLeastSquares(0.003, random_state=0).fit(X, y)
    twin = Ridge(0.003, solver="svd").fit(X.toarray(), y)
    assert model.route_ == "dual working sets + quasi-newton" and model.certified_
    best = objective(model, X.toarray(), y, coef=twin.coef_, intercept=twin.intercept_)
    assert model.objective_ == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize(("alpha", "route"), [(1.0, "dual cholesky"), (1e4, "dual working sets")])
def test_a_weak_penalty_pays_for_a_larger_factor(alpha, route, monkeypatch):
    monkeypatch.setattr(prices, "RIDGE_PASSES", 20)
    X = np.random.default_rng(0).normal(size=(600, 900))
    assert PCDMLeastSquares(alpha).fit(X, X[:, 0]).route_ == route
