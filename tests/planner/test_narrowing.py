"""Fits that leave out the empty features of a wide sparse X, as hashed text has many."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import enet_path

import pcdm_learn as pcdm
from pcdm_learn._data.data import Data

from ..reference import EVERY, ON_SAMPLES, make, make_data, objective, optimum

WIDTH = 6000
FILLED = np.arange(9) * 700 + 11


def hashed(X, layout=sp.csr_array):
    rows = sp.csr_array(X)
    return layout(sp.csr_array((rows.data, FILLED[rows.indices], rows.indptr), (len(X), WIDTH)))


@pytest.fixture
def narrowings(monkeypatch):
    calls, plain = [], Data.without_empty_features
    monkeypatch.setattr(Data, plain.__name__, lambda *given: calls.append(1) or plain(*given))
    return calls


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("layout", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("name", [n for n in EVERY if "group" not in n and n != "multi-task"])
def test_it_is_the_model_of_the_filled_features(name, layout, narrowings):
    model, X, y = make(name, tol=1e-9)
    seen, plain = [], make(name, tol=1e-9)[0].fit(X, y)
    model.fit(hashed(X, layout), y, callback=lambda state: seen.append(state.coef.shape[-1]))
    assert narrowings and model.certified_ and set(seen) == {WIDTH}
    assert not np.delete(model.coef_, FILLED, axis=-1).any()
    np.testing.assert_allclose(model.coef_[..., FILLED], plain.coef_, atol=1e-3)
    if name in ON_SAMPLES or model.route_.startswith("dual"):
        assert len(model.v_) == len(y)
    else:
        assert np.flatnonzero(model.v_).tolist() == FILLED.tolist()
    if "cv" not in name:
        assert objective(model, hashed(X), y) == pytest.approx(optimum(plain, X, y), rel=1e-7)


def test_a_warm_start_loses_its_weight_on_empty_features(narrowings):
    model, X, y = make("elastic net", tol=1e-9, warm_start=True)
    best = model.fit(hashed(X), y).coef_.copy()
    model.coef_[0] = 5.0
    np.testing.assert_allclose(model.fit(hashed(X), y).coef_, best, atol=1e-8)
    assert narrowings and model.n_iter_ == 0


@pytest.mark.parametrize("given", [{"tau": 2}, {"bounds": (0.5, 9)}, {"standardize": True}])
def test_named_steps_and_other_penalties_keep_every_feature(given, narrowings):
    model, X, y = make("lasso", **given)
    model.fit(hashed(X), y)
    assert not narrowings and model.converged_
    assert model.coef_[0] == given.get("bounds", [0])[0]


def test_a_path(narrowings):
    X, y = make_data("real")
    alphas, coefs, _ = pcdm.enet_path(hashed(X), y, alphas=30, tol=1e-10)
    assert len(narrowings) == 1 and coefs.shape == (WIDTH, 30)
    expected = enet_path(X, y, alphas=alphas, tol=1e-12)[1]
    np.testing.assert_allclose(coefs[FILLED], expected, atol=1e-5)


def test_a_warning_names_the_callers_feature(narrowings):
    X, y = make_data("binary")
    X[:, 4] *= 1e5
    with pytest.warns(ConvergenceWarning, match=f"Feature {FILLED[4]} has values"):
        pcdm.PCDMDualSVM(max_iter=1).fit(hashed(X), y)
    assert narrowings
