"""Interior points for an L1 penalty or bounds, where working sets are slow."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls
from sklearn.linear_model import lasso_path
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._accelerations.barrier import Barrier
from pcdm_learn._accelerations.barrier_sets import BarrierSets
from pcdm_learn._accelerations.descent import Descent

from ..glm_reference import FAMILIES, assert_optimal, draw

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def watch(patch, at_once=False):
    """A list that gains the objective after each run of interior points, and its solver."""
    runs, take = [], BarrierSets.take

    def record(self, barrier):
        take(self, barrier)
        value = self.problem.iterate.value(self.problem.blocks.all) * self.problem.unit
        runs.append((value, barrier.solver))

    patch.setattr(BarrierSets, "take", record)
    if at_once:
        patch.setattr(prices, "TABLE_ROWS", 0)
        patch.setattr(prices, "work_to_come", lambda *_: math.inf)
    return runs


def levels(n_samples=1500, sizes=(500, 40, 7)):
    random = np.random.default_rng(0)
    codes = np.column_stack([random.zipf(1.2, n_samples) % size for size in sizes])
    X = OneHotEncoder().fit_transform(np.column_stack([codes, codes[:, 0] // 5]))
    return X, X @ random.normal(size=X.shape[1]) + random.normal(size=n_samples)


@given(st.data())
def test_they_reach_the_optimum_by_themselves(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    family = pick(*FAMILIES, "binary")
    X, y, offset = draw(family, seed=data.draw(st.integers(0, 20)))
    X[:, 6] = pick(X[:, 6], X[:, 0] - X[:, 1], 0.0)
    options = {
        "l1_ratio": pick(1.0, 0.5),
        "bounds": pick(None, (0, np.inf), (-0.1, 0.2), ([0.1] + [-np.inf] * 6, [0.1] + [9] * 6)),
        "penalty_weights": pick(None, [1, 0, 2, np.inf, 1, 0.1, 1]),
        "fit_intercept": pick(True, False),
        "tol": 1e-7,
    }
    strength, weights = pick(1e-4, 0.03), pick(None, np.arange(len(y)) % 4 * 0.7)
    model = pcdm.PCDMGLM(strength, family=family, **options)
    if family == "binary":
        model = pcdm.PCDMLogisticRegression(0.02 / strength, **options)
    with pytest.MonkeyPatch.context() as patch:
        runs = watch(patch, at_once=True)
        patch.setattr(prices, "rows_solver_cost", pick(lambda *_: 0.0, lambda *_: math.inf))
        model.fit(pick(np.asarray, sp.csr_array)(X), y, weights, offset=offset)
    assert_optimal(model, X, y, weights, offset)
    assert len(runs) == (model.n_iter_ > 0)
    assert all(value == pytest.approx(model.objective_, rel=1e-7) for value, _ in runs)


@pytest.mark.parametrize("means", ["elimination", "dense factor", "conjugate gradients"])
@pytest.mark.parametrize("intercept", [False, True])
def test_each_means_of_solving_finds_non_negative_least_squares(means, intercept, monkeypatch):
    runs, (X, y) = watch(monkeypatch, at_once=True), levels(sizes=(500, 40))
    if means != "elimination":
        monkeypatch.setattr(prices, "SPARSE_GRAM_WORK", 0)
    if means == "conjugate gradients":
        monkeypatch.setattr(prices, "LARGEST_FACTOR", 10)
        monkeypatch.setattr(prices, "MOST_BARRIER_ITERATIONS", 10_000)
    model = pcdm.PCDMLeastSquares(positive=True, fit_intercept=intercept, max_iter=10_000).fit(X, y)
    [(value, solver)], A = runs, X.toarray()
    assert solver.eliminates == (means == "elimination")
    assert (solver.iterations > 0) == (means == "conjugate gradients")
    best = nnls(A - intercept * A.mean(axis=0), y - intercept * y.mean())[1] ** 2 / 2
    assert value == pytest.approx(best, rel=1e-7)
    # The levels of a factor could all rise for ever against the intercept.
    assert model.certified_ and 0 <= model.coef_.min() <= model.coef_.max() < 100
    assert model.n_iter_ < 300


def test_spectra_too_wide_for_a_factor_of_the_features_take_one_of_the_samples(monkeypatch):
    random, grid = np.random.default_rng(0), np.linspace(0, 1, 900)
    peaks = np.exp(-(((grid - random.random((15, 1))) / random.uniform(0.02, 0.2, (15, 1))) ** 2))
    amounts = random.normal(size=(120, 15))
    X = 2e4 + 3e3 * amounts @ peaks + random.normal(0, 5, (120, 900))
    y = 30 * amounts[:, 0] + random.normal(0, 20, 120)
    monkeypatch.setattr(prices, "LARGEST_FACTOR", 200)
    runs = watch(monkeypatch, at_once=True)
    model = pcdm.PCDMGLM(1.0, 0.5, family="gaussian").fit(X, y)
    [(value, solver)] = runs
    assert solver.iterations < 10 and value == pytest.approx(model.objective_, rel=1e-7)
    assert_optimal(model, X, y)


def test_slow_conjugate_gradients_give_way_to_the_working_sets(monkeypatch):
    runs, (X, y) = watch(monkeypatch, at_once=True), levels()
    for name in ("SPARSE_GRAM_WORK", "LARGEST_FACTOR", "MOST_BARRIER_ITERATIONS"):
        monkeypatch.setattr(prices, name, 1)
    model = pcdm.PCDMLasso(0.003).fit(X, y)
    assert len(runs) == 1 and runs[0][1].has_failed and model.certified_


def test_a_worse_point_is_not_taken(monkeypatch):
    runs, (X, y, _) = watch(monkeypatch, at_once=True), draw("binary")
    monkeypatch.setattr(Barrier, "rounded", lambda self: self.x + 5)
    model = pcdm.PCDMLogisticRegression(l1_ratio=1).fit(X, y)
    assert runs[0][0] == pytest.approx(model.history_["objective"][0], rel=1e-12)
    assert_optimal(model, X, y)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_checks_between_their_steps_change_nothing(family, monkeypatch):
    runs, (X, y, _) = watch(monkeypatch, at_once=True), draw(family)
    for check_every in ("auto", 1):
        model = pcdm.PCDMGLM(0.01, family=family, l1_ratio=1, check_every=check_every).fit(X, y)
    assert runs[0][0] == runs[1][0] and model.certified_
    assert list(model.history_["epoch"]) == list(range(model.n_iter_ + 1))


def test_a_path_turns_at_each_penalty_that_needs_it(monkeypatch):
    (X, y, _), alphas = draw("gaussian"), [0.1, 0.01, 0.001]
    runs = watch(monkeypatch, at_once=True)
    monkeypatch.setattr(Descent, "run", lambda *_: None)
    coefs = pcdm.lasso_path(X, y, alphas=alphas, tol=1e-7, check_every=1)[1]
    np.testing.assert_allclose(coefs, lasso_path(X, y, alphas=alphas, tol=1e-12)[1], atol=1e-5)
    assert len(runs) == len(alphas)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_tiny_penalty_on_nested_levels_converges(family):
    X, y = levels(3000, (1500, 200, 40, 7))
    y = y if family == "gaussian" else np.random.default_rng(0).poisson(np.exp(y.clip(-9, 9) / 4))
    model = pcdm.PCDMGLM(1e-8, family=family, l1_ratio=1).fit(X, y)
    assert model.certified_ and model.n_iter_ < model.max_iter
    assert np.count_nonzero(model.coef_) < 0.95 * X.shape[1]  # the zeros are exact


def test_a_tiny_penalty_on_many_powers_takes_few_epochs():
    random = np.random.default_rng(0)
    Z = random.normal(size=(600, 4))
    X, y = PolynomialFeatures(8).fit_transform(np.tanh(Z)), Z.prod(axis=1) + random.normal(size=600)
    assert pcdm.PCDMLasso(1e-7, max_iter=300).fit(X, y).certified_
