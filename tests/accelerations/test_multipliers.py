"""The method of multipliers for the plain SVM and SVR, against a convex solver and LIBLINEAR."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import LinearSVC

from pcdm_learn import PCDMDualSVM, PCDMDualSVR
from pcdm_learn import _prices as prices
from pcdm_learn._data.data import Data
from pcdm_learn._data.table import Table

from ..models.test_certificates import fit_and_check
from ..reference import MODELS, assert_same_model, make, make_data, objective

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
LAYOUTS = [np.ascontiguousarray, np.asfortranarray, np.float32, sp.csr_array, sp.csc_array]
HINGES = {
    "svm": (PCDMDualSVM(2.0), "binary"),
    "tube": (PCDMDualSVR(0.5, epsilon=0.4, quantile=0.8), "real"),
    "quantile": (PCDMDualSVR(3.0, quantile=0.3, fit_intercept=False), "real"),
}
# The prices that are 0 for each.
NORMS = {"exact": (), "sampled": ("SAMPLE_STEPS", "LONG_COLUMN"), "iterative": ("LARGEST_SPAN",)}
STEPS = [(norm, layout) for norm in NORMS for layout in LAYOUTS[3 * (norm == "iterative") :]]


@pytest.fixture
def multipliers(monkeypatch):
    """However small the table."""
    monkeypatch.setattr(prices, "multipliers_cost", lambda *shape: 0.0)
    monkeypatch.setattr(prices, "INTERIOR_ADVANCE", 0.0)


@pytest.mark.usefixtures("multipliers", "eager_threads")
@pytest.mark.parametrize("name", HINGES)
@pytest.mark.parametrize(("norm", "layout"), STEPS)
@pytest.mark.parametrize("check_every", ["auto", 1])
def test_every_gap_is_true_and_the_last_closes(name, layout, norm, check_every, monkeypatch):
    for price in NORMS[norm]:
        monkeypatch.setattr(prices, price, 0)
    monkeypatch.setattr(prices, "ROWS_LANE", 100)
    model, kind = HINGES[name]
    (X, y), weights = make_data(kind, 400, 7), np.arange(400) % 3.0
    X[4] = 0.0
    model = clone(model).set_params(tol=1e-9, n_jobs=3, check_every=check_every)
    best = fit_and_check(model, X, y, weights, layout(X))
    assert model.route_ == "multipliers" and model.certified_ and model.n_iter_ < 60
    assert model.objective_ == pytest.approx(best, rel=1e-8)
    assert not np.ravel(model.dual_coef_)[weights == 0].any()


def test_a_tall_table_gives_the_model_of_linear_svc_with_its_dual_variables():
    X, y = make_data("binary", 6000, 8)
    model, signs = PCDMDualSVM(random_state=0).fit(X, y), 2 * y - 1
    assert model.route_ == "multipliers" and model.n_iter_ <= 20
    margins, duals = signs * model.decision_function(X), model.dual_coef_[0]
    assert not duals[margins > 1.2].any() and (duals[margins < 0.8] == 1).all()
    assert_allclose((duals * signs) @ X, model.coef_[0], atol=1e-7)
    theirs = LinearSVC(loss="hinge", tol=1e-8, max_iter=10**7, random_state=0).fit(X, y)
    assert_same_model(model.set_params(tol=1e-10).fit(X, y), theirs)


@pytest.mark.usefixtures("multipliers")
@pytest.mark.parametrize("C", [1e-3, 1, 1e3])
def test_unscaled_features_converge_at_the_defaults(C):
    X, y = load_breast_cancer(return_X_y=True)
    fit_and_check(model := PCDMDualSVM(C), X, y, slack=1e-7)
    assert model.route_ == "multipliers" and model.certified_


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("kind", ["time", "outlier"])
def test_a_huge_column(kind, layout, monkeypatch):
    """An outlier leaves only rounding errors in a Gram matrix that it is taken out of."""
    X, y = make_data("binary", 500, 5)
    X[:, 4] = 1.7e9 + 3e7 * X[:, 4] if kind == "time" else np.append(1e10, X[1:, 4])
    exact = PCDMDualSVM(tol=1e-9).fit(X, y)
    monkeypatch.setattr(prices, "multipliers_cost", lambda *shape: 0.0)
    fit_and_check(model := PCDMDualSVM(), X, y, None, layout(X), exact.objective_, 1e-8)
    assert (exact.route_, model.route_) == ("interior point", "multipliers") and model.certified_


@pytest.mark.usefixtures("multipliers")
def test_one_hot_data_with_many_samples_on_the_margin():
    random = np.random.default_rng(0)
    levels = random.integers(0, [4, 6, 3], (900, 3))
    X, y = OneHotEncoder().fit_transform(levels), levels[:, 0] + random.normal(size=900) > 2
    fit_and_check(model := PCDMDualSVM(tol=1e-8), X.toarray(), y * 1, None, X)
    assert model.route_ == "multipliers" and model.certified_


@pytest.mark.usefixtures("multipliers")
@pytest.mark.parametrize("name", HINGES)
def test_a_warm_start_ends_where_a_cold_one_does(name):
    model, (X, y) = clone(HINGES[name][0]), make_data(HINGES[name][1], 300, 6)
    model.set_params(tol=1e-10, warm_start=True).fit(X, y)
    assert model.fit(X, y).n_iter_ == 0
    model.set_params(C=model.C / 5)
    assert_same_model(model.fit(X, y), clone(model).fit(X, y), 1e-4)


@pytest.mark.usefixtures("multipliers")
@pytest.mark.parametrize("name", ["hinge", "svr"])
@pytest.mark.usefixtures("passes_in_python")
def test_it_hands_over_only_with_epochs_to_spare(name, monkeypatch):
    monkeypatch.setattr(prices, "MOST_MULTIPLIER_STEPS", 2)
    model, X, y = make(name, tol=1e-8)
    for max_iter, route in ((1000, "multipliers + interior point"), (50, "multipliers")):
        fit_and_check(model.set_params(max_iter=max_iter), X, y)
        assert model.route_ == route and model.certified_


@pytest.mark.usefixtures("passes_in_python")
def test_a_slow_dual_hands_over_to_it(monkeypatch):
    monkeypatch.setattr(prices, "dual_descent_cost", lambda *shape: 0.0)
    monkeypatch.setattr(prices, "multipliers_cost", lambda *shape: 1.0)
    X, y = make_data("binary", 300, 6)
    fit_and_check(model := PCDMDualSVM(5.0, tol=1e-9, random_state=0), X, y)
    assert model.route_ == "dual working sets + multipliers" and model.certified_


@pytest.mark.parametrize("name", ["hinge", "svr"])
@pytest.mark.parametrize("planned", [True, False])
@pytest.mark.parametrize("size", [1, 100])
def test_wide_sparse_data_beside_a_raw_number(name, planned, size, monkeypatch):
    """The raw number ties the dual's samples together. If the planner misses that, the dual
    hands over, though no Hessian can be factored."""
    changed = {"LARGEST_SPAN": 50, "LARGEST_FACTOR": 50, "SPARSE_GRAM_WORK": 0, "SLOW_EPOCHS": 20}
    for price, value in (changed | {"COUPLED_SAMPLES": 50 if planned else 1e9}).items():
        monkeypatch.setattr(prices, price, value)
    model = make(name)[0]
    X, y = make_data(MODELS[name][1], 120, 400, 0.05)
    X[:, 0] = size * np.random.default_rng(0).lognormal(5, 1, 120)
    fit_and_check(model, X, y, None, sp.csr_array(X), slack=1e-7)
    assert model.route_ == ("multipliers" if planned else "dual working sets + multipliers")
    assert model.certified_


def test_a_rare_class_of_a_raw_table_with_many_features():
    """Such a class would take the dual, but beside prices its variables are rounding noise."""
    X, y = make_data("real", 900, 310, 0.1)
    X[:, 0] = np.random.default_rng(0).lognormal(12, 0.5, 900)
    y = (y > np.quantile(y, 0.97)).astype(int)
    fit_and_check(model := PCDMDualSVM(random_state=0), X, y, slack=1e-6)
    assert model.certified_ and "dual" not in model.route_


@pytest.mark.usefixtures("multipliers")
def test_the_limits_of_a_run():
    model, X, y = make("hinge", max_iter=2)
    with pytest.warns(ConvergenceWarning, match="2 epochs"):
        model.fit(X, y)
    assert not model.converged_ and model.objective_ == pytest.approx(objective(model, X, y))
    with pytest.warns(ConvergenceWarning, match="70 epochs"):
        best = fit_and_check(model.set_params(tol=0, max_iter=70), X, y)
    assert model.n_iter_ == 70 and model.objective_ == pytest.approx(best, rel=1e-8)


@given(st.integers(0, 10**6), st.sampled_from(LAYOUTS), st.booleans(), st.sampled_from([0.2, 1]))
def test_sums_over_some_rows(seed, layout, constant, density):
    X, _ = make_data("real", 40, 30, density, seed)
    random, A = np.random.default_rng(seed), np.c_[X, np.ones((40, int(constant)))]
    rows = random.integers(0, 40, random.integers(1, 30))
    factors = random.integers(-3, 4, len(rows)) ** 2 * random.choice([-1.0, 1.0], len(rows))
    table = Table(Data(layout(X), 1), constant, None, 1)
    assert_array_equal(table.combine(rows, factors)[:, 0], factors @ A[rows])
    assert_array_equal(table.signed_gram(rows, factors), A[rows].T * factors @ A[rows])


@pytest.mark.parametrize("distance", [0.5, 6.0])
def test_classes_that_lie_far_apart_go_to_the_dual(distance):
    random = np.random.default_rng(0)
    y = random.integers(0, 2, 20_000) * 2 - 1
    X = random.normal(size=(20_000, 20)) + distance * y[:, None] * (np.arange(20) < 3)
    model = PCDMDualSVM(random_state=0).fit(X, y)
    assert model.route_ == "multipliers" + " + dual working sets" * (distance > 1)
    shares, weights = model.dual_coef_[0], np.append(model.coef_, model.intercept_)
    primal = weights @ weights / 2 + np.maximum(0, 1 - y * model.decision_function(X)).sum()
    implied = (shares * y) @ np.column_stack([X, np.ones(len(y))])
    assert model.certified_ and shares.max() <= 1
    assert primal - (shares.sum() - implied @ implied / 2) <= 1.001 * model.tol * primal


@pytest.mark.parametrize("last_call", [False, True])
def test_conjugate_gradients_give_way_to_interior_points(last_call, monkeypatch):
    monkeypatch.setattr(prices, "multipliers_cost", lambda *shape: 0.0)
    monkeypatch.setattr(prices, "LARGEST_SPAN", 0)
    monkeypatch.setattr(prices, "INTERIOR_ADVANCE", 0.0 if last_call else 100.0)
    monkeypatch.setattr(prices, "SLOW_EPOCHS", 3)
    X, y = make_data("binary", 400, 7)
    model = PCDMDualSVM(2.0, tol=1e-9, max_iter=122 if last_call else 1000)
    best = fit_and_check(model, X, y, stored=sp.csr_array(X))
    assert model.route_ == "multipliers + interior point"
    assert model.objective_ == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize(("slow_epochs", "hands_over"), [(150, False), (30, True)])
def test_a_late_dual_goes_on_for_as_long_again(slow_epochs, hands_over, monkeypatch):
    monkeypatch.setattr(prices, "SLOW_EPOCHS", slow_epochs)
    random = np.random.default_rng(0)
    X = random.normal(size=(900, 1200)) * (random.random((900, 1200)) < 0.05)
    X = sp.csr_array(X * 10 ** random.uniform(-1, 1, 1200))
    y = X @ random.normal(size=1200)
    model = PCDMDualSVR(C=100, random_state=0).fit(X, y / y.std())
    assert model.certified_ and model.n_iter_ > slow_epochs
    assert (model.route_ != "dual working sets") == hands_over
