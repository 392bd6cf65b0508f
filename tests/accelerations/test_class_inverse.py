"""Many classes that share one Gram matrix, each with a few rows of its own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._accelerations.curvature import largest_entries
from pcdm_learn._accelerations.table_step import TableStep
from pcdm_learn._core.class_inverse import ClassInverse
from pcdm_learn._data.data import Data
from pcdm_learn._data.table import Table


def solved(X, shared, heights, roots, rights, lanes):
    """The classes take the rows of X in turn, from the last."""
    factor = np.asfortranarray(np.linalg.cholesky(shared), np.float32)
    table, starts = Table(Data(X, 1), True, None, 1), np.cumsum([0, *heights])
    rows, steps = len(X) - 1 - np.arange(starts[-1]), rights.astype(np.float32)
    ClassInverse(factor, table.panels, rows, roots, starts, lanes, lanes).solve(steps, lanes)
    return steps


@given(
    st.lists(st.integers(0, 6), min_size=1, max_size=5),
    st.integers(1, 7),
    st.sampled_from([np.array, np.asfortranarray, np.float32]),
)
def test_each_class_gets_the_inverse_of_its_own_matrix(heights, lanes, layout):
    random = np.random.default_rng(0)
    X, roots = random.normal(size=(30, 8)), random.random(sum(heights))
    shared, rights = np.cov(random.normal(size=(9, 40))), random.normal(size=(len(heights), 9))
    steps = solved(layout(X), shared, heights, roots, rights, lanes)
    rows = np.c_[X, np.ones(30)][::-1][: len(roots)] * roots[:, None]
    for own, right, step in zip(np.split(rows, np.cumsum(heights)), rights, steps, strict=False):
        assert_allclose(step, np.linalg.solve(shared + own.T @ own, right), atol=1e-3)


@pytest.mark.parametrize("root", [1e3, 1e8, 1e25])
def test_huge_copies_of_a_row_leave_the_inverse_positive(root):
    X = np.tile(np.random.default_rng(0).normal(size=8), (30, 1))
    right = np.append(X[0], 1.0)
    (step,) = solved(X, np.eye(9), [30], np.full(30, root), right[None], 1)
    assert 0 < step @ right <= 1.001 * right @ right


def test_the_largest_entries_are_capped_in_each_row():
    matrix = np.array([[9.0, 8, 7, 6], [0, 1, 5, 2], [0, 0, 0, 0]])
    assert_array_equal(largest_entries(matrix, 7, 3), [[0, 0, 1, 1], [0, 1, 2, 3]])
    assert not np.size(largest_entries(np.ones((3, 4)), 5, 2))


def distinct_classes(n_samples, n_features, n_classes, distance):
    random = np.random.default_rng(0)
    y, centres = np.arange(n_samples) % n_classes, random.normal(size=(n_classes, n_features))
    X = distance * centres[y] + random.normal(size=(n_samples, n_features))
    return X * np.arange(1, n_features + 1) ** -0.5 * 5, y


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
def test_own_rows_save_steps(intercept, weighted, monkeypatch):
    monkeypatch.setattr(prices, "LARGEST_FACTOR", 400)
    X, y = distinct_classes(400, 150, 40, 0.5)
    weights = np.arange(400) % 3.0 if weighted else None
    model = pcdm.PCDMLogisticRegression(fit_intercept=intercept, tol=1e-9, n_jobs=3)
    peer = LogisticRegression(fit_intercept=intercept, solver="newton-cg", tol=1e-10)
    coef, steps = model.fit(X, y, weights).coef_, model.history_["iteration"][-1]
    assert model.certified_
    assert_allclose(coef, peer.fit(X, y, weights).coef_, atol=1e-4)
    assert_array_equal(model.fit(X, y, weights).coef_, coef)
    monkeypatch.setattr(prices.TableCosts, "own_rows", lambda *_: 0)
    assert model.fit(X, y, weights).history_["iteration"][-1] > 1.3 * steps


def test_the_first_step_of_many_classes_is_cut_back(monkeypatch):
    objectives, take = [], TableStep.take

    def watched(step, *arguments):
        take(step, *arguments)
        objectives.append(step.problem.objective() * step.problem.unit)

    monkeypatch.setattr(TableStep, "take", watched)
    random, y = np.random.default_rng(0), np.arange(300) % 60
    X = random.normal(size=(60, 500))[y] / 2 + random.normal(size=(300, 500))
    model = pcdm.PCDMLogisticRegression().fit(X, y)
    assert model.certified_ and objectives[0] < 10 * model.objective_
