"""Gram matrices of working sets, against NumPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcdm_learn import _prices as prices
from pcdm_learn._data import gram
from pcdm_learn._data.data import Data
from pcdm_learn._data.pivoting import factor_in_place
from pcdm_learn._data.sides import primal_design
from pcdm_learn._data.table import Table

from ..paper.test_algorithm import LAYOUTS
from ..reference import make_data


@pytest.mark.usefixtures("eager_threads")
@given(st.sampled_from(sorted(LAYOUTS)), st.booleans(), st.booleans(), st.integers(1, 3), st.data())
def test_a_kept_gram_matrix_grows_to_the_right_values(layout, weighted, centre, n_jobs, data):
    X = make_data("real", 30, 24, density=0.3)[0]
    X[:, 5] += 8  # a full column, which is shifted as it is read
    weights = np.arange(30) % 4 * 0.5 if weighted else np.ones(30)
    centred = X - centre * np.average(X, axis=0, weights=weights)
    expected = centred.T @ (weights[:, None] * centred)
    design = primal_design(Data(LAYOUTS[layout](X), n_jobs), weights if weighted else None, centre)
    subsets = st.lists(st.integers(0, 23), min_size=1, unique=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gram, "_growth_cost", lambda self, subset: 0.0)
        for subset in data.draw(st.lists(subsets, min_size=2, max_size=8)):
            found = gram.gram_of(design, np.array(subset), keep=True)
            np.testing.assert_allclose(found, expected[np.ix_(subset, subset)], atol=1e-10)


@pytest.mark.usefixtures("eager_threads")
@given(st.sampled_from(sorted(LAYOUTS)), *[st.booleans()] * 4, st.integers(1, 3))
def test_sparse_rows_give_one_gram_matrix_either_way(layout, panels, weighted, some, ones, n_jobs):
    X = make_data("real", 300, 24, density=0.6)[0]
    X[:, 5] += 8
    weights = np.arange(300) % 4 * 0.5 if weighted else np.ones(300)
    rows = np.arange(0, 300, 1 + some)
    data, given_weights = Data(LAYOUTS[layout](X), n_jobs), weights if weighted else None
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prices, "panels_pay", lambda *_: panels)
        patch.setattr(prices, "EXACT_SIGMA_COLUMNS", 0)
        centred = X - np.average(X, axis=0, weights=weights)
        found = gram.gram_of(primal_design(data, given_weights, True), np.arange(24))
        np.testing.assert_allclose(found, centred.T @ (weights[:, None] * centred), atol=1e-9)
        table = Table(data, ones, None, n_jobs)
        found = table.gram(rows if some else None, weights[rows] if weighted else None)
    A = np.c_[X, np.ones((300, int(ones)))][rows]
    np.testing.assert_allclose(found, A.T @ (weights[rows, None] * A), atol=1e-9)


@pytest.mark.usefixtures("eager_threads")
@given(st.sampled_from(sorted(LAYOUTS)), st.integers(2, 9000), st.booleans(), st.integers(1, 3))
def test_zeros_and_ones_are_counted_exactly(layout, n_rows, ones, n_jobs):
    X = 1.0 * (np.random.default_rng(n_rows).random((n_rows, 7)) < 0.4)
    X[:, 6] = np.arange(n_rows) > 0
    data = Data(LAYOUTS[layout](X), n_jobs)
    rows, some = np.arange(0, n_rows, 2), np.array([5, 0, 6])
    A, table = np.c_[X, np.ones((n_rows, int(ones)))], Table(data, ones, None, n_jobs)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prices, "BIT_PAIR", 0.0)
        np.testing.assert_array_equal(table.gram(None, None), A.T @ A)
        np.testing.assert_array_equal(table.gram(rows, None), A[rows].T @ A[rows])
        found = gram.gram_of(primal_design(data), some)
    np.testing.assert_array_equal(found, X[:, some].T @ X[:, some])


@pytest.mark.parametrize("dtype", [float, np.float32])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("lanes", [2, 3, 7])
def test_threads_share_one_gram_matrix_and_its_factor(dtype, order, lanes, monkeypatch):
    monkeypatch.setattr("pcdm_learn._prices.GRAM_LANE", 1)
    monkeypatch.setattr("pcdm_learn._prices.FACTOR_LANE", 1)
    random, tolerance = np.random.default_rng(0), 1e4 * np.finfo(dtype).eps
    X, Y = np.asarray(random.normal(size=(330, 200)), order=order), random.normal(size=(330, 2))
    table, targets = (Table(Data(each, 1), False, None, lanes) for each in (X, Y))
    gram, cross = table.dense_products(None, None, dtype, targets if dtype is float else None)
    np.testing.assert_allclose(gram, X.T @ X, atol=tolerance)
    if dtype is float:
        np.testing.assert_allclose(cross[:, :-1], Y.T @ X, atol=tolerance)
    factor = gram.copy().T
    assert factor_in_place(factor, lanes)
    np.testing.assert_allclose(np.tril(factor), np.linalg.cholesky(X.T @ X), atol=tolerance)
    gram[150, 150] = 0.0
    assert not factor_in_place(gram.T, lanes)
