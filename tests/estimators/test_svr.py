"""Support vector and quantile regression, against scikit-learn and a convex solver."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.linear_model import QuantileRegressor
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import LinearSVR

from pcdm_learn import PCDMDualSVR
from pcdm_learn import _prices as prices

from ..reference import assert_same_model, make_data

PLAIN, SQUARED = LOSSES = ["epsilon_insensitive", "squared_epsilon_insensitive"]
pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def objective(model, X, y, weights=1.0, coef=None, intercept=None):
    w, b = (model.coef_, model.intercept_[0]) if coef is None else (coef, intercept)
    errors, q = y - X @ w - b, model.quantile
    losses = np.maximum(np.abs(errors) - model.epsilon, 0) ** (1 + (model.loss == SQUARED))
    losses *= weights * np.where(errors > 0, 2 * q, 2 * (1 - q))
    return (w @ w + (b / model.intercept_scaling) ** 2) / 2 + model.C * losses.sum()


def optimum(model, X, y, weights=1.0):
    """The objective at the convex solver's solution, so never below the true optimum."""
    import cvxpy as cp

    w, b, q = cp.Variable(X.shape[1]), cp.Variable(), model.quantile
    errors = y - X @ w - b * model.fit_intercept
    over, under = cp.pos(errors - model.epsilon), cp.pos(-errors - model.epsilon)
    if model.loss == SQUARED:
        over, under = cp.square(over), cp.square(under)
    loss = cp.sum(cp.multiply(weights, 2 * q * over + 2 * (1 - q) * under))
    size = cp.sum_squares(w) + cp.square(b / model.intercept_scaling)
    cp.Problem(cp.Minimize(size / 2 + model.C * loss)).solve(cp.CLARABEL, canon_backend="SCIPY")
    return objective(model, X, y, weights, w.value, b.value * model.fit_intercept)


def assert_certified(model, X, y, best, weights=1.0):
    """Every gap on the way bounds the error, and the last meets `tol`."""
    assert model.certified_ and model.dual_gap_ <= model.tol * model.objective_
    assert model.objective_ == pytest.approx(objective(model, X, y, weights), rel=1e-9)
    assert (model.history_["objective"] - model.history_["dual_gap"] <= best * (1 + 1e-9)).all()


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    "options", [{}, {"epsilon": 0.4, "intercept_scaling": 3}, {"C": 0.2, "fit_intercept": False}]
)
def test_the_model_is_linear_svr(loss, options):
    X, y = make_data("real")
    weights = 0.5 + np.arange(len(y)) % 3
    ours = PCDMDualSVR(loss=loss, tol=1e-12, **options).fit(X, y, weights)
    theirs = LinearSVR(loss=loss, tol=1e-10, max_iter=10**6, random_state=0, **options)
    assert_same_model(ours, theirs.fit(X, y, weights))
    assert ours.coef_.shape == theirs.coef_.shape and ours.intercept_.shape == (1,)


@pytest.mark.parametrize("quantile", [0.05, 0.5, 0.8])
def test_a_weak_penalty_gives_quantile_regression(quantile):
    X, y = make_data("real", 201, 5)
    ours = PCDMDualSVR(1e6, quantile=quantile, tol=1e-10).fit(X, y)
    assert_same_model(ours, QuantileRegressor(quantile=quantile, alpha=0).fit(X, y))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(("epsilon", "quantile"), [(0, 0.5), (0, 0.2), (0.5, 0.5), (0.3, 0.9)])
