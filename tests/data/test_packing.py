"""Dense arrays and frames that a fit holds as sparse matrices."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression, Ridge, lasso_path
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold

import pcdm_learn as pcdm
from pcdm_learn._data.packing import pack
from pcdm_learn._planner import storage

from ..reference import EVERY, ON_SAMPLES, make, make_data, objective, optimum

TYPES = [bool, np.uint8, np.int8, np.int32, np.int64, np.float16, np.float32, np.float64, ">f8"]


@pytest.fixture
def packings(monkeypatch):
    """What each fit has packed."""
    found = []
    monkeypatch.setattr(storage, "pack", lambda *given: found.append(pack(*given)) or found[-1])
    return found


@pytest.fixture
def any_size(monkeypatch):
    for name, value in {"PACKED_ENTRIES": 1, "PACKED_FAMILY": 1, "PACKED_SHARE": 0.5}.items():
        monkeypatch.setattr(f"pcdm_learn._prices.{name}", value)


def standardised(kind):
    X, y = make_data(kind, 90, density=0.25)
    return (X - X.mean(axis=0)) / X.std(axis=0), y


def dummies(n_samples=4000):
    random = np.random.default_rng(0)
    factors = {name: pd.Categorical(random.integers(0, 40, n_samples)) for name in "abc"}
    frame = pd.get_dummies(pd.DataFrame(factors))
    frame.insert(7, "year", random.integers(1990, 2020, n_samples))
    frame.insert(50, "time", random.normal(1.6e9, 100, n_samples))
    X = frame.to_numpy(float)
    signal = (X - X.mean(axis=0)) / X.std(axis=0) @ random.normal(size=X.shape[1])
    return frame, X, signal / signal.std() + random.normal(size=n_samples)


@given(
    st.tuples(st.integers(20, 200), st.integers(20, 200)),
    st.sampled_from(TYPES),
    st.sampled_from(["C", "F", "strided"]),
    st.booleans(),
    st.integers(0, 99),
)
def test_the_matrix_and_its_levels_add_up_to_the_array(shape, dtype, order, shifted, seed):
    random = np.random.default_rng(seed)
    levels = random.integers(0, 2, shape[1]) * shifted
    X = np.where(random.random(shape) < 0.05, random.integers(0, 99, shape), levels).astype(dtype)
    X = X.repeat(2, axis=1)[:, ::2] if order == "strided" else np.asarray(X, order=order)
    X.flags.writeable = False
    matrix, found = pack(X, shifted, 2)
    assert matrix.has_canonical_format and matrix.data.all()
    np.testing.assert_array_equal(matrix.toarray() + (0 if found is None else found), X)


def test_dense_rows_that_the_sample_missed_leave_x_dense(monkeypatch):
    monkeypatch.setattr("pcdm_learn._prices.GLANCE_ROWS", 1)
    X = np.random.default_rng(0).random((400, 300))
    X[0] = 0
    assert pack(X, False, 1) is None


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("name", EVERY)
@pytest.mark.usefixtures("any_size")
def test_every_model_reaches_the_optimum_of_the_callers_x(name, order, packings):
    model, (X, y), states = make(name, tol=1e-9)[0], standardised(EVERY[name][1]), []
    X = np.asarray(X - np.median(X, axis=0) * (name in ON_SAMPLES), order=order)
    model.fit(X, y, callback=states.append)
    assert model.certified_ and (packings[0][1] is None) == (name in ON_SAMPLES)
    last = np.ravel(states[-1].intercept)
    np.testing.assert_allclose(last, np.ravel(model.intercept_)[-len(last) :])
    if "cv" not in name:
        assert objective(model, X, y) == pytest.approx(optimum(model, X, y), rel=1e-7)
        assert objective(model, X, y) == pytest.approx(model.objective_)


@pytest.mark.parametrize("name", [name for name in EVERY if "cv" in name])
def test_a_search_scores_as_it_does_on_the_dense_x(name, request, packings):
    X, y = standardised(EVERY[name][1])
    plain = make(name, tol=1e-10)[0].fit(X, y)
    request.getfixturevalue("any_size")
    model = make(name, tol=1e-10)[0].fit(X, y)
    assert packings[0][1] is not None
    for key in "mse_path_ deviance_path_ scores_ coefs_paths_ coef_ intercept_".split():  # noqa: SIM905
        np.testing.assert_allclose(getattr(model, key, 0), getattr(plain, key, 0), atol=2e-3)


@pytest.mark.usefixtures("any_size")
def test_a_splitter_and_a_scorer_see_the_dense_x(packings):
    X, y = standardised("classes")

    class Splitter(KFold):
        def split(self, given, y=None, groups=None):
            np.testing.assert_array_equal(given, X)
            return super().split(given)

    def scorer(model, rows, labels):
        assert np.isin(rows, X).all()
        return -log_loss(labels, model.predict_proba(rows))

    own, named = (
        pcdm.PCDMLogisticRegressionCV(Cs=3, cv=Splitter(3), scoring=scoring).fit(X, y)
        for scoring in (scorer, "neg_log_loss")
    )
    assert all(packings)
    np.testing.assert_allclose(own.scores_, named.scores_)


@pytest.mark.usefixtures("any_size")
def test_the_classes_intercepts_sum_to_zero_and_start_the_next_fit(packings):
    X, y = standardised("classes")
    model = pcdm.PCDMLogisticRegression(l1_ratio=1, tol=1e-9, warm_start=True).fit(X, y)
    assert packings[0][1] is not None and model.intercept_.sum() == pytest.approx(0, abs=1e-12)
    assert model.set_params(tol=1e-6).fit(X, y).n_iter_ == 0


@pytest.mark.usefixtures("any_size")
def test_a_path_has_the_callers_intercepts(packings):
    X, y = standardised("real")
    options = {"fit_intercept": True, "return_intercept": True, "tol": 1e-12}
    alphas, coefs, _, intercepts = pcdm.lasso_path(X, y, alphas=8, **options)
    assert packings[0][1] is not None
    expected = lasso_path(X, y - y.mean(), alphas=alphas, tol=1e-12)[1]
    np.testing.assert_allclose(coefs, expected, atol=1e-6)
    np.testing.assert_allclose(intercepts, y.mean())


@pytest.mark.usefixtures("any_size")
def test_rows_without_weight_set_no_level():
    X, y = make_data("real")
    padded, weights = np.vstack([X, np.full((200, 9), 1e15)]), np.repeat([1, 0], [len(y), 200])
    model = pcdm.PCDMLeastSquares(1.0).fit(padded, np.resize(y, len(padded)), weights)
    np.testing.assert_allclose(model.coef_, Ridge().fit(X, y).coef_, atol=1e-8)


def test_a_frame_of_dummies_and_raw_numbers_is_never_made_of_floats(packings):
    frame, X, y = dummies()
    model = pcdm.PCDMLeastSquares(1.0).fit(frame, y)
    tracemalloc.start()
    model.fit(frame, y).predict(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2 and np.flatnonzero(packings[0][1]).tolist() == [50]
    assert model.feature_names_in_.tolist() == frame.columns.tolist()
    np.testing.assert_allclose(model.predict(frame), Ridge().fit(X, y).predict(X), atol=1e-6)
    with pytest.raises(ValueError, match="NaN"):
        model.predict(frame.assign(time=frame.time.where(frame.index > 0)))


def test_standardised_dummies_give_scikit_learns_classifier(packings):
    _, X, y = dummies()
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    model = pcdm.PCDMLogisticRegression(tol=1e-10).fit(X, y > 0)
    peer = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(X, y > 0)
    assert packings[0][0].nnz <= 5 * len(X)
    np.testing.assert_allclose(model.decision_function(X), peer.decision_function(X), atol=1e-4)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
@pytest.mark.parametrize("rows", [slice(5, 6), slice(None)])
def test_bad_entries_are_refused_and_x_is_kept(bad, rows, packings):
    _, X, y = dummies()
    X[rows, 3] = bad
    before = X.copy()
    with pytest.raises(ValueError, match="Input X"):
        pcdm.PCDMLasso().fit(X, y)
    assert sp.issparse(packings[0][0])
    np.testing.assert_array_equal(X, before)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
def test_an_svm_keeps_the_level_of_a_time_column(loss, packings):
    frame, X, y = dummies()
    model = pcdm.PCDMDualSVM(loss=loss).fit(frame, y > 0)
    assert model.certified_ and packings[0][1] is None
    assert objective(model, X, y > 0) == pytest.approx(model.objective_)


def test_a_lazy_frame_is_computed_first(packings):
    frame, _, y = dummies()
    lazy = pytest.importorskip("dask.dataframe").from_pandas(frame.astype(float), npartitions=2)
    one, other = (pcdm.PCDMLeastSquares(1.0).fit(X, y) for X in (lazy, frame))
    assert len(packings) == 2
    np.testing.assert_allclose(one.coef_, other.coef_, atol=1e-9)


def test_named_steps_and_full_arrays_stay_dense(packings):
    _, X, y = dummies()
    pcdm.PCDMLasso(10.0, tau=4).fit(X, y)
    assert not packings
    pcdm.PCDMLasso(10.0).fit(X + np.random.default_rng(0).random(X.shape), y)
    assert packings == [None]
