"""Raw word counts, whose common words, long texts and near copies all slow a descent."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._accelerations.shortcuts import RestlessBlocks, RestlessSolve
from pcdm_learn._accelerations.working_sets import TunedWorkingSets

from ..reference import make, objective


def word_counts(n_texts=1500, n_words=20_000, n_copies=60, seed=0):
    """The last texts repeat the first, but for one word."""
    random = np.random.default_rng(seed)
    lengths = random.lognormal(4.5, 0.8, n_texts).astype(int) + 3
    texts = np.repeat(np.arange(n_texts), lengths)
    words = (n_words ** random.random(len(texts)) ** 0.3).astype(int) - 1
    X = sp.csr_array((np.ones(len(texts)), (texts, words)), (n_texts, n_words))
    X = sp.vstack([X, X[:n_copies] + sp.eye_array(n_copies, n_words, k=n_words // 2)], "csr")
    y = X @ random.normal(0, 0.1, n_words) + random.normal(size=X.shape[0])
    return X, y


@pytest.mark.parametrize("weighted", [False, True])
def test_ridge_on_near_copies(weighted):
    X, y = word_counts(5000)
    weights = np.arange(len(y)) % 3 if weighted else None
    model = pcdm.PCDMLeastSquares(0.1, random_state=0).fit(X, y, weights)
    peer = Ridge(0.1, solver="sparse_cg", tol=1e-11).fit(X, y, weights)
    best = objective(model, X, y, weights, peer.coef_, peer.intercept_)
    assert model.route_ == "dual working sets" and model.converged_ and model.n_iter_ < 100
    assert objective(model, X, y, weights) == pytest.approx(best, rel=2e-8)
    assert model.objective_ - model.dual_gap_ <= best * (1 + 1e-12)


@pytest.mark.usefixtures("by_blocks")
@pytest.mark.parametrize("name", ["ridge", "lasso", "elastic net", "hinge", "squared hinge"])
@settings(max_examples=6)
@given(seed=st.integers(0, 1000), count=st.integers(2, 12), intercept=st.booleans())
def test_solving_for_a_few_keeps_the_gap_true(name, seed, count, intercept):
    X, y = word_counts(80, 300, 10, seed)
    y = y > 0 if "hinge" in name else y
    model = make(name, fit_intercept=intercept, tol=1e-8, max_iter=20_000)[0]
    with pytest.MonkeyPatch.context() as patch:
        shortcuts = TunedWorkingSets.shortcuts
        patch.setattr(TunedWorkingSets, "shortcuts", shortcuts[shortcuts.index(RestlessSolve) :])
        settings = {"RESTLESS": count, "RESTLESS_PAYBACK": 0, "SLOW_RATE": 0, "BATCH_WORK": 1}
        for price, value in (settings | {"CHEAP_SET": 1, "SMALL_PASS": 1}).items():
            patch.setattr(prices, price, value)
        model.fit(X, y)
    assert model.converged_ and objective(model, X, y) == pytest.approx(model.objective_, rel=1e-9)
    plain = make(name, fit_intercept=intercept, tol=1e-9, max_iter=20_000)[0].fit(X, y)
    assert model.objective_ - model.dual_gap_ <= objective(plain, X, y) * (1 + 1e-12)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_logistic_regression_with_huge_texts_that_disagree(n_classes, monkeypatch):
    X, y = word_counts(3000, n_copies=0)
    labels, huge = y.argsort().argsort() * n_classes // len(y), 8 * X[:10]
    X = sp.vstack([X, huge, huge + sp.eye_array(10, X.shape[1], k=9000), 3000 * X[10:11]], "csr")
    labels = np.r_[labels, labels[:10], (labels[:10] + 1) % n_classes, labels[10]]
    model = pcdm.PCDMLogisticRegression(random_state=0).fit(X, labels)
    assert model.route_ == "dual passes" and model.converged_ and model.n_iter_ < 120
    assert objective(model, X, labels) == pytest.approx(model.objective_, rel=1e-9)
    monkeypatch.setattr(prices, "STIFF_WAIT", np.inf)
    plain = pcdm.PCDMLogisticRegression(random_state=0).fit(X, labels)
    assert model.objective_ - model.dual_gap_ <= objective(plain, X, labels)
    assert 1.15 * model.n_iter_ < plain.n_iter_


def test_a_dual_that_stays_far_from_the_optimum_is_soon_left():
    """Logarithms of counts, as of genes in cells, with more samples than the features can fit."""
    random = np.random.default_rng(0)
    counts = random.poisson(10 ** random.normal(-1.6, 0.9, 1100), (3000, 1100))
    X, y = sp.csr_array(np.log1p(40.0 * counts)), random.random(3000) < 0.5
    model = pcdm.PCDMLogisticRegression(random_state=0).fit(X, y)
    assert model.route_ == "dual passes + quasi-newton" and model.certified_
    assert model.n_iter_ < 100 and objective(model, X, y) == pytest.approx(model.objective_)


@pytest.mark.parametrize("C", [0.1, 10])
def test_every_check_is_in_the_same_units_across_a_hand_over(C, monkeypatch):
    X, y = word_counts(600, 3000, 0)
    monkeypatch.setattr(prices, "SLOW_EPOCHS", 2)
    model = pcdm.PCDMLogisticRegression(C, check_every=1, random_state=0).fit(X, y > 0)
    assert model.route_.startswith("dual passes + ") and model.converged_
    assert objective(model, X, y > 0) == pytest.approx(model.objective_, rel=1e-9)
    values, gaps = model.history_["objective"], model.history_["dual_gap"]
    assert (values - gaps).max() <= (1 + 1e-9) * values.min()


@pytest.mark.parametrize("weighted", [False, True])
def test_weak_ridge_on_samples_of_very_unequal_lengths(weighted):
    X, y = word_counts(700, 5000, 0)
    X = sp.diags_array(np.random.default_rng(0).lognormal(0, 2.5, len(y))) @ X
    weights = 1.0 * (np.arange(len(y)) % 3 > 0) if weighted else None
    model = pcdm.PCDMLeastSquares(1e-3, fit_intercept=False).fit(X, y, weights)
    peer = Ridge(1e-3, fit_intercept=False, solver="svd").fit(X.toarray(), y, weights)
    best = objective(model, X, y, weights, peer.coef_, 0.0)
    assert model.route_.startswith("dual") and model.converged_
    assert objective(model, X, y, weights) == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("tasks", [1, 3])
def test_restless_groups_and_rows_get_newton_steps(tasks, monkeypatch):
    """The few levels of a category, beside the many of another."""
    random = np.random.default_rng(0)
    codes = np.c_[random.integers(0, 3000, 9000), 3000 + random.integers(0, 12, 9000)]
    X = sp.csr_array((np.ones(codes.size), codes.ravel(), 2 * np.arange(9001)))
    Y = np.squeeze(X @ random.normal(size=(3012, tasks)) + random.normal(size=(9000, tasks)))
    model = pcdm.PCDMMultiTaskLasso(3e-5) if tasks > 1 else pcdm.PCDMGroupLasso(2, 3e-5)
    epochs = model.set_params(random_state=0).fit(X, Y).n_iter_
    least, value = model.objective_ - model.dual_gap_, objective(model, X, Y)
    assert model.certified_ and value == pytest.approx(model.objective_, rel=1e-9)
    monkeypatch.setattr(RestlessBlocks, "applies", lambda *_: False)
    model.set_params(max_iter=10_000).fit(X, Y)
    assert 2 * epochs < model.n_iter_ and least <= model.objective_ <= value + model.dual_gap_
