"""The Hessian of several classes on the coordinates that move, and the fits that need it."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax
from sklearn.datasets import make_classification
from sklearn.linear_model import LogisticRegression

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._accelerations.multinomial import MultinomialSolver
from pcdm_learn._data.data import Data
from pcdm_learn._data.features import Features
from pcdm_learn._models.margin_hessian import SoftmaxHessian

from ..glm_reference import assert_optimal
from .test_class_cycles import counting
from .test_word_counts import word_counts


@given(st.integers(0, 999), st.booleans(), st.booleans(), st.sampled_from([float, np.float32]))
def test_a_submatrix_follows_the_textbook_formula(seed, sparse, intercept, dtype):
    random = np.random.default_rng(seed)
    X = (random.normal(size=(40, 6)) * (random.random((40, 6)) < 0.5)).astype(dtype)
    X[:, 0] += 50
    stored, columns = sp.csc_array(X) if sparse else np.asfortranarray(X), np.array([0, 2, 3, 5])
    design = Features(Data(stored, 1), None, intercept).for_margins(False)
    shares, weights = softmax(random.normal(0, 3, (3, 40)), axis=0), random.integers(0, 3, 40) * 1.0
    hessian = SoftmaxHessian(design, columns, intercept, shares, weights)
    moving = random.random((4 + intercept, 3)) < 0.5
    moving[4:], moving[0, 0], kept = True, True, stored.copy()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prices, "CACHED_ENTRIES", 0)  # several panels
        found = hessian.submatrix(*moving.nonzero())
    A = np.c_[X[:, columns] - hessian.shifts, np.ones((40, int(intercept)))]
    blocks = [np.diag(p) - np.outer(p, p) for p in shares.T]
    whole = sum(w * np.kron(np.outer(a, a), b) for w, a, b in zip(weights, A, blocks, strict=True))
    np.testing.assert_allclose(found, whole[np.ix_(moving.ravel(), moving.ravel())], atol=1e-9)
    assert not (kept != stored).sum()


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("intercept", [False, True])
def test_a_sparse_model_of_raw_counts_takes_few_epochs(intercept, monkeypatch):
    monkeypatch.setattr(prices, "LARGEST_CLASS_HESSIAN", 500)
    X = word_counts(150, 1000, 10)[0]
    y = np.random.default_rng(0).integers(0, 6, X.shape[0])
    model = pcdm.PCDMLogisticRegression(3, l1_ratio=1, fit_intercept=intercept, random_state=0)
    assert model.fit(X, y).route_ == "multinomial newton" and model.n_iter_ <= 40
    assert_optimal(model, X.toarray(), y)


def test_one_hessian_serves_the_last_steps(monkeypatch):
    monkeypatch.setattr(prices, "KINK_STEPS", -np.inf)
    monkeypatch.setattr(prices, "HESSIAN_CYCLES", np.inf)
    built = counting(monkeypatch, SoftmaxHessian, "submatrix")
    models = counting(monkeypatch, MultinomialSolver, "_through_hessian")
    X, y = make_classification(600, 20, n_informative=8, n_redundant=0, n_classes=5, random_state=0)
    model = pcdm.PCDMLogisticRegression(l1_ratio=1, tol=1e-10, random_state=0).fit(X, y)
    peer = LogisticRegression(l1_ratio=1, solver="saga", tol=1e-9, max_iter=10**4).fit(X, y)
    assert model.certified_ and len(built) < len(models)
    np.testing.assert_allclose(model.predict_proba(X), peer.predict_proba(X), atol=1e-6)


def test_a_strong_penalty_on_many_classes_takes_few_steps(monkeypatch):
    """Its first step is short, but that Hessian has a high floor."""
    monkeypatch.setattr(prices, "KINK_STEPS", -np.inf)
    monkeypatch.setattr(prices, "HESSIAN_CYCLES", np.inf)
    models = counting(monkeypatch, MultinomialSolver, "_through_hessian")
    X, y = np.random.default_rng(0).normal(size=(3000, 10)), np.arange(3000) % 30
    least = 1 / np.abs(X.T @ (np.eye(30)[y] - 1 / 30)).max()
    model = pcdm.PCDMLogisticRegression(1.1 * least, l1_ratio=1, tol=1e-12).fit(X, y)
    assert model.certified_ and model.coef_.any() and len(models) <= 7


@pytest.mark.parametrize("seed", [0, 2])
def test_steps_that_stall_on_each_class_alone_take_the_hessian_of_all(seed):
    """Raw amounts of money, whose outliers tie the classes together."""
    random = np.random.default_rng(seed)
    factors = random.normal(size=(1000, 10))
    logs = factors @ random.normal(0, 0.5, (10, 100)) + random.normal(size=(1000, 100))
    X = np.round(np.exp(logs) * 10 ** random.uniform(1, 6, 100))
    y = np.digitize(factors[:, 0] + random.normal(0, 0.5, 1000), np.linspace(-1.2, 1.2, 7))
    model = pcdm.PCDMLogisticRegression().fit(X, y)
    shares = softmax(model.decision_function(X), axis=1)
    value = np.sum(model.coef_**2) / 2 - np.log(shares[np.arange(1000), y]).sum()
    assert model.certified_ and model.objective_ == pytest.approx(value, rel=1e-9)
    assert np.abs(X.T @ (shares - np.eye(8)[y]) + model.coef_.T).max() < 0.1
