"""The Hessian of several classes on the coordinates that move, and the fits that need it."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._data.data import Data
from pcdm_learn._data.features import Features
from pcdm_learn._models.margin_hessian import SoftmaxHessian

from ..glm_reference import assert_optimal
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
