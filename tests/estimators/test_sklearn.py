"""Swapping the class gives the same model, and scikit-learn's tools work."""

import inspect

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn import linear_model as linear
from sklearn.base import clone
from sklearn.callback import ScoringMonitor
from sklearn.datasets import load_diabetes
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

import pcdm_learn as pcdm
from pcdm_learn.metrics import neg_duality_gap, neg_epochs, neg_fit_time

from ..reference import assert_same_model, make, make_data

# The checks fit hundreds of times, so the searches get short grids, with the same ends.
GRIDS = {
    "PCDMLassoCV": {"alphas": 10},
    "PCDMElasticNetCV": {"alphas": 10},
    "PCDMGLMCV": {"alphas": 5, "cv": 3},
    "PCDMLogisticRegressionCV": {"Cs": 3, "cv": 3},
}
ESTIMATORS = [
    getattr(pcdm, name)(**GRIDS.get(name, {})) for name in pcdm.__all__ if name.startswith("PCDM")
]


@parametrize_with_checks(ESTIMATORS)
def test_estimator_checks(estimator, check):
    if "sample_weight_equivalence" in check.func.__name__:  # it compares to seven digits
        estimator = clone(estimator).set_params(tol=1e-14)
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=str)
def test_feature_names(estimator):
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


TIGHT = {"tol": 1e-9, "max_iter": 1_000_000}
UNEVEN = {0: 2.0, 1: 0.5}
TWINS = [
    (pcdm.PCDMLasso, linear.Lasso, "real", {"alpha": 0.05}),
    (pcdm.PCDMLasso, linear.Lasso, "tasks", {"alpha": 0.05, "positive": True}),
    (pcdm.PCDMElasticNet, linear.ElasticNet, "real", {"alpha": 0.1, "l1_ratio": 0.3}),
    (pcdm.PCDMMultiTaskLasso, linear.MultiTaskLasso, "tasks", {"alpha": 0.2}),
    (pcdm.PCDMLeastSquares, linear.Ridge, "real", {"alpha": 3.0}),
    (pcdm.PCDMLeastSquares, linear.Ridge, "tasks", {"alpha": np.array([0.1, 1, 30])}),
    (pcdm.PCDMDualSVM, LinearSVC, "binary", {"loss": "hinge", "intercept_scaling": 3}),
    (pcdm.PCDMDualSVM, LinearSVC, "binary", {"loss": "hinge", "class_weight": "balanced"}),
    (pcdm.PCDMDualSVM, LinearSVC, "classes", {"loss": "hinge", "class_weight": UNEVEN}),
    (pcdm.PCDMDualSVM, LinearSVC, "classes", {"loss": "squared_hinge", "C": 0.3}),
    (pcdm.PCDMLogisticRegression, linear.LogisticRegression, "binary", {"class_weight": UNEVEN}),
    (
        pcdm.PCDMLogisticRegression,
        linear.LogisticRegression,
        "classes",
        {"class_weight": "balanced"},
    ),
]


@pytest.mark.parametrize("extras", [False, True])
@pytest.mark.parametrize(("ours", "theirs", "kind", "options"), TWINS)
def test_same_model_as_the_twin(ours, theirs, kind, options, extras):
    (X, y), options = make_data(kind), options | {"fit_intercept": extras}
    weights = np.linspace(0.2, 3, len(y)) if extras else None
    model = ours(tol=1e-12, random_state=0, **options).fit(sp.csr_array(X), y, weights)
    twin = theirs(random_state=0, **options, **TIGHT).fit(X, y, sample_weight=weights)
    assert model.coef_.shape == twin.coef_.shape
    assert_same_model(model, twin)
    scores = "decision_function" if hasattr(twin, "classes_") else "predict"  # classes can tie
    np.testing.assert_allclose(getattr(model, scores)(X), getattr(twin, scores)(X), atol=1e-4)
    if hasattr(twin, "predict_proba"):
        np.testing.assert_allclose(model.predict_proba(X), twin.predict_proba(X), atol=1e-5)


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("shape", [(48, 9), (12, 30), (20, 400)])
@pytest.mark.parametrize("intercept", [False, True])
def test_least_squares_finds_the_solution_of_least_norm(shape, intercept, layout):
    X, y = make_data("real", *shape)
    X[:, 1], X[0], weights = 3 * X[:, 2], X[1], np.linspace(0, 2, len(y)) + 0.1
    twin = linear.LinearRegression(fit_intercept=intercept).fit(X, y, weights)
    assert_same_model(
        pcdm.PCDMLeastSquares(fit_intercept=intercept).fit(layout(X), y, weights), twin, 1e-9
    )


def test_wide_sparse_least_squares_is_certified_though_two_samples_disagree():
    for seed in range(30):
        X, y = make_data("real", 20 + seed % 3 * 20, 400, seed=seed)
        X[0], weights = X[1], np.linspace(0.1, 2, len(y))
        model = pcdm.PCDMLeastSquares().fit(sp.csr_array(X), y, weights)
        least = (y[0] - y[1]) ** 2 / (1 / weights[:2]).sum() / 2
        assert model.certified_ and model.objective_ == pytest.approx(least, rel=1e-9)