def test_every_route_has_a_true_gap(loss, epsilon, quantile, monkeypatch, eager_threads):
    X, y = make_data("real")
    X[5], weights = 0.0, np.arange(len(y)) % 3.0
    model = PCDMDualSVR(0.3, epsilon=epsilon, loss=loss, quantile=quantile, random_state=0)
    best, routes = optimum(model.set_params(tol=1e-7, max_iter=20_000), X, y, weights), []
    for rows, layout, options in [
        (prices.TABLE_ROWS, np.asarray, {}),
        (prices.TABLE_ROWS, sp.csc_array, {"n_jobs": 2}),
        (0, sp.csr_array, {"n_jobs": 2}),
        (0, np.asarray, {"tau": 4, "eso": "fr"}),
        (0, sp.csr_array, {"tau": 3, "accelerate": False}),
    ]:
        monkeypatch.setattr(prices, "TABLE_ROWS", rows)
        fitted = clone(model).set_params(**options).fit(layout(X), y, weights)
        assert_certified(fitted, X, y, best, weights)
        assert_allclose(fitted.dual_coef_ @ X, fitted.coef_, atol=1e-2)
        assert not fitted.dual_coef_[weights == 0].any()
        routes.append(fitted.route_)
    assert routes[0] == ("interior point" if loss == PLAIN else "margin newton")
    assert routes[2:] == ["dual working sets", "dual pcdm on working sets", "dual pcdm"]


@pytest.mark.parametrize("epsilon", [0, 30])
def test_dual_variables_rest_inside_and_outside_the_tube(epsilon):
    X, y = load_diabetes(return_X_y=True, scaled=False)
    model = PCDMDualSVR(2.0, epsilon=epsilon, quantile=0.75, tol=1e-8).fit(X, y)
    errors, duals = y - model.predict(X), model.dual_coef_
    assert (duals[errors > epsilon + 1] == 3).all() and (duals[errors < -epsilon - 1] == -1).all()
    assert not duals[np.abs(errors) < epsilon - 1].any()


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("shape", [(150, 6), (30, 400)])
@pytest.mark.parametrize(("C", "epsilon", "quantile"), [(1, 0, 0.5), (1e3, 20, 0.9)])
def test_unscaled_data_converges_at_the_defaults(loss, shape, C, epsilon, quantile):
    X, y = make_data("real", *shape)
    X, y = (X + 8) * np.geomspace(0.1, 100, shape[1]), 50 * y + 1000
    model = PCDMDualSVR(C, epsilon=epsilon, loss=loss, quantile=quantile, random_state=0)
    assert_certified(model.fit(X, y), X, y, optimum(model, X, y))


@pytest.mark.parametrize("loss", LOSSES)
def test_many_samples_of_few_features_on_the_dual(loss, by_blocks):
    X, y = make_data("real", 600, 5)
    model = PCDMDualSVR(100, epsilon=0.5, loss=loss, random_state=0)
    assert_certified(model.fit(X, y), X, y, optimum(model, X, y))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("largest", [4000, 100])
@pytest.mark.usefixtures("passes_in_python")
def test_a_slow_dual_hands_over_to_interior_points(loss, largest, monkeypatch):
    """With more features than the largest factor, most of them are eliminated first."""
    for name, value in {"LARGEST_FACTOR": largest, "SLOW_EPOCHS": 3, "HINGE_PASSES": 0}.items():
        monkeypatch.setattr(prices, name, value)
    monkeypatch.setattr(prices, "ROUND_OVERHEAD", 0)
    random = np.random.default_rng(0)
    X = OneHotEncoder().fit_transform(random.integers(0, [150, 80, 30, 4], (200, 4)))
    y, weights = random.normal(3, 1, 200), np.arange(200) % 4.0
    model = PCDMDualSVR(30, epsilon=0.1, loss=loss, quantile=0.3, tol=1e-9, random_state=0)
    assert_certified(model.fit(X, y, weights), X, y, optimum(model, X, y, weights), weights)
    assert model.route_ == "dual working sets + interior point"
    assert model.n_iter_ < 100 and (np.diff(model.history_["epoch"]) >= 0).all()


