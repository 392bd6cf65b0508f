"""Stored values that are all 1 are not read. That must change no product, and no bit of a fit."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import pcdm_learn as pcdm
from pcdm_learn._data import data
from pcdm_learn._data.data import Data
from pcdm_learn._data.sides import primal_design

pytestmark = pytest.mark.usefixtures("eager_threads")


def indicators(layout, dtype=float):
    """Columns from empty to full, so both short and long ones."""
    X = np.random.default_rng(0).random((90, 40)) < np.linspace(0, 1, 40)
    return layout(X.astype(dtype))


@pytest.mark.parametrize("n_jobs", [1, 3])
@pytest.mark.parametrize("centre", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, float])
@pytest.mark.parametrize("layout", [sp.csr_array, sp.csc_array])
def test_the_products_of_some_columns(layout, dtype, centre, n_jobs):
    X, subset, random = indicators(layout, dtype), np.arange(0, 40, 3), np.random.default_rng(1)
    X.data.flags.writeable = False
    design = primal_design(Data(X, n_jobs), None, centre).take(subset)
    assert design.columns.ones and np.shares_memory(design.columns.values, X.data)
    expected = X.toarray()[:, subset] - (design.columns.shifts if centre else 0.0)
    vector, steps, image = (
        random.normal(size=(1, 90)),
        random.normal(size=(14, 1)),
        np.zeros((1, 90)),
    )
    design.accumulate(design.all, steps, image, weighted=False)
    np.testing.assert_allclose(image.T, expected @ steps, atol=1e-12)
    np.testing.assert_allclose(
        design.correlate(vector, design.all).T, vector @ expected, atol=1e-12
    )


def test_values_that_only_average_one_are_read():
    X = indicators(sp.csc_array)
    X.data[:2] += [2.0**-30, -(2.0**-30)]
    assert not Data(X, 1).features.columns.ones


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("layout", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize(
    "model", [pcdm.PCDMLasso(0.01), pcdm.PCDMDualSVM(), pcdm.PCDMLogisticRegression()]
)
def test_the_papers_iterates_keep_their_bits(model, layout, weighted, monkeypatch):
    model = clone(model).set_params(accelerate=False, tau=3, tol=0, max_iter=9, random_state=0)
    given = indicators(layout), np.arange(90) % 3 == 0, np.linspace(0, 2, 90) if weighted else None
    with pytest.warns(ConvergenceWarning):
        unread = model.fit(*given).coef_
        monkeypatch.setattr(data, "_knowing_ones", lambda columns, team: columns)
        np.testing.assert_array_equal(model.fit(*given).coef_, unread)


@given(st.integers(0, 10**6), st.sampled_from(["none", "swap", "repeat", "low", "high", "value"]))
def test_the_first_pass_finds_one_fault_among_many_short_rows(seed, fault):
    random = np.random.default_rng(seed)
    mask = random.random((200, 9)) < random.choice([0, 0.2, 0.9], (200, 1))
    mask[row := random.integers(200), :2] = True
    X = sp.csr_array(mask.astype(random.choice([np.float32, np.float64])))
    first, last = X.indptr[row], X.indptr[row + 1] - 1
    if fault in ("low", "high"):
        X.indices[first if fault == "low" else last] = -1 if fault == "low" else 9
        with pytest.raises(ValueError, match="out of range"):
            Data(X, 1)
        return
    X.indices[first : first + 2] = {"swap": (1, 0), "repeat": (1, 1)}.get(fault, (0, 1))
    X.data[last] += fault == "value"
    side = Data(X, 1).samples
    np.testing.assert_array_equal(side.squares, (X.toarray() ** 2).sum(axis=1))
    assert side.columns.ones == (fault in ("none", "swap"))
