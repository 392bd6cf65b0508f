"""Sets that are solved under what their columns have in common."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.preprocessing import normalize
from sklearn.svm import LinearSVC

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._data.blocks import Blocks
from pcdm_learn._data.common_part import common_parts, leading_direction
from pcdm_learn._data.data import Data
from pcdm_learn._data.features import Features
from pcdm_learn._data.sides import primal_design
from pcdm_learn._models.iterate import QuadraticIterate
from pcdm_learn._models.penalties.base import BlockPenalty
from pcdm_learn._paper import steps

from ..reference import MODELS, make, make_data, objective, optimum

pytestmark = pytest.mark.usefixtures("passes_in_python")


def texts(common_words=0, n_texts=2000, n_words=6000):
    """Of length 1. The `common_words` are in every one."""
    random = np.random.default_rng(0)
    X = sp.random_array((n_texts, n_words), density=0.01, rng=random)
    y = X @ random.normal(size=n_words) + random.normal(size=n_texts)
    X = normalize(sp.hstack([X, random.poisson(1.5, (n_texts, common_words))], "csr"))
    return sp.csr_matrix((X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32))), y > 1


@pytest.fixture
def uncoupled(monkeypatch):
    return lambda: monkeypatch.setattr(prices, "COMMON_WORK", np.inf)


@given(
    seed=st.integers(0, 10**6), size=st.sampled_from([0.3, 3, 300]), l1=st.sampled_from([0, 0.5])
)
def test_one_set_nearly_minimises_its_model(seed, size, l1):
    """With columns that share nothing else, that model is the objective."""
    random, count = np.random.default_rng(seed), 12
    overlaps, rests = size * random.normal(1, 1, count), random.uniform(0.1, 2, count)
    A, linear = np.vstack([overlaps, np.diag(rests**0.5)]), random.normal(size=count)
    penalty = BlockPenalty(Blocks(count), l1=l1, linear=linear, lower=-0.1, upper=1.0)
    design = primal_design(Data(A, 1))
    iterate = QuadraticIterate(design, penalty, np.zeros((count, 1)), np.zeros((1, count + 1)))
    iterate.stepper.overlaps = overlaps
    iterate.stepper.run(design.all, np.array([0, count]), rests, 1, 1, count, -1.0)
    x = cp.Variable(count, bounds=[-0.1, 1.0])
    value = cp.sum_squares(A @ x) / 2 + linear @ x + l1 * cp.norm1(x)
    best, x.value = cp.Problem(cp.Minimize(value)).solve(cp.CLARABEL), iterate.x[:, 0]
    assert value.value <= 0.95 * best + 1e-6


@pytest.mark.parametrize("side", ["constant", "centred samples", "weighted features"])
def test_the_common_parts_never_exceed_the_hessian(side):
    X = make_data("real", 150, 120, density=0.9)[0]
    X += np.outer(np.linspace(0, 4, 150), np.resize([1, -1], 120))
    weights = np.arange(150) % 3 + 0.0
    if side == "constant":
        design, A = Features(Data(X, 1), constant=30.0).dual(), np.c_[X, np.full(150, 30)].T
    elif side == "centred samples":
        design, A = Features(Data(X, 1), intercept=True).dual(), (X - X.mean(axis=0)).T
    else:
        design = Features(Data(X, 1), weights, intercept=True).primal()
        A = (X - np.average(X, 0, weights)) * np.sqrt(weights)[:, None]
    overlaps, rests = common_parts(design)
    top = np.linalg.norm(A, 2) ** 2
    assert np.linalg.eigvalsh(A.T @ A - np.outer(overlaps, overlaps)).min() > -1e-10 * top
    assert (overlaps**2 + rests >= (1 - 1e-12) * (A**2).sum(axis=0)).all()
    assert overlaps @ overlaps > 0.7 * top and leading_direction(design).share > 0.3


@pytest.mark.parametrize(("scaling", "gain"), [(1, 1.15), (10, 3)])
def test_an_intercept_costs_few_epochs(scaling, gain, uncoupled):
    X, y = texts()
    options = {"loss": "squared_hinge", "intercept_scaling": scaling, "random_state": 0}
    model = pcdm.PCDMDualSVM(tol=1e-8, **options).fit(X, y)
    peer = LinearSVC(tol=1e-9, dual=False, **options).fit(X, y)
    best = objective(model, X, y, None, peer.coef_, peer.intercept_)
    assert model.converged_ and objective(model, X, y) == pytest.approx(best, rel=2e-8)
    uncoupled()
    assert gain * model.n_iter_ < pcdm.PCDMDualSVM(tol=1e-8, **options).fit(X, y).n_iter_


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize("name", ["hinge", "logistic"])
def test_common_words_do_not_shrink_the_sets_of_two_threads(name, uncoupled, monkeypatch):
    X, y = texts(common_words=15)
    monkeypatch.setattr(prices, "LARGEST_SPAN", 0)

    def fit():
        return make(name, C=3.0, fit_intercept=False, n_jobs=2, random_state=0)[0].fit(X, y)

    model = fit()
    monkeypatch.setattr(steps, "team_for", lambda lanes: 1)
    assert_array_equal(fit().coef_, model.coef_)
    uncoupled()
    plain = fit()
    assert model.route_.startswith("dual") and model.converged_
    assert model.tau_ >= 16 > plain.tau_ and model.n_iter_ < plain.n_iter_


@pytest.mark.usefixtures("by_blocks")
@pytest.mark.parametrize("name", ["lasso", "ridge", "hinge", "svr", "logistic", "l1 logistic"])
@settings(max_examples=4)
@given(seed=st.integers(0, 1000), intercept=st.booleans(), sparse=st.booleans())
def test_coupled_sets_reach_the_optimum(name, seed, intercept, sparse):
    model = make(name, fit_intercept=intercept, tol=1e-8, max_iter=20_000)[0]
    X, y = make_data(MODELS[name][1], 40, 45, seed=seed)
    X[:3] = 0
    prices_now = {"COMMON_WORK": 0, "COMMON_BLOCKS": 0, "LEAST_SETS": 4, "SMALL_FACTOR": 0}
    prices_now |= {"SMOOTH_DUAL_FEATURES": 0, "COMPILED_SET": 0, "LARGEST_FACTOR": 0}
    with pytest.MonkeyPatch.context() as patch:
        for price, value in prices_now.items():
            patch.setattr(prices, price, value)
        patch.setattr(prices, "least_common_share", lambda column_cost: 0.0)
        model.set_params(check_every=20).fit(sp.csr_array(X) if sparse else X, y)
    best = optimum(model, X, y)
    assert model.converged_ and objective(model, X, y) == pytest.approx(best, rel=1e-6)
    assert model.objective_ - model.dual_gap_ <= best * (1 + 1e-7)
