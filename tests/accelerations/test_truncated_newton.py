"""Newton's steps by conjugate gradients on short sparse rows, against NumPy and scikit-learn."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import LinearSVC

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._accelerations.truncated_newton import TruncatedNewton
from pcdm_learn._data.data import Data
from pcdm_learn._data.table import Table

from ..reference import objective

TWINS = {
    "ridge": (pcdm.PCDMLeastSquares(1.0), Ridge(solver="sparse_cg", tol=1e-10)),
    "logistic": (pcdm.PCDMLogisticRegression(), LogisticRegression(solver="newton-cg", tol=1e-10)),
    "squared hinge": (
        pcdm.PCDMDualSVM(0.1, loss="squared_hinge"),
        LinearSVC(C=0.1, dual=False, tol=1e-10),
    ),
    "poisson": (pcdm.PCDMGLM(1e-3), PoissonRegressor(alpha=1e-3, tol=1e-10, max_iter=9999)),
}


def nested_factors(n_samples=4000, n_levels=1500):
    """Ids within groups, and two small factors."""
    random = np.random.default_rng(0)
    codes = (random.random((n_samples, 3)) ** 2 * [n_levels, 12, 3]).astype(int)
    X = OneHotEncoder().fit_transform(np.c_[codes, codes[:, 0] // 50])
    scores = X @ random.normal(size=X.shape[1]) + random.normal(size=n_samples)
    return X, (scores - scores.mean()) / scores.std()


@pytest.fixture
def iterations(monkeypatch):
    counts, propose = [], TruncatedNewton.propose

    def counted(newton, *given):
        move = propose(newton, *given)
        counts.append(newton.iterations)
        return move

    monkeypatch.setattr(TruncatedNewton, "propose", counted)
    return counts


@given(st.integers(0, 999), st.booleans(), st.sampled_from(["ones", "f4", "f8"]), st.integers(1, 3))
def test_products_and_parts_of_the_hessian(seed, constant, kind, lanes):
    random = np.random.default_rng(seed)
    X = 1.0 * (random.random((50, 12)) < random.random((50, 1)))
    X = X if kind == "ones" else (X * random.integers(-8, 9, X.shape) / 4).astype(kind)
    A = np.c_[X, np.ones((50, int(constant)))]
    weights = random.random(50) * (random.random(50) < random.choice([0.0, 0.5, 1.0]))
    hessian, (added, x) = A.T @ (weights[:, None] * A), random.random((2, A.shape[1]))
    table, part = Table(Data(sp.csr_array(X), 1), constant, None, lanes), np.array([0, 3, 4, 11])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prices, "ROWS_LANE", 1)
        np.testing.assert_allclose(table.bend(weights, added)(x), hessian @ x + added * x)
    found = table.gram_of_part(part, weights)
    np.testing.assert_allclose(found, hessian[np.ix_(part, part)], atol=1e-12)


@pytest.mark.parametrize("n_tasks", range(2, 11))
def test_products_with_several_tasks(n_tasks):
    random = np.random.default_rng(n_tasks)
    X = sp.random(30, 20, 0.3, "csr", random_state=random)
    table, x = Table(Data(X, 1), False, None, 1), random.normal(size=(20, n_tasks))
    np.testing.assert_allclose(table.correlate(table.times(x)), X.T @ (X @ x), atol=1e-12)


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize("varied", [False, True])
@pytest.mark.parametrize("name", TWINS)
@pytest.mark.usefixtures("passes_in_python")
def test_it_finds_the_model_of_scikit_learn(name, varied, iterations):
    (X, y), (model, twin), weights = nested_factors(), clone(TWINS[name]), None
    y = {"ridge": y, "poisson": np.round(np.exp(y))}.get(name, y > 0)
    if varied:
        weights = np.arange(len(y)) % 3 / 2
        X = sp.hstack([X, np.random.default_rng(1).normal(0, 9, (len(y), 1))], "csc")
    model.set_params(tol=1e-8, n_jobs=1 + varied).fit(X, y, weights)
    best = objective(model, X, y, weights, twin.fit(X, y, weights).coef_, twin.intercept_)
    assert iterations and model.certified_
    assert objective(model, X, y, weights) == pytest.approx(best, rel=1e-7)
    assert model.objective_ - model.dual_gap_ <= best * (1 + 1e-12)


def test_solving_for_the_longest_columns_together_saves_iterations(iterations, monkeypatch):
    monkeypatch.setattr(prices, "FILL_GUESS", np.inf)
    X, y = nested_factors(20_000, 5000)
    together = pcdm.PCDMLeastSquares(1.0).fit(X, y).history_["iteration"][-1]
    monkeypatch.setattr(prices, "COUPLED_SHARE", 0)
    apart = pcdm.PCDMLeastSquares(1.0).fit(X, y).history_["iteration"][-1]
    assert iterations and together < 0.7 * apart


def test_max_iter_bounds_the_iterations(iterations):
    with pytest.warns(ConvergenceWarning):
        model = pcdm.PCDMLeastSquares(1.0, max_iter=1).fit(*nested_factors())
    assert model.n_iter_ == 1 and 0 < sum(iterations) <= prices.ITERATIONS_AN_EPOCH


def test_a_year_beside_categories_stays_on_the_table():
    X, y = nested_factors()
    years = np.random.default_rng(1).integers(-3, 4, (len(y), 1))
    model, twin = pcdm.PCDMLogisticRegression(tol=1e-10), TWINS["logistic"][1]
    model.fit(sp.hstack([X, 2020 + years], "csr"), y > 0)
    twin.fit(sp.hstack([X, years], "csr"), y > 0)
    assert model.route_ == "quasi-newton" and model.certified_
    np.testing.assert_allclose(model.coef_, twin.coef_, atol=1e-3)


@pytest.mark.usefixtures("passes_in_python")
def test_a_squared_hinge_that_zigzags_turns_to_its_dual(monkeypatch):
    monkeypatch.setattr(prices, "TRUNCATED_ZIGZAG", 2)
    (X, y), twin = nested_factors(), TWINS["squared hinge"][1]
    model = pcdm.PCDMDualSVM(0.1, loss="squared_hinge", tol=1e-9).fit(X, y > 0)
    assert model.route_ == "margin newton + dual working sets" and model.certified_
    np.testing.assert_allclose(model.coef_, twin.fit(X, y > 0).coef_, atol=1e-4)


@pytest.mark.parametrize(("epochs", "heir"), [(prices.SLOW_EPOCHS, ""), (1, " + sample span")])
def test_a_wide_model_turns_to_its_span_if_it_is_slow(epochs, heir, monkeypatch):
    monkeypatch.setattr(prices, "SLOW_EPOCHS", epochs)
    random = np.random.default_rng(0)
    X, y = sp.random(700, 1500, 0.01, "csr", random_state=random), random.poisson(1.0, 700)
    model = pcdm.PCDMGLM(1e-8, tol=1e-8).fit(X, y + 1)
    twin = PoissonRegressor(alpha=1e-8, solver="newton-cholesky", tol=1e-14).fit(X, y + 1)
    assert model.route_ == "quasi-newton" + heir and model.certified_
    np.testing.assert_allclose(model.coef_, twin.coef_, atol=1e-4)