@pytest.mark.parametrize("singular", [False, True])
def test_least_squares_with_a_sparse_hessian(singular):
    X = np.vstack([np.eye(350) - 0.9 * np.eye(350, k=1), np.eye(350)[::7]])
    X[:, 0], y = X[:, 5 * singular], np.cos(np.arange(len(X)))
    model = pcdm.PCDMLeastSquares(fit_intercept=False).fit(sp.csr_array(X), y)
    np.testing.assert_allclose(model.coef_, np.linalg.lstsq(X, y, rcond=None)[0], atol=1e-10)


def test_logistic_regression_without_a_penalty():
    X, y = make_data("binary", 200, 4)
    twin = linear.LogisticRegression(C=np.inf, **TIGHT).fit(X, y)
    assert_same_model(pcdm.PCDMLogisticRegression(np.inf, tol=1e-9).fit(X, y), twin)


def test_the_svm_dual_gives_the_coefficients():
    model, X, y = make("hinge", class_weight=UNEVEN)
    X[5] = 0
    duals = model.set_params(fit_intercept=False).fit(X, y).dual_coef_
    np.testing.assert_allclose(model.coef_, duals * (2 * y - 1) @ X, atol=1e-12)
    bounds = np.where(y, 0.25, 1.0)
    assert duals.shape == (1, len(y)) and np.all((duals >= 0) & (duals <= bounds))
    assert duals[0, 5] == bounds[5]


def test_a_parallel_grid_search_tells_the_cells_apart():
    model = pcdm.PCDMLasso(0.5, accelerate=False, max_iter=20_000, random_state=0)
    grid = {"pcdmlasso__tau": [1, 5, 1000], "pcdmlasso__eso": ["rt-d", "nc"]}
    scoring = {"time": neg_fit_time, "epochs": neg_epochs, "gap": neg_duality_gap, "r2": "r2"}
    search = GridSearchCV(
        make_pipeline(StandardScaler(), model),
        grid,
        scoring=scoring,
        refit="epochs",
        n_jobs=2,
        cv=3,
    )
    results = search.fit(*load_diabetes(return_X_y=True)).cv_results_
    assert search.best_params_ == {"pcdmlasso__eso": "rt-d", "pcdmlasso__tau": 1}
    assert np.ptp(results["mean_test_r2"]) < 1e-3
    assert np.all(np.diff(results["mean_test_epochs"][:3]) < 0)
    assert np.all((results["mean_test_gap"] >= -1e-4) & (results["mean_test_time"] < 0))
    assert neg_epochs(search) == -search.best_estimator_[-1].history_["epoch"][-1]


def test_scorers_refuse_other_models():
    with pytest.raises(TypeError, match="Lasso has no history_"):
        neg_epochs(linear.Lasso().fit(*make_data("real")))


class Recorder:
    def __init__(self, stop_after=None):
        self.events, self.models, self.stop_after = [], [], stop_after

    def setup(self, estimator, context):
        self.events.append("setup")

    def teardown(self, estimator, context):
        self.events.append("teardown")

    def on_fit_task_begin(self, estimator, context):
        self.events.append("begin")

    def on_fit_task_end(self, estimator, context, *, fitted_estimator=None):
        self.events.append("end")
        self.models.append(fitted_estimator)
        return len(self.models) == self.stop_after


@pytest.mark.parametrize("name", ["lasso", "hinge", "multinomial", "lasso cv"])
def test_sklearn_callbacks_see_a_usable_model(name):
    (model, X, y), recorder = make(name), Recorder()
    model.set_callbacks(recorder).fit(X, y)
    checks = len(model.history_["epoch"])
    assert recorder.events == ["setup", "begin", *["begin", "end"] * checks, "end", "teardown"]
    gaps = [seen.dual_gap_ for seen in recorder.models]
    assert gaps == [*model.history_["dual_gap"], model.dual_gap_]
    np.testing.assert_array_equal(recorder.models[-2].predict(X), model.predict(X))


def test_sklearn_callbacks_stop_a_fit_and_score_it():
    X, y = make_data("classes")
    model = pcdm.PCDMDualSVM(accelerate=False, random_state=0)
    old = "scoring" in inspect.signature(ScoringMonitor).parameters  # scikit-learn 1.9
    monitor = ScoringMonitor(**{"scoring" if old else "scoring_train": "accuracy"})
    model.set_callbacks(Recorder(stop_after=3), monitor).fit(X, y)
    assert model.history_["epoch"].tolist() == [0, 1, 2, 0, 0] and not model.converged_
    logs = monitor.get_logs()
    assert (logs.data if old else logs.train_scores)[0]["accuracy"] == model.score(X, y)
