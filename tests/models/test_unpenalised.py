"""Problems with unpenalised columns: true gaps, least norm, and no solution at all."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from sklearn import datasets
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures

import pcdm_learn as pcdm
import pcdm_learn.dask as remote
from pcdm_learn import _prices as prices
from pcdm_learn import losses, penalties, solve
from pcdm_learn._data.conjugate_gradients import ConjugateGradients

from ..reference import make, make_data, objective, optimum

# The first two features have no penalty, so mixing them changes no objective.
FREE_PAIR = {
    "least squares": (pcdm.PCDMLeastSquares(), "real"),
    "lasso": (pcdm.PCDMLasso(0.05, penalty_weights=[0, 0, 1, 1, 1]), "real"),
    "elastic net": (pcdm.PCDMElasticNet(0.05, penalty_weights=[0, 0, 1, 1, 1]), "real"),
    "group": (pcdm.PCDMGroupLasso([0, 0, 1, 1, 2], 0.05, group_weights=[0, 1, 1]), "real"),
    "logistic": (pcdm.PCDMLogisticRegression(np.inf), "binary"),
    "multinomial": (pcdm.PCDMLogisticRegression(np.inf), "classes"),
}


@pytest.fixture
def no_factors(monkeypatch):
    """Small problems take the way of those that are too large to factor."""
    monkeypatch.setattr(prices, "LARGEST_FACTOR", 0)


def visits(n=600):
    """Two Unix times of which only the difference matters, the same span, and labels."""
    random = np.random.default_rng(0)
    start, length = np.round(3e7 * random.random(n)), random.integers(1, 10, n).astype(float)
    y = random.random(n) < expit(length - 5)
    return 1.7e9 + np.c_[start, start + length], np.c_[start / 1e7, length], y


def lower_bound(history):
    return (history["objective"] - history["dual_gap"]).max()


@given(st.data())
def test_no_certificate_contradicts_the_same_problem_in_other_units(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    model, kind = FREE_PAIR[pick(*FREE_PAIR)]
    X, y = make_data(kind, data.draw(st.integers(120, 200)), 5, 1, data.draw(st.integers(0, 999)))
    if kind != "real":  # noise keeps the classes from being separable
        y = np.where(np.arange(len(y)) % 3, y, np.roll(y, 1))
    # Powers of two and entries of few digits keep it exactly the same problem.
    other = X.copy()
    other[:, 1] = X[:, 0] + X[:, 1] * pick(1, 2.0**-10, 2.0**-22)
    other = other + pick(0, 2.0**8, 2.0**20)
    other[:, :2] *= [pick(1, 2.0**-30, 2.0**30), pick(1, 2.0**20)]
    weights, steps = pick(None, np.arange(len(y)) % 3), pick({}, {}, {"tau": 2, "max_iter": 30})
    good = clone(model).set_params(random_state=0).fit(X, y, weights)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if steps else "error", ConvergenceWarning)
        bad = clone(good).set_params(**steps).fit(pick(np.asarray, sp.csr_array)(other), y, weights)
    assert lower_bound(bad.history_) <= good.objective_ * (1 + 1e-8)
    assert lower_bound(good.history_) <= bad.objective_ * (1 + 1e-8)
    assert good.certified_ and bad.certified_ == bad.converged_
    if bad.converged_:
        assert bad.objective_ <= good.objective_ * (1 + 1e-8 + model.tol)


@pytest.mark.parametrize("shift", 4.0 ** np.arange(7))
def test_sparse_near_twins_off_centre_report_a_true_objective(shift):
    X, y = make_data("real", 120, 5, 1, 110)
    other = X.copy()
    other[:, 1] = X[:, 0] + X[:, 1] * 2.0**-22
    model = pcdm.PCDMLeastSquares().fit(sp.csr_array(other + shift), y)
    best = np.square(y - LinearRegression().fit(X, y).predict(X)).sum() / 2
    assert model.certified_ and model.objective_ == pytest.approx(best, rel=model.tol)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("name", ["least squares", "logistic", "multinomial"])
def test_two_unix_times(name, large, request):
    raw, scaled, y = visits()
    y = y + (np.arange(len(y)) % 3 == 0) * (name == "multinomial") * 1
    twin = (
        LinearRegression() if name == "least squares" else LogisticRegression(C=np.inf, tol=1e-12)
    )
    model = clone(FREE_PAIR[name][0])
    twin.fit(scaled, y)
    best = objective(
        clone(model).set_params(**{"C": 1e12} if name != "least squares" else {}),
        scaled,
        y,
        None,
        twin.coef_,
        twin.intercept_,
    )
    best /= 1 if name == "least squares" else 1e12
    if large:
        request.getfixturevalue("no_factors")
    model.fit(raw, y)
    assert model.converged_ and model.objective_ == pytest.approx(best, rel=2e-6)
    assert lower_bound(model.history_) <= best * (1 + 1e-8)
    with pytest.warns(ConvergenceWarning, match="Features 0 and 1 point the same way"):
        assert not model.set_params(tau=1, max_iter=50).fit(raw, y).converged_


@pytest.mark.parametrize("loss", [losses.Squared, losses.Logistic, losses.SquaredHinge])
def test_two_unix_times_in_solve(loss):
    raw, scaled, y = visits()
    raw, scaled = (np.c_[A, np.ones(len(y))] for A in (raw - 1.7e9, scaled))
    best = solve(scaled, loss(2.0 * y - 1), tol=1e-10).objective
    run = solve(raw, loss(2.0 * y - 1))
    assert run.certified and run.objective == pytest.approx(best, rel=2e-6)
    nothing = penalties.Custom(lambda z, *_: z, lambda x, _: 0.0)
    for A in (raw, np.c_[raw, raw[:, 0]]):
        with pytest.warns(ConvergenceWarning):
            run = solve(A, loss(2.0 * y - 1), nothing, max_iter=50)
        assert not run.converged and lower_bound(run.history) <= best * (1 + 1e-8)


@pytest.mark.parametrize("name", ["least squares", "lasso"])
def test_two_unix_times_on_dask(name):
    import dask.array as da

    raw, scaled, y = visits()
    rest, local = make_data("real", len(y), 3)[0], clone(FREE_PAIR[name][0])
    best = local.fit(np.c_[scaled, rest], y).objective_
    model = getattr(remote, type(local).__name__)(**local.get_params())
    model.fit(da.from_array(np.c_[raw, rest], (250, 5)), y)
    assert model.certified_ and model.objective_ == pytest.approx(best, rel=model.tol)
    assert lower_bound(model.history_) <= best * (1 + 1e-8)


def test_a_custom_prox_without_a_dual_point_says_so():
    X, y = make_data("real", 8, 12, 1)
    squares = penalties.Custom(lambda z, step, _: z / (1 + 3 * step), lambda x, _: 1.5 * x**2)
    run = solve(X, losses.Squared(y), squares, random_state=0)
    assert run.converged and not run.certified and run.dual_gap == np.inf
    np.testing.assert_allclose(run.x, np.linalg.solve(X.T @ X + 3 * np.eye(12), X.T @ y), 1e-6)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_rare_categories_converge_to_the_infimum(n_classes, large, request):
    random = np.random.default_rng(0)
    levels, y = random.zipf(1.5, 500) % 40, random.integers(0, n_classes, 500)
    counts = np.zeros((40, n_classes))
    np.add.at(counts, (levels, y), 1)
    best = -np.log(counts[levels, y] / counts[levels].sum(axis=1)).sum()
    if large:
        request.getfixturevalue("no_factors")
    model = pcdm.PCDMLogisticRegression(np.inf, random_state=0)
    model.fit(OneHotEncoder().fit_transform(levels[:, None]), y)
    assert model.converged_ and model.objective_ == pytest.approx(best, rel=2e-6)
    assert model.certified_ and model.dual_gap_ <= 1e-6 * model.objective_
    assert lower_bound(model.history_) <= best * (1 + 1e-10)


@pytest.mark.parametrize("steps", [{}, {"accelerate": False}])
def test_separable_classes_stop_early(steps):
    X, y = datasets.load_iris(return_X_y=True)
    with pytest.warns(ConvergenceWarning, match="separable.*finite C"):
        model = pcdm.PCDMLogisticRegression(np.inf, random_state=0, **steps).fit(X, y == 0)
    assert model.n_iter_ < 30 and not model.converged_ and model.score(X, y == 0) == 1
    with pytest.warns(ConvergenceWarning, match="separable"):
        assert solve(X, losses.Logistic(2.0 * (y == 0) - 1), **steps).n_iter < 100


def test_one_separable_class_is_named_once_the_others_are_fitted():
    X, y = datasets.load_iris(return_X_y=True)
    best = pcdm.PCDMLogisticRegression(np.inf).fit(X[50:], y[50:]).objective_
    with pytest.warns(ConvergenceWarning, match="separable"):
        model = pcdm.PCDMLogisticRegression(np.inf, random_state=0).fit(X, y)
    assert model.n_iter_ < 1000 and model.objective_ == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("shape", ["wide", "wide with equal rows", "tall", "one-hot"])
def test_least_norm(shape, large, request):
    X, y = make_data("real", *((30, 400) if "wide" in shape else (200, 12)))
    X = X * np.geomspace(1, 1e-2, X.shape[1])
    X[:, 5] = 8 * X[:, -1]
    if "equal" in shape:
        X[0] = X[1]
    if shape == "one-hot":
        X = np.c_[X, np.eye(7)[np.arange(200) ** 2 % 7], np.eye(3)[np.arange(200) % 3]]
    if large:
        request.getfixturevalue("no_factors")
    weights = np.arange(len(y)) % 4 + 1.0
    model = pcdm.PCDMLeastSquares(tol=1e-14, warm_start=True)
    model.coef_ = np.ones(X.shape[1])
    expected = LinearRegression(tol=1e-10).fit(X, y, weights).coef_
    np.testing.assert_allclose(model.fit(sp.csr_array(X), y, weights).coef_, expected, atol=1e-4)
    assert model.certified_


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_factor_of_dependent_rows_certifies_their_fit(weighted, intercept, layout, monkeypatch):
    """Products of pixels, of which the rare ones are too light for conjugate gradients."""
    monkeypatch.setattr(ConjugateGradients, "run", None)
    monkeypatch.setattr(prices, "LARGEST_SPAN", 0)  # or a dense X would be rotated
    X, y = datasets.load_digits(return_X_y=True)
    X, y = PolynomialFeatures().fit_transform(X[:330, :28] / 16)[:, 1:], y[:330]
    weights = np.arange(330) % 3.0 if weighted else np.ones(330)
    X[-30:] = X[1:31]
    model = pcdm.PCDMLeastSquares(fit_intercept=intercept).fit(layout(X), y, weights)
    peer = LinearRegression(fit_intercept=intercept, tol=1e-12).fit(X, y, weights)
    assert model.route_ == "cholesky of rows" and model.certified_
    assert model.objective_ == pytest.approx(weights @ (y - peer.predict(X)) ** 2 / 2, rel=1e-9)


@pytest.mark.parametrize("size", [1e-6, 1e-10, 1e-13, 1e-15, 1e-18])
def test_no_certificate_misses_a_short_column_that_sets_equal_rows_apart(size):
    X, y = make_data("real", 30, 400)
    X[1], X[:, 0] = X[0], 0.0
    X[0, 0] = size
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = pcdm.PCDMLeastSquares(max_iter=10).fit(X, y)
    assert model.objective_ - model.dual_gap_ <= 1e-12  # a perfect fit exists


@pytest.mark.parametrize("alpha", [0, 0.05])
@pytest.mark.parametrize("steps", [{}, {"accelerate": False, "max_iter": 10_000}])
@pytest.mark.parametrize("name", ["lasso", "elastic net", "group lasso", "sparse group"])
def test_an_infinite_weight_holds_its_coefficients_at_zero(name, steps, alpha):
    model, X, y = make(name, alpha=alpha, tol=1e-10, warm_start=True, **steps)
    expected = clone(model).fit(X[:, 3:], y)
    weights = np.repeat([np.inf, 1, 1], 1 if "group" in name else 3)
    model.fit(X, y).set_params(
        **{"group_weights" if "group" in name else "penalty_weights": weights}
    )
    assert model.fit(X, y).certified_ and not model.coef_[:3].any()
    np.testing.assert_allclose(model.coef_[3:], expected.coef_, atol=1e-4)
    assert model.objective_ == pytest.approx(expected.objective_)


def test_infinite_weights_in_paths_folds_and_solve():
    (X, y), weights = make_data("real"), np.repeat([np.inf, 1, 1], 3)
    alphas, coefs, _ = pcdm.lasso_path(X, y, alphas=5, penalty_weights=weights, tol=1e-10)
    expected = pcdm.lasso_path(X[:, 3:], y, alphas=5, tol=1e-10)
    np.testing.assert_allclose(alphas, expected[0])
    np.testing.assert_allclose(coefs, np.vstack([np.zeros((3, 5)), expected[1]]), atol=1e-5)
    assert not pcdm.PCDMElasticNetCV(penalty_weights=weights, alphas=5).fit(X, y).coef_[:3].any()
    for penalty in (penalties.L1(weights), penalties.GroupL2(weights)):
        run = solve(X, losses.Squared(y), penalty, x0=np.ones(9))
        assert run.objective == pytest.approx(
            solve(X[:, 3:], losses.Squared(y), penalties.L1(1)).objective
        )
    with pytest.raises(ValueError, match="infinity"):
        pcdm.PCDMLasso(penalty_weights=-weights).fit(X, y)


@pytest.mark.parametrize("way", ["factor", "too large to factor", "tried before a factor"])
@pytest.mark.parametrize("tol", [1e-6, 1e-10])
@pytest.mark.parametrize("n_classes", [0, 2, 3])
@pytest.mark.exhaustive
def test_no_certificate_misses_a_direction_that_is_barely_there(n_classes, tol, way, monkeypatch):
    """The two last features differ by a trillionth, which matters."""
    random = np.random.default_rng(0)
    others, (start, span) = random.normal(size=(3000, 3)), random.normal(size=(2, 3000))
    start, span = np.round(3e13 * start), np.round(30 * span)
    y = others[:, 0] + span / 300 + random.logistic(size=3000)
    model = pcdm.PCDMLeastSquares(tol=tol, random_state=0)
    if n_classes:
        y = np.digitize(y, [0, 1][: n_classes - 1])
        model = pcdm.PCDMLogisticRegression(np.inf, tol=tol, max_iter=100, random_state=0)
    best = model.fit(np.c_[others, start / 1e12, span], y).objective_
    if way == "too large to factor":
        monkeypatch.setattr(prices, "LARGEST_FACTOR", 0)
        monkeypatch.setattr(prices, "SMALL_FACTOR", 0)
    elif way == "tried before a factor":
        monkeypatch.setattr(prices, "trial_iterations", lambda *_: 500)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model.fit(np.c_[others, start, start + span], y)
    assert model.objective_ - model.dual_gap_ <= best * (1 + 1e-5)


@pytest.mark.parametrize("check_every", ["auto", 10])
@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("difference", [1e-11, 1e-12])
def test_a_sparse_model_finds_the_difference_of_two_free_features(difference, grouped, check_every):
    random = np.random.default_rng(0)
    X, weights = random.normal(size=(5000, 8)), np.array([0, 0, 1, 1, 1, 1, 1, 1.0])
    y = X @ np.r_[1, 0.01, np.ones(6)] + random.normal(size=5000)
    close = X.copy()
    close[:, 1] = X[:, 0] + difference * X[:, 1]
    X[:, 1] = (close[:, 1] - X[:, 0]) / difference  # the same span, well conditioned
    model = pcdm.PCDMLasso(0.05, penalty_weights=weights)
    if grouped:
        model = pcdm.PCDMGroupLasso(2, 0.05, group_weights=weights[::2])
    model.set_params(check_every=check_every, random_state=0).fit(close, y)
    best = optimum(model, X, y)
    assert model.certified_ and model.objective_ - best <= model.dual_gap_ + 1e-7 * best


def near_twins_beside(levels, apart, random):
    """With a target that needs their difference, and its least objective."""
    stamp, difference, noise = random.normal(size=(3, levels.shape[0], 1))
    X = sp.hstack([levels, stamp, stamp + apart * difference, np.ones_like(stamp)])
    plain = np.c_[levels.toarray(), stamp, difference, np.ones_like(stamp)]
    y = (difference + noise)[:, 0]
    best = np.linalg.norm(plain @ np.linalg.lstsq(plain, y, rcond=1e-10)[0] - y) ** 2 / 2
    return X.tocsr()[:, random.permutation(X.shape[1])], y, best


@pytest.mark.parametrize("seed", range(8))
def test_the_null_space_of_a_category_hides_no_near_twins(seed):
    random = np.random.default_rng(seed)
    levels = random.integers(0, 12, 340)
    X, y, best = near_twins_beside(
        OneHotEncoder().fit_transform(np.c_[levels, levels % 3]), 1e-9, random
    )
    model = pcdm.PCDMLeastSquares().fit(X, y)
    assert model.certified_ and model.objective_ == pytest.approx(best, rel=1e-6)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(12))
def test_the_gap_of_wide_rows_that_all_but_repeat_is_true(seed):
    random = np.random.default_rng(seed)
    rows = sp.csr_array(random.random((160, 400)) * (random.random((160, 400)) < 0.02))
    X, y, best = near_twins_beside(rows[np.arange(320) // 2], 1e-10 * (1 + seed), random)
    model = pcdm.PCDMLeastSquares().fit(X, y)
    assert model.route_ == "cholesky of rows" and model.n_iter_ < 100
    assert model.objective_ - model.dual_gap_ <= best * (1 + 1e-5)
    assert model.objective_ <= np.var(y) * len(y) / 2 * 0.6


def test_smooth_wide_spectra_get_the_fit_that_rounding_allows():
    random = np.random.default_rng(0)
    peaks = np.exp(-((np.linspace(0, 1, 600) - random.random((60, 1))) ** 2) / 0.005)
    X, y = random.random((100, 60)) @ peaks, random.normal(size=100)
    with pytest.warns(ConvergenceWarning, match="rounding errors"):
        model = pcdm.PCDMLeastSquares().fit(X, y)
    centred = X - X.mean(axis=0)
    truncated = centred @ np.linalg.lstsq(centred, y, rcond=1e-5)[0] + y.mean()
    assert model.objective_ < np.linalg.norm(truncated - y) ** 2 / 2


@pytest.mark.parametrize("seed", range(3))
def test_ridge_certifies_two_unix_times_beside_many_levels(seed):
    random = np.random.default_rng(seed)
    levels = OneHotEncoder().fit_transform(random.integers(0, [400, 8], (900, 2)))
    began, lasted = random.integers(1.6e9, 1.7e9, (900, 1)), random.integers(0, 600, (900, 1))
    y = lasted[:, 0] / 200 + random.normal(size=900)
    model = pcdm.PCDMLeastSquares(1.0).fit(sp.hstack([levels, began, began + lasted]), y)
    turned = np.c_[levels.toarray(), (2 * began + lasted) / 2**0.5, lasted / 2**0.5]
    A = np.vstack([turned - turned.mean(axis=0), np.eye(turned.shape[1])])
    b = np.r_[y - y.mean(), np.zeros(turned.shape[1])]
    best = np.linalg.lstsq(A / np.linalg.norm(A, axis=0), b, rcond=None)[1][0] / 2
    assert model.certified_ and model.objective_ == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("seed", range(4))
def test_a_huge_total_with_a_trace_of_a_dummy_keeps_its_digits(seed, layout):
    random = np.random.default_rng(seed)
    parts, dummy = random.normal(7, 1, (180, 3)), random.integers(0, 2, (180, 1))
    money = np.c_[1e12 * parts, 1e12 * parts.sum(axis=1) + dummy[:, 0]]
    X = np.c_[dummy, np.char.mod("%.15g", money).astype(float)]
    y, plain = 20 * dummy[:, 0] + parts[:, 0] + random.normal(size=180), np.c_[dummy, parts]
    model = pcdm.PCDMLeastSquares().fit(layout(X), y)
    expected = LinearRegression().fit(plain, y).predict(plain)
    assert model.certified_
    np.testing.assert_allclose(model.predict(X), expected, atol=1e-6)
