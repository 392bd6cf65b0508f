"""The routes of tall, small and one-hot data, and of many targets, classes or penalties."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn import linear_model as linear
from sklearn.base import clone
from sklearn.datasets import load_digits, make_classification
from sklearn.kernel_approximation import RBFSampler
from sklearn.metrics import get_scorer
from sklearn.model_selection import KFold, ShuffleSplit
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures
from sklearn.svm import LinearSVC, LinearSVR

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._accelerations.smooth_path import SmoothPath
from pcdm_learn._data.table import Table

from ..models.test_certificates import fit_and_check
from ..reference import MODELS, assert_same_model, make, make_data, objective

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
SMOOTH = ["squared hinge", "logistic", "l1 logistic", "multinomial"]
NORMS = {
    "diagonal": {"FIRST_FACTOR_STEPS": 0, "REFRESH_ADVANCE": 1e-9},
    "sampled": {"SAMPLE_ROWS": 2, "SAMPLE_STEPS": 0, "SINGLE_SIZE": 0},
    "by class": {"FIRST_FACTOR_STEPS": -1e9, "REFRESH_ADVANCE": 1e9},
}


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("layout", [np.asfortranarray, np.float32, sp.csr_array])
def test_every_stand_in_for_the_hessian(norm, layout, monkeypatch):
    for price, value in {"FRESH_STEPS": 0, "SMALL_HESSIAN": 0, **NORMS[norm]}.items():
        monkeypatch.setattr(prices, price, value)
    for name in SMOOTH:
        X, y = make_data(MODELS[name][1], 600, 9)
        model, weights = make(name, tol=1e-9, n_jobs=3)[0], np.arange(600) % 3
        if name == "multinomial" and norm != "sampled":
            model.set_params(l1_ratio=0)
        exact = clone(model).set_params(tau=1, max_iter=50_000).fit(X, y, weights).objective_
        fit_and_check(model, X, y, weights, layout(X), exact)
        assert model.route_ == ("margin newton" if "hinge" in name else "quasi-newton")
        assert model.objective_ == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("shape", [(80, 12), (20, 70)])
@pytest.mark.parametrize("weighted", [False, True])
def test_many_targets_at_once(shape, weighted):
    random = np.random.default_rng(0)
    X, Y = random.normal(50, 1, shape), random.normal(9, 1, (shape[0], 40))
    weights = np.arange(len(X)) % 3.0 if weighted else None
    alphas = 1.0 + np.arange(40) % 3
    for ours, theirs in (
        (pcdm.PCDMLeastSquares(alphas), linear.Ridge(alphas)),
        (pcdm.PCDMLasso(0.05, tol=1e-8), linear.Lasso(0.05, tol=1e-13, max_iter=100_000)),
    ):
        assert_same_model(ours.fit(X, Y, weights), theirs.fit(X, Y, weights), 1e-7)
        assert ours.certified_ and ours.route_ in ("cholesky", "dual cholesky", "gram")
        assert_array_equal(np.unique(ours.history_["problem"]), np.arange(40))


def test_a_callback_stops_a_batch_where_it_was_told():
    X, Y = make_data("tasks")
    whole = pcdm.PCDMLasso(0.05).fit(X, Y)
    model = clone(whole).fit(X, Y, callback=lambda state: state.problem == 1)
    assert_array_equal(model.coef_[0], whole.coef_[0])
    assert not model.coef_[1:].any() and not model.converged_
    assert model.objective_ == pytest.approx(objective(model, X, Y))


@pytest.mark.parametrize("noise", [1e-7, 1.0])
@pytest.mark.parametrize("cv", [KFold(3), ShuffleSplit(3, train_size=0.5, random_state=0)])
def test_the_errors_of_folds_found_by_subtraction(cv, noise):
    X, y = make_data("real", 60, 6)
    X[1:, 0], y = 0, X @ np.arange(6.0) + 1e3 + noise * y  # constant in some folds
    X[:, 1] += 1e6
    alphas, weights = [1.0, 1e-2, 1e-7], 1.0 + np.arange(60) % 2
    search = pcdm.PCDMLassoCV(alphas=alphas, cv=cv, tol=1e-6).fit(X, y, weights)
    for errors, (train, test) in zip(search.mse_path_.T, cv.split(X), strict=True):
        for error, alpha in zip(errors, alphas, strict=True):
            one = linear.Lasso(alpha, tol=1e-14, max_iter=10_000)
            found = one.fit(X[train], y[train], weights[train]).predict(X[test])
            expected = np.average((found - y[test]) ** 2, weights=weights[test])
            assert error == pytest.approx(expected, rel=1e-2 if noise < 1 else 1e-7)


@pytest.mark.parametrize("scoring", ["accuracy", "neg_log_loss"])
@pytest.mark.parametrize(
    ("kind", "shape", "l1_ratio"),
    [("binary", (60, 9), 1), ("binary", (24, 200), 1), ("classes", (60, 9), 0)],
)
def test_a_logistic_search_equals_separate_fits(kind, shape, l1_ratio, scoring, monkeypatch):
    if scoring == "accuracy":  # as for a larger table
        monkeypatch.setattr(prices, "SMALL_HESSIAN", 0)
    X, y = make_data(kind, *shape, density=1)
    Cs, cv, weights = np.geomspace(0.2, 20, 25), KFold(2), 1.0 + np.arange(len(y)) % 2
    search = pcdm.PCDMLogisticRegressionCV(
        Cs=Cs, l1_ratios=l1_ratio, cv=cv, scoring=scoring, tol=1e-9
    ).fit(X, y, weights)
    train, test = next(cv.split(X))
    for step in (0, 9, 24):
        one = pcdm.PCDMLogisticRegression(Cs[step], l1_ratio, tol=1e-9)
        one.fit(X[train], y[train], weights[train])
        assert_allclose(search.coefs_paths_[0, 0, step, :, :-1], one.coef_, atol=1e-3)
        score = get_scorer(scoring)(one, X[test], y[test], sample_weight=weights[test])
        assert search.scores_[0, 0, step] == pytest.approx(score, rel=1e-3)


@pytest.mark.usefixtures("passes_in_python")
def test_the_samples_off_the_margin_have_dual_variables_at_their_bounds():
    X, y = make_data("binary", 400, 6)
    model = pcdm.PCDMDualSVM(2.0, tol=1e-8).fit(X, y)
    margins, duals = (2 * y - 1) * model.decision_function(X), model.dual_coef_[0]
    assert model.route_ == "interior point"
    assert not duals[margins > 1.01].any() and (duals[margins < 0.99] == 2).all()
    assert_same_model(model, LinearSVC(C=2, loss="hinge", tol=1e-9, max_iter=10**7).fit(X, y), 1e-4)


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("size", [1e9, 1e13])
@pytest.mark.parametrize("name", ["hinge", "squared hinge", "logistic", "l1 logistic"])
def test_a_huge_column_beside_a_small_one(name, size, layout):
    random = np.random.default_rng(0)
    time, length = 1.7 + 0.03 * random.random(300), random.integers(1, 10, 300)
    y = random.random(300) < expit(length - 5)
    model = make(name, tol=1e-6)[0]
    # The penalty on a huge column is as good as none, at either size.
    best = clone(model).fit(np.c_[1e7 * time, length], y).objective_
    model.fit(layout(np.c_[size * time, length]), y)
    assert model.certified_ and model.objective_ == pytest.approx(best, rel=3e-6)
    assert model.objective_ == pytest.approx(objective(model, np.c_[size * time, length], y))


def test_classes_of_very_different_sizes():
    X, y = make_classification(300, 5, n_informative=3, n_classes=4, random_state=0)
    X = (X + 3) * np.where(y < 2, 1e8, 1.0)[:, None]
    model = pcdm.PCDMLogisticRegression().fit(X, y)
    assert model.certified_ and model.objective_ == pytest.approx(objective(model, X, y), rel=1e-6)


@pytest.mark.parametrize("alpha", [0, 1e-6, 1])
def test_a_cubic_in_years(alpha):
    years = np.arange(1980.0, 2025)
    X, y = PolynomialFeatures(3).fit_transform(years[:, None]), np.sin(years / 7)
    centred = np.vstack([X - X.mean(axis=0), alpha**0.5 * np.eye(4)])[:, 1:]
    basis = np.linalg.qr(centred)[0]
    target = np.append(y - y.mean(), np.zeros(4))
    model = pcdm.PCDMLeastSquares(alpha).fit(X, y)
    assert model.objective_ == pytest.approx(np.sum((target - basis @ (target @ basis)) ** 2) / 2)


@pytest.mark.parametrize("shape", [(1500, 1000), (700, 3000)])
def test_a_gram_route_holds_two_matrices_at_most(shape):
    random = np.random.default_rng(0)
    X, y = random.normal(size=shape), random.normal(size=shape[0])
    tracemalloc.start()
    model = pcdm.PCDMLeastSquares(1.0 * (shape[0] < shape[1]), n_jobs=1).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    matrix, wide = 8 * min(shape) ** 2, shape[0] < shape[1]
    assert "cholesky" in model.route_ and peak < (X.nbytes + 1.5 * matrix if wide else 2.3 * matrix)


def test_many_targets_on_wide_sparse_data_share_one_factor():
    X, _ = pcdm.datasets.make_text_classification(900, 3000, words=20, random_state=0)
    Y = np.random.default_rng(0).normal(size=(900, 30))
    model = pcdm.PCDMLeastSquares(0.1).fit(X, Y)
    assert model.route_ == "dual cholesky"
    assert_same_model(model, linear.Ridge(0.1).fit(X.toarray(), Y), 1e-8)


def test_ridge_on_skewed_categories():
    random = np.random.default_rng(0)
    codes = np.c_[random.zipf(1.2, 30_000) % 3000, random.zipf(1.3, 30_000) % 2000]
    X = OneHotEncoder().fit_transform(codes)
    y = X @ random.normal(size=X.shape[1]) + random.normal(size=30_000)
    tracemalloc.start()
    model = pcdm.PCDMLeastSquares(0.01).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.certified_ and model.route_ == "quasi-newton" and peak < 256e6
    theirs = linear.Ridge(0.01, tol=1e-10, solver="sparse_cg").fit(X, y)
    best = objective(model, X, y, None, theirs.coef_, theirs.intercept_)
    assert model.objective_ == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("name", ["multi-task", "group lasso", "lasso"])
def test_a_tiny_alpha_on_wide_data_finds_the_few_features_that_fit(name):
    random = np.random.default_rng(0)
    X, coef = random.normal(size=(50, 402)), random.normal(size=(6, 3))
    coef = coef if name == "multi-task" else coef[:, 0]
    model = make(name, alpha=1e-6)[0].fit(X, X[:, :6] @ coef)
    assert model.certified_
    assert_allclose(model.coef_.T[:6], coef, atol=1e-4)


def test_separable_classes_with_unscaled_features():
    random = np.random.default_rng(0)
    X = random.normal(3, 1, (300, 24)) * np.geomspace(1, 1e5, 24)
    y = X[:, -1] + X[:, -2] > np.median(X[:, -1] + X[:, -2])
    model = pcdm.PCDMDualSVM(loss="squared_hinge", tol=1e-6)
    best = fit_and_check(model, X, y)
    assert model.certified_ and model.n_iter_ < 150 and model.objective_ <= best * (1 + 1e-5)


def test_a_first_step_that_far_overshoots_a_rare_class():
    X, y = make_data("binary", 3000, 4)
    y[:5], y[5:] = 2, np.arange(2995) < 25
    X = np.c_[X, y == 2, y == 1]
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    theirs = linear.LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(X, y)
    assert_same_model(pcdm.PCDMLogisticRegression(tol=1e-12).fit(X, y), theirs)


@pytest.mark.parametrize("noise", [0, 1e-6])
def test_a_warm_start_near_a_perfect_fit_is_not_taken_on_trust(noise):
    random = np.random.default_rng(5)
    X, coef = random.normal(size=(60, 5)), random.normal(size=5)
    y = X @ coef + noise * random.normal(size=60)
    model = pcdm.PCDMLeastSquares(1e-10, warm_start=True).fit(X, y + 1e-8 * X[:, 0]).fit(X, y)
    assert model.objective_ == pytest.approx(objective(model, X, y), rel=1e-8, abs=0)


def test_a_fold_without_the_heavy_samples():
    (X, y), weights = make_data("real", 60, 5), np.where(np.arange(60) < 20, 1, 1e-18)
    ours, theirs = (
        kind(cv=3, alphas=[1, 0.1], tol=1e-10).fit(X, y, sample_weight=weights)
        for kind in (pcdm.PCDMLassoCV, linear.LassoCV)
    )
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-6)


def test_interior_points_allow_for_rows_of_very_different_lengths():
    """As in a table of populations, with a column for each year."""
    random = np.random.default_rng(0)
    logs = random.normal(8, 4, (600, 1)) + random.normal(0, 0.02, (600, 12)).cumsum(axis=1)
    model = pcdm.PCDMDualSVM(random_state=0).fit(np.exp(logs), random.normal(logs[:, 0]) > 9)
    assert model.route_ == "interior point" and model.converged_ and model.n_iter_ <= 35


@pytest.mark.parametrize("layout", [np.array, sp.csr_array])
@pytest.mark.parametrize("weights", [None, np.arange(500) % 3], ids=["plain", "weighted"])
def test_a_squared_hinge_that_zigzags_on_many_features_takes_its_dual(weights, layout):
    X, y = make_classification(500, 320, random_state=0)
    model = pcdm.PCDMDualSVM(100, loss="squared_hinge", tol=1e-8, random_state=0)
    model.fit(layout(X), y, weights)
    peer = LinearSVC(C=100, dual=True, tol=1e-10, max_iter=10**6).fit(X, y, weights)
    best = objective(model, X, y, weights, peer.coef_, peer.intercept_)
    assert model.route_ == "margin newton + dual working sets" and model.certified_
    assert objective(model, X, y, weights) == pytest.approx(best, rel=1e-6)
    assert (model.history_["objective"] - model.history_["dual_gap"]).max() <= best * (1 + 1e-12)


@pytest.mark.parametrize("intercept", [False, True])
def test_classes_too_many_for_a_matrix_each_share_one(intercept, monkeypatch):
    monkeypatch.setattr(prices, "LARGEST_FACTOR", 200)
    random = np.random.default_rng(0)
    factors = random.normal(size=(600, 8)) * np.geomspace(1, 30, 8)
    X = factors @ random.normal(size=(8, 120)) + random.normal(0, 0.01, (600, 120))
    y = (factors[:, :6] + 10 * random.gumbel(size=(600, 6))).argmax(axis=1)
    model = pcdm.PCDMLogisticRegression(fit_intercept=intercept, tol=1e-9).fit(X, y)
    peer = linear.LogisticRegression(fit_intercept=intercept, solver="newton-cholesky", tol=1e-12)
    assert model.route_ == "quasi-newton" and model.certified_ and model.n_iter_ <= 15
    assert_allclose(model.predict_proba(X), peer.fit(X, y).predict_proba(X), atol=1e-4)


@pytest.mark.parametrize("regression", [False, True])
def test_a_slow_smooth_dual_of_tall_data_takes_newton_steps(regression, monkeypatch):
    monkeypatch.setattr(prices, "SMOOTH_DUAL_FEATURES", 100)
    monkeypatch.setattr(prices, "SLOW_EPOCHS", 3)
    random = np.random.default_rng(0)
    X = random.normal(size=(400, 10)) @ random.normal(size=(10, 150))
    y, loss = X[:, 0] + random.normal(0, 3, 400), "squared_epsilon_insensitive"
    if regression:
        model, peer = pcdm.PCDMDualSVR(loss=loss), LinearSVR(loss=loss)
    else:
        model, peer, y = pcdm.PCDMDualSVM(loss="squared_hinge"), LinearSVC(), y > 0
    model.set_params(tol=1e-10, random_state=0).fit(X, y)
    assert model.route_ == "dual working sets + margin newton" and model.certified_
    assert_same_model(model, peer.set_params(dual=False, tol=1e-12).fit(X, y), 1e-3)


def test_one_wide_gap_does_not_slow_the_rest_of_a_path(monkeypatch):
    monkeypatch.setattr(prices, "SMALL_HESSIAN", 0)
    counts, step_to = {1.0: [], 100.0: []}, SmoothPath.step_to
    for caution, steps in counts.items():

        def counted(method, weaker, caution=caution, steps=steps):
            method.caution = method.caution if steps else caution
            moved = step_to(method, weaker)
            steps.append(method.steps.iterations)
            return moved

        monkeypatch.setattr(SmoothPath, "step_to", counted)
        pcdm.glm_path(*make_data("counts", 200, 6), l1_ratio=1)
    assert 50 < sum(counts[100.0]) <= 1.05 * sum(counts[1.0])


@pytest.mark.parametrize("n_targets", [1, 5])
def test_a_tall_x_makes_room_for_a_larger_factor(n_targets, monkeypatch):
    monkeypatch.setattr(prices, "LARGEST_FACTOR", 350)
    Z = np.random.default_rng(0).normal(size=(1600, 5))
    X, y = RBFSampler(gamma=0.2, n_components=500, random_state=0).fit_transform(Z), Z**2
    model = pcdm.PCDMLeastSquares(1e-4).fit(X, y := y[:, :n_targets])
    assert np.all(model.certified_) and np.max(model.n_iter_) < 30
    expected = linear.Ridge(1e-4, solver="svd").fit(X, y).predict(X)
    assert_allclose(model.predict(X).ravel(), expected.ravel(), atol=1e-4)


@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_a_squared_hinge_soon_leaves_its_dual_unless_the_classes_are_separable(noise, monkeypatch):
    monkeypatch.setattr(prices, "SMOOTH_DUAL_FEATURES", 100)
    random = np.random.default_rng(0)
    X = random.normal(size=(3500, 350))
    y = X[:, 0] + noise * random.normal(size=3500) > 0
    X[:, 0] += 0 if noise else 2 * y - 1
    model = pcdm.PCDMDualSVM(loss="squared_hinge", tol=1e-7, random_state=0).fit(X, y)
    assert model.route_ == "dual working sets" + " + margin newton" * bool(noise)
    assert model.certified_ and model.n_iter_ < 40
    twin = LinearSVC(dual=False, tol=1e-10).fit(X, y)
    assert_allclose(model.coef_, twin.coef_, atol=1e-3)


def test_a_dense_path_leaves_working_sets_once_most_features_are_in_use(monkeypatch):
    X, y = make_data("binary", 900, 150, density=1)
    search = pcdm.PCDMLogisticRegressionCV(
        Cs=np.geomspace(0.01, 10, 6), l1_ratios=[1], cv=2, scoring="neg_log_loss", tol=1e-9
    )
    expected, supports, begin = search.fit(X, y).scores_, [], SmoothPath.__init__

    def record(self, problem, steps):
        supports.append(np.count_nonzero(problem.model.start.coef))
        begin(self, problem, steps)

    monkeypatch.setattr(prices, "KINK_STEPS", 0)
    monkeypatch.setattr(prices, "SMALL_HESSIAN", 0)
    monkeypatch.setattr(SmoothPath, "__init__", record)
    assert_allclose(search.fit(X, y).scores_, expected, rtol=1e-5)
    assert len(supports) >= 2 and min(supports) > 100


def test_hessians_of_distinct_classes_leave_out_most_rows(monkeypatch):
    (X, digit), counts, gram = load_digits(return_X_y=True), [], Table.gram

    def counted(table, rows, weights, *others):
        counts.append(len(weights))
        return gram(table, rows, weights, *others)

    monkeypatch.setattr(Table, "gram", counted)
    monkeypatch.setattr(prices, "SAMPLE_ROWS", len(X))  # so that none is drawn
    model = pcdm.PCDMLogisticRegression(100, tol=1e-9).fit(X, digit == 0)
    peer = linear.LogisticRegression(C=100, solver="newton-cholesky", tol=1e-14).fit(X, digit == 0)
    assert model.certified_ and counts[0] == len(X) > 4 * counts[-1]
    assert_allclose(model.coef_, peer.coef_, atol=1e-4)