def test_slow_steps_without_a_hessian_turn_to_interior_points(monkeypatch):
    monkeypatch.setattr(prices, "LARGEST_FACTOR", 100)
    monkeypatch.setattr(prices, "SLOW_EPOCHS", 3)
    random = np.random.default_rng(0)
    X = OneHotEncoder().fit_transform(random.integers(0, [150, 80, 4], (300, 3)))
    y, model = random.normal(3, 1, 300), PCDMDualSVR(1e4, epsilon=1, loss=SQUARED, max_iter=100)
    assert_certified(model.fit(X, y), X, y, optimum(model, X, y))
    assert model.route_ == "margin newton"


def test_a_zigzag_turns_to_interior_points(monkeypatch):
    monkeypatch.setattr(prices, "ZIGZAG", 1)
    X, y = make_data("real")
    model = PCDMDualSVR(50, epsilon=1.0, loss=SQUARED, quantile=0.7, tol=1e-9).fit(X, y)
    assert_certified(model, X, y, optimum(model, X, y))
    assert len(model.history_["epoch"]) == 3 and model.n_iter_ > 8


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_units_of_y_do_not_matter(loss, unit):
    X, y = make_data("real")
    model = PCDMDualSVR(epsilon=0.3, loss=loss, tol=1e-10).fit(X, y)
    other = clone(model).set_params(C=unit if loss == PLAIN else 1, epsilon=0.3 * unit)
    assert_allclose(other.fit(X, unit * y).coef_ / unit, model.coef_, atol=1e-6)
    assert other.n_iter_ == model.n_iter_


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(("level", "epsilon"), [(0, 0), (3, 0), (3, 1), (3, 5)])
def test_a_constant_y(loss, level, epsilon):
    X, _ = make_data("real")
    y = np.full(len(X), float(level))
    model = PCDMDualSVR(epsilon=epsilon, loss=loss).fit(X, y)
    assert_certified(model, X, y, optimum(model, X, y))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("options", [{}, {"tau": 2}])
def test_several_targets_and_warm_starts(loss, options):
    X, Y = make_data("tasks")
    model = PCDMDualSVR(0.3, epsilon=0.2, loss=loss, tol=1e-10, warm_start=True, random_state=0)
    model.set_params(max_iter=20_000, **options).fit(X, Y)
    assert model.dual_coef_.shape == (3, len(X)) and model.predict(X).shape == Y.shape
    assert_allclose(model.coef_[1], clone(model).fit(X, Y[:, 1]).coef_, atol=1e-4)
    model = pickle.loads(pickle.dumps(model))
    assert model.set_params(tol=1e-9).fit(X, Y).n_iter_ == 0
    model.set_params(C=0.1, quantile=0.8).fit(X, -Y)
    assert_same_model(model, clone(model).fit(X, -Y), 1e-4)


def test_a_callback_stops_the_fit():
    X, y = make_data("real")
    model = PCDMDualSVR(tol=1e-12).fit(X, y, callback=lambda state: state.epoch > 0)
    assert not model.converged_ and len(model.history_["epoch"]) == 2
    assert model.objective_ == pytest.approx(objective(model, X, y))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("C", 0),
        ("C", np.inf),
        ("epsilon", -1),
        ("epsilon", np.nan),
        ("loss", "hinge"),
        ("quantile", 0),
        ("quantile", 1),
        ("quantile", "median"),
        ("intercept_scaling", 0),
    ],
)
def test_a_bad_parameter_is_named_and_keeps_the_model(name, value):
    X, y = make_data("real")
    model = PCDMDualSVR().fit(X, y)
    before = model.coef_.copy()
    with pytest.raises(ValueError, match=f"'{name}' parameter"):
        model.set_params(**{name: value}).fit(X, -y)
    assert_array_equal(model.coef_, before)


@pytest.mark.parametrize(
    ("y", "message"),
    [([1, np.nan], "NaN"), ([1, 2, 3], "y"), ([1e200, -1e200], "too large|overflow")],
)
def test_a_bad_y_is_refused(y, message):
    with pytest.raises(ValueError, match=message):
        PCDMDualSVR().fit([[1.0], [2.0]], y)
