"""Each acceleration, made to run on a small problem, against a convex solver."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.preprocessing import OneHotEncoder, normalize
from sklearn.svm import LinearSVC

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._accelerations.dual_sets import DualSets
from pcdm_learn._accelerations.shortcuts import SHORTCUTS, RestlessBlocks
from pcdm_learn._accelerations.working_sets import TunedWorkingSets

from ..models.test_certificates import fit_and_check
from ..reference import EVERY, MODELS, assert_same_model, make, make_data, objective

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
SUITS = {
    "GroupNewton": ("sparse group", {}),
    "LengthNewton": ("multi-task", {}),
    "RestlessBlocks": ("multi-task", {}),
    "RowSpaceStep": ("hinge", {}),
    "CompactCopy": ("hinge", {}),
    "GroupSetSolve": ("huber", {"feature_groups": [0, 1, 2] * 3}),
}


@pytest.mark.usefixtures("by_blocks")
@pytest.mark.parametrize("shortcut", SHORTCUTS, ids=lambda shortcut: shortcut.__name__)
def test_each_shortcut_alone_reaches_the_optimum(shortcut, monkeypatch):
    name, options = SUITS.get(shortcut.__name__, ("lasso", {}))
    taken, advance = [], shortcut.advance
    monkeypatch.setattr(TunedWorkingSets, "shortcuts", [shortcut])
    monkeypatch.setattr(shortcut, "advance", lambda *given: taken.append(advance(*given)))
    monkeypatch.setattr(DualSets, "is_small", False)
    monkeypatch.setattr(prices, "RESTLESS", 3)
    for price in ("SMALL_PASS", "COMPACT_COLUMNS", "BATCH_WORK"):
        monkeypatch.setattr(prices, price, 1)
    X, y = make_data(MODELS[name][1], 300, 9)
    model = make(name, tol=1e-7, max_iter=50_000, **options)[0]
    layout = sp.csr_array if shortcut is RestlessBlocks else np.asarray
    best = fit_and_check(model, layout(X + 2 * X[:, :1]), y)
    assert taken and model.objective_ == pytest.approx(best, rel=1e-6)


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("name", ["logistic", "multinomial"])
def test_the_dual_of_logistic_regression(name, intercept, monkeypatch):
    monkeypatch.setattr(prices, "SMOOTH_DUAL_FEATURES", 0)
    monkeypatch.setattr(prices, "TALL_ASPECT", 200)
    monkeypatch.setattr(prices, "SMALL_HESSIAN", 0)
    model, X, y = make(
        name, l1_ratio=0, fit_intercept=intercept, tol=1e-9, n_jobs=2, warm_start=True
    )
    for C in (0.8, 2.0):
        best = fit_and_check(model.set_params(C=C), X, y, np.arange(len(y)) % 3, sp.csr_array(X))
        assert model.route_ == "dual passes" and model.objective_ == pytest.approx(best, rel=1e-8)


@pytest.mark.usefixtures("by_blocks")
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
def test_multinomial_class_by_class(l1_ratio, intercept, monkeypatch):
    monkeypatch.setattr(prices, "LARGEST_CLASS_HESSIAN", 0)
    model, X, y = make("multinomial", l1_ratio=l1_ratio, fit_intercept=intercept, tol=1e-9)
    best = fit_and_check(model, X, y, np.arange(len(y)) % 3, sp.csr_array(X))
    assert model.objective_ == pytest.approx(best, rel=1e-8)


def test_a_tiny_ill_conditioned_group_lasso_converges_within_max_iter():
    X, y = make_data("real", 9, 9, 0.1, 42)
    model = make("sparse group", alpha=0.0024, fit_intercept=False, tol=1e-7)[0]
    best = fit_and_check(model, X + 4, y)
    assert model.converged_ and model.objective_ == pytest.approx(best, rel=1e-6)


def text_like(n_samples=400, n_features=1500, n_classes=2):
    random = np.random.default_rng(0)
    X = normalize(sp.random(n_samples, n_features, 0.02, "csr", random_state=random))
    scores = X @ random.normal(size=(n_features, n_classes))
    return X, (scores + 0.3 * random.normal(size=scores.shape)).argmax(axis=1)


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n_classes", [2, 5])
def test_the_logistic_dual_under_a_weak_penalty(n_classes, dtype, n_jobs):
    X, y = text_like(n_classes=n_classes)
    X, weights = X.astype(dtype), np.arange(len(y)) % 3
    model = pcdm.PCDMLogisticRegression(1e4, tol=1e-8, n_jobs=n_jobs, random_state=0)
    model.fit(X, y, weights)
    peer = LogisticRegression(C=1e4, solver="newton-cg", tol=1e-12, max_iter=1000)
    peer.fit(X.astype(float), y, weights)
    best = objective(model, X, y, weights, peer.coef_, peer.intercept_)
    assert model.route_ == "dual passes" and model.converged_
    assert objective(model, X, y, weights) == pytest.approx(best, rel=2e-8)
    assert model.objective_ - model.dual_gap_ <= best * (1 + 1e-12)


@pytest.mark.parametrize(("largest_span", "heir"), [(0, "quasi-newton"), (2500, "sample span")])
def test_a_slow_logistic_dual_hands_over(largest_span, heir, monkeypatch):
    monkeypatch.setattr(prices, "LARGEST_SPAN", largest_span)
    monkeypatch.setattr(prices, "EASY_PRODUCTS", 1000)
    monkeypatch.setattr(prices, "SLOW_EPOCHS", 2)
    monkeypatch.setattr(prices, "BATCH_PASSES", 2)
    X, y = text_like()
    model = pcdm.PCDMLogisticRegression(100, tol=1e-8, random_state=0).fit(X, y)
    peer = LogisticRegression(C=100, solver="newton-cg", tol=1e-12).fit(X, y)
    assert model.route_ == f"dual passes + {heir}" and model.converged_
    assert_same_model(model, peer, 1e-3)


@pytest.mark.parametrize("layout", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("name", ["ridge", "squared hinge", "logistic"])
def test_a_raw_number_beside_text_leaves_the_dual(name, layout):
    X, y = text_like(3000, 4000)
    X = layout(sp.hstack([X, np.random.default_rng(1).normal(0, 30, (len(y), 1))]))
    model = make(name, tol=1e-8)[0].fit(X, y)
    if name == "ridge":
        peer = Ridge(model.alpha, solver="sparse_cg", tol=1e-10)
    elif name == "logistic":
        peer = LogisticRegression(C=model.C, solver="newton-cg", tol=1e-10)
    else:
        peer = LinearSVC(C=model.C, dual=False, tol=1e-10)
    peer.fit(X, y)
    assert model.converged_ and model.n_iter_ < 100 and "dual" not in model.route_
    best = objective(model, X, y, None, peer.coef_, peer.intercept_)
    assert objective(model, X, y) <= best * (1 + 1e-8)


@pytest.mark.parametrize(
    "name", ["ridge", "elastic net", "logistic", "multinomial", "squared hinge", "poisson"]
)
def test_raw_numbers_beside_one_hot_columns(name):
    random, n_samples = np.random.default_rng(0), 8000
    codes = (random.random((n_samples, 5)) ** 3 * [5, 30, 300, 1000, 3000]).astype(int)
    one_hot, raw = (
        OneHotEncoder().fit_transform(codes),
        random.lognormal([5, 11], 1, (n_samples, 2)),
    )
    scores = one_hot @ random.normal(0, 0.5, one_hot.shape[1]) + random.normal(size=n_samples)
    scores += np.log(raw[:, 1])
    ranks, X = scores.argsort().argsort(), sp.hstack([one_hot, raw]).tocsr()
    levels = {"binary": 2, "classes": 3, "counts": 5}.get(EVERY[name][1])
    y = ranks * levels // n_samples if levels else scores
    changes = {"multinomial": {"l1_ratio": 0}, "elastic net": {"alpha": 1e-4}}
    changes["poisson"] = {"alpha": 1e-4, "l1_ratio": 0}
    model = make(name, **changes.get(name, {}))[0].fit(X, y)
    assert model.converged_ and np.max(model.n_iter_) <= 100
    assert objective(model, X, y) == pytest.approx(model.objective_, rel=1e-9)
    tighter = clone(model).set_params(tol=model.tol / 100).fit(X, y)
    assert model.objective_ - model.dual_gap_ <= objective(tighter, X, y) * (1 + 1e-12)


@pytest.mark.parametrize("check_every", [1, 2])
def test_frequent_checks_leave_a_small_set_its_exact_solves(check_every):
    random = np.random.default_rng(0)
    X, y = random.normal(size=(300, 100)).cumsum(axis=1), random.normal(size=300)
    model = pcdm.PCDMElasticNet(1e-3, check_every=check_every, random_state=0).fit(X, y)
    assert model.certified_ and model.n_iter_ < 100
