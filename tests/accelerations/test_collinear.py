"""Wide tables whose columns are nearly equal, under weak penalties or none."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import nnls

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices

from ..models.test_certificates import fit_and_check
from ..reference import make

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def low_rank(n_samples, n_features, noise):
    random = np.random.default_rng(0)
    X = random.normal(size=(n_samples, 3)) @ random.normal(size=(3, n_features))
    return X + noise * random.normal(size=X.shape), X[:, 0] + random.normal(size=n_samples)


def random_walks(n_samples, n_features):
    random = np.random.default_rng(0)
    X = np.cumsum(random.normal(size=(n_samples, n_features)), axis=1)
    return X, random.normal(size=n_samples)


@pytest.mark.parametrize("alpha", [1e-2, 1e-4])
@pytest.mark.parametrize("to_matrix", [np.asarray, sp.csc_array])
def test_many_tasks_on_columns_that_are_equal_or_nearly_so(to_matrix, alpha):
    random = np.random.default_rng(0)
    X = np.cumsum(random.random((25, 60)) < 0.05, axis=1) % 2.0 + np.eye(25, 60) / 100
    y, model = random.normal(size=(25, 4)), make("multi-task", alpha=alpha, tol=1e-7)[0]
    best = fit_and_check(model, X, y, None, to_matrix(X))
    assert model.converged_ and model.objective_ == pytest.approx(best, rel=1e-6)


def test_a_weak_sparse_group_penalty_drops_many_coefficients_in_a_step():
    X, y = random_walks(50, 200)
    model = pcdm.PCDMGroupLasso(4, 3e-4, l1_ratio=0.5, tol=1e-6, random_state=0)
    best = fit_and_check(model, X, y)
    assert model.converged_ and model.objective_ == pytest.approx(best, rel=1e-5)


def test_a_perfect_non_negative_fit_goes_on_from_its_gram_matrix():
    X, y = low_rank(30, 200, 1e-4)
    model = pcdm.PCDMLeastSquares(positive=True, fit_intercept=False).fit(X, y)
    assert nnls(X, y)[1] < 1e-6 and np.linalg.norm(X @ model.coef_ - y) < 1e-5
    assert model.converged_ and len(model.history_["epoch"]) <= 3


@pytest.mark.parametrize("patience", [prices.SLOW_EPOCHS, 2])
def test_several_classes_hand_over_if_working_sets_are_slow(patience, monkeypatch):
    monkeypatch.setattr(prices, "SLOW_EPOCHS", patience)
    X, y = low_rank(30, 160, 1e-2)
    model = pcdm.PCDMLogisticRegression(100, l1_ratio=1, random_state=0)
    best = fit_and_check(model, X, y.argsort().argsort() // 10)
    assert model.objective_ == pytest.approx(best, rel=1e-5)
    assert model.route_ == "multinomial newton" + " + quasi-newton" * (patience == 2)
