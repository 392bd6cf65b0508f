"""The first rounds of a small dual, in compiled code."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import LinearSVC

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._accelerations.descent import Descent
from pcdm_learn._loop.fit import Fit

from ..models.test_certificates import fit_and_check
from ..reference import MODELS, ON_SAMPLES, make, make_data

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def titles(count=600, classes=2):
    """Rows of length 1 with about 8 words, and labels that follow them."""
    random = np.random.default_rng(0)
    words = random.integers(0, 3000, (count, 8), dtype=np.int32)
    starts = np.arange(0, words.size + 1, 8, dtype=np.int32)
    X = sp.csr_matrix((np.full(words.size, 8**-0.5), words.ravel(), starts), (count, 3000))
    X.sum_duplicates()
    return X, (X @ random.normal(size=(3000, classes))).argmax(axis=1)


@pytest.fixture
def python_rounds(monkeypatch):
    rounds, run = [], Descent.run
    monkeypatch.setattr(Descent, "run", lambda *given: rounds.append(run(*given)))
    return rounds


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("intercept", [False, True])
def test_an_easy_fit_needs_no_round_in_python(loss, intercept, python_rounds):
    (X, y), options = titles(), {"C": 0.3, "loss": loss, "fit_intercept": intercept}
    model = pcdm.PCDMDualSVM(**options, tol=1e-6, random_state=0).fit(X, y)
    assert model.certified_ and not python_rounds and len(model.history_["epoch"]) == 2
    twin = LinearSVC(**options, tol=1e-10, max_iter=10**5, random_state=0).fit(X, y)
    assert_allclose(model.coef_, twin.coef_, atol=(2 * model.dual_gap_) ** 0.5 + 1e-8)


@pytest.mark.usefixtures("by_blocks")
def test_a_slow_fit_goes_on_with_the_shortcuts(python_rounds):
    X, y = titles()
    alike = sp.hstack([X[:, :300], np.full((600, 1), 5.0)], "csr")
    model = pcdm.PCDMDualSVM(30, random_state=0).fit(sp.hstack([alike, 0.01 * X], "csr"), y)
    assert model.certified_ and python_rounds
    assert model.history_["epoch"][1] < prices.ROUND_EPOCHS / 2


@given(
    name=st.sampled_from(ON_SAMPLES),
    seed=st.integers(0, 10**6),
    C=st.sampled_from([0.01, 1, 30]),
    scaling=st.sampled_from([None, 1, 4]),
    layout=st.sampled_from([np.asarray, np.float32, sp.csr_array]),
)
def test_weights_and_empty_rows_leave_the_gap_true(name, seed, C, scaling, layout):
    X, y = make_data(MODELS[name][1], 30, 400, density=0.02, seed=seed)
    X[:2] = 0
    intercept = {"fit_intercept": bool(scaling), "intercept_scaling": scaling or 1}
    model = make(name, C=C, tol=1e-7, **intercept)[0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prices, "TABLE_ROWS", 0)
        best = fit_and_check(model, X, y, np.arange(30) % 3, layout(X))
    assert model.objective_ == pytest.approx(best, rel=1e-6)


def test_it_keeps_to_the_epochs_given():
    X, y = titles()
    with pytest.warns(ConvergenceWarning):
        model = pcdm.PCDMDualSVM(tol=1e-12, max_iter=3, random_state=0).fit(X, y)
    assert model.history_["epoch"][-1] == pytest.approx(3, abs=0.05)
    epochs = model.set_params(max_iter=None, tol=1e-4, check_every=2).fit(X, y).history_["epoch"]
    assert np.diff(epochs).max() < 2.05


@pytest.mark.parametrize(("count", "n_jobs", "workers"), [(900, 8, 2), (900, 1, 1), (200, 8, 1)])
def test_its_classes_run_in_pairs_to_the_same_bits(count, n_jobs, workers, monkeypatch):
    teams, share_out = [], Fit.map
    monkeypatch.setattr("pcdm_learn._loop.fit.count_threads", lambda n_jobs: n_jobs)
    monkeypatch.setattr(Fit, "map", lambda *given: teams.append(given[3:]) or share_out(*given))
    X, y = titles(count, classes=6)
    model = pcdm.PCDMDualSVM(random_state=0, n_jobs=n_jobs).fit(X, y)
    assert teams == [(workers, 1)]
    assert_array_equal(model.coef_, clone(model).set_params(n_jobs=1).fit(X, y).coef_)
