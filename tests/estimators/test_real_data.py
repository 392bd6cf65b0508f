"""Default settings on real data, against certified and published values."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn import datasets
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression
from sklearn.preprocessing import scale

import pcdm_learn as pcdm
from benchmarks import data
from benchmarks.cases import CASES
from benchmarks.solvers import ours
from benchmarks.task import Task
from pcdm_learn.datasets import make_sparse_lasso

from ..reference import objective

# The quick selection has each model on a small set, and these on a large one.
LARGE = ("imdb", "news20", "covtype", "mice", "mnist", "motor", "w8a")
ALWAYS = ("lasso/news20/200", "svm/news20/1", "squared-hinge/mnist/1")


def marked(value, name, source):
    slow = source in LARGE and name not in ALWAYS
    return pytest.param(value, id=name, marks=[pytest.mark.slow] * slow)


def is_tested(case):
    """The race checks the others against their optima."""
    large = case.data in ("covtype", "mice") or case.model == "multinomial"
    large |= case.data == "imdb" and case.model == "path"
    return case.optimum and not large


def need(name):
    if not data.available(name):
        pytest.skip(f"{name} is not in PCDM_DATA")
    return name


@pytest.mark.parametrize(
    "case",
    [marked(c, c.name, c.data) for c in sorted(CASES, key=lambda c: c.data) if is_tested(c)],
)
def test_benchmark_cases_converge_at_the_default_tolerance(case):
    need(case.data)
    task, tol = Task(case), case.default_tol
    assert -5e-7 < task.objective(ours(task, tol, 2)) / case.optimum - 1 < 1.01 * tol


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize(
    "name", [marked(path.stem, path.stem, path.stem) for path in sorted(data.FOLDER.glob("*.npz"))]
)
def test_a_part_of_every_set_on_two_threads(name):
    X, y = data.load(name)
    rows = np.random.default_rng(0).permutation(len(y))[:1000]
    X, y, seed = X[rows][:, :2000], y[rows], {"random_state": 0, "n_jobs": 2}
    alpha = np.abs(X.T @ (y - y.mean())).max() / len(y) / 20
    for model, target in (
        (pcdm.PCDMLasso(alpha, **seed), y),
        (pcdm.PCDMLeastSquares(1.0, **seed), y),
        (pcdm.PCDMLogisticRegression(**seed), data.signs(y)),
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore" if "nist" in name else "error", ConvergenceWarning)
            model.fit(X, target)
        assert model.objective_ == pytest.approx(objective(model, X, target), rel=1e-5)


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("name", ["norris", "pontius", "longley", "wampler1", "filip"])
def test_nist_certified_values(name, intercept, layout):
    with np.load(data.FOLDER / f"{need('nist_' + name)}.npz") as file:
        X, y, certified = file["X"], file["y"], file["certified_coef"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if name == "filip" else "error", ConvergenceWarning)
        model = pcdm.PCDMLeastSquares(fit_intercept=intercept).fit(
            layout(X[:, int(intercept) :]), y
        )
    found = np.append(model.intercept_, model.coef_) if intercept else model.coef_
    np.testing.assert_allclose(found, certified, rtol=1e-6)


def test_california_unscaled():
    X, y = data.load(need("california"))
    np.testing.assert_allclose(
        pcdm.PCDMLeastSquares().fit(X, y).coef_, LinearRegression().fit(X, y).coef_, 1e-8
    )
    for alpha in (1e-4, 1.0):
        model, twin = (
            pcdm.PCDMLasso(alpha).fit(X, y),
            Lasso(alpha, tol=1e-6, max_iter=10_000, precompute=True).fit(X, y),
        )
        assert model.objective_ == pytest.approx(
            objective(model, X, y, None, twin.coef_, twin.intercept_), rel=1e-4
        )


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("prepare", [np.asarray, scale])
@pytest.mark.parametrize("name", ["digits", "breast_cancer", "wine"])
def test_the_svm_converges_on_scikit_learns_data(name, prepare, loss):
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    model = pcdm.PCDMDualSVM(loss=loss, random_state=0).fit(prepare(X), y)
    assert model.converged_ and model.objective_ == pytest.approx(
        objective(model, prepare(X), y), rel=1e-6
    )


@pytest.mark.parametrize("name", ["digits", "breast_cancer", "wine"])
def test_logistic_regression_converges_unscaled(name):
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    model = pcdm.PCDMLogisticRegression(random_state=0).fit(X, y)
    twin = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(X, y)
    assert model.objective_ == pytest.approx(
        objective(model, X, y, None, twin.coef_, twin.intercept_), rel=1e-6
    )
    assert model.set_params(l1_ratio=1).fit(X, y).converged_


@pytest.mark.parametrize("shape", [(300, 2000), (5000, 400)])
def test_the_generated_lasso_has_the_stated_optimum(shape):
    problem = make_sparse_lasso(*shape, n_informative=12, alpha=0.01, random_state=0)
    twin = Lasso(problem.alpha, fit_intercept=False, tol=1e-13).fit(problem.X, problem.y)
    np.testing.assert_allclose(twin.coef_, problem.coef, atol=1e-8 * np.abs(problem.coef).max())
    model = pcdm.PCDMLasso(problem.alpha, fit_intercept=False, tol=1e-10).fit(problem.X, problem.y)
    assert model.objective_ == pytest.approx(problem.objective, rel=1e-10)
    assert np.count_nonzero(problem.coef) == 12 and problem.X.has_canonical_format
