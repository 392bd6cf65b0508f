"""Fits on worker processes on loopback, against local fits."""

import os
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.model_selection import GridSearchCV

import pcdm_learn as pcdm
import pcdm_learn.dask as remote
from pcdm_learn import _prices as prices
from pcdm_learn.metrics import neg_epochs

from ..estimators.test_inputs import broken, fitted_state, poked
from ..models.test_certificates import fit_and_check
from ..reference import MODELS, make, make_data, objective
from .cluster import connected

ROWS = (5, 0, 30, 1, 12)
NAMES = ["lasso", "elastic net", "ridge", "least squares", "hinge", "squared hinge"]


@pytest.fixture(scope="module")
def client():
    yield from connected(n_workers=3, threads_per_worker=1)


@pytest.fixture
def on_cluster(client):
    with client.as_current(), dask.config.set(scheduler=client):
        yield client


def chunked(X, layout=np.asarray, rows=ROWS):
    ends = np.cumsum(rows)
    parts = [layout(X[end - count : end]) for count, end in zip(rows, ends, strict=True)]
    return stacked(parts)


def stacked(parts):
    name = f"chunk-{os.urandom(8).hex()}"
    graph = {(name, number, 0): part for number, part in enumerate(parts)}
    chunks = tuple(part.shape[0] for part in parts), parts[0].shape[1:]
    return da.Array(graph, name, chunks, meta=np.empty((0, 0)))


def twins(name, **options):
    """Both estimators, and data sorted by y, so that most chunks hold one class."""
    local, (X, y) = MODELS[name][0](random_state=0, **options), make_data(MODELS[name][1])
    order = np.argsort(y)
    return getattr(remote, type(local).__name__)(**local.get_params()), local, X[order], y[order]


@pytest.mark.parametrize(
    "name", [*NAMES[:-1], pytest.param("squared hinge", marks=pytest.mark.slow), "multinomial"]
)
def test_on_a_cluster_the_objective_equals_the_local_one(name, on_cluster):
    model, local, X, y = twins(name, tol=1e-2 if "hinge" in name else 1e-8)
    weights = np.where(np.arange(48) < 5, 0, np.arange(48) % 3 + 0.5)  # a chunk without weight
    model.fit(chunked(X, sp.csr_array), da.from_array(y, 7), da.from_array(weights, 20))
    local.fit(X, y, weights)
    assert model.converged_ and model.n_rounds_ >= 2
    assert (
        -local.dual_gap_ - 1e-12 <= model.objective_ - local.objective_ <= model.dual_gap_ + 1e-12
    )
    assert model.objective_ == pytest.approx(
        objective(local, X, y, weights, model.coef_, model.intercept_)
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {"fit_intercept": intercept}) for name in NAMES for intercept in (False, True)),
        ("lasso", {"penalty_weights": [0, 1, 2, 0, 1, 1, 0, 1, 3]}),
        ("lasso", {"penalty_weights": [0, 1, 2, 0, 1, 1, 0, 1, 3], "positive": True}),
        ("lasso", {"tau": 3, "eso": "rt-d", "sampling": "nice"}),
        ("least squares", {"positive": True}),
        ("squared hinge", {"tau": 2, "eso": "fr", "max_iter": 5000}),
    ],
)
def test_without_a_client_every_gap_is_true(name, options):
    model, _, X, y = twins(name, tol=1e-4, warm_start=True, **options)
    fit_and_check(model, X, y, np.arange(48) % 3 + 0.5, chunked(X))
    assert model.converged_ and model.tau_ == options.get("tau", model.tau_)
    cold = model.history_["objective"][0]
    warm = model.fit(chunked(X), y, np.arange(48) % 3 + 0.5).history_["objective"][0]
    assert warm < cold or (name == "least squares" and not model.positive)  # an exact solve


@pytest.mark.parametrize(("intercept", "tau"), [(False, "auto"), (True, "auto"), (True, 1)])
@pytest.mark.parametrize("name", ["lasso", "ridge"])
def test_more_features_than_a_working_set_holds(name, intercept, tau, monkeypatch):
    monkeypatch.setattr(prices, "LARGEST_REMOTE_SET", 3)
    model, _, X, y = twins(name, tol=1e-6, fit_intercept=intercept, warm_start=True, max_iter=5000)
    model.set_params(tau=tau)
    for _ in range(2):
        fit_and_check(model, X, y, np.arange(48) % 3, chunked(X, sp.csr_array))
        assert model.converged_ and np.count_nonzero(model.coef_) > 3
    with pytest.raises(ValueError, match="alpha=0 is limited to 3 features"):
        remote.PCDMLeastSquares().fit(chunked(X), y)


def test_huge_means_repeated_columns_and_several_targets():
    X, y = make_data("tasks")
    X[:, 0], X[:, 1], X[:, 2] = X[:, 0] + 2.0**25, 0.1, 2 * X[:, 3]
    expected = pcdm.PCDMLeastSquares().fit(X, y).coef_
    np.testing.assert_allclose(
        remote.PCDMLeastSquares().fit(chunked(X), y).coef_, expected, atol=1e-6
    )


@pytest.mark.parametrize("name", ["lasso", "logistic"])
def test_a_killed_worker_changes_nothing(name, on_cluster):
    model, _, X, y = twins(name, tol=1e-2)
    expected = model.fit(chunked(X), y).coef_
    killed = []

    def kill_once(state):
        if not killed:
            holder = max(on_cluster.has_what().items(), key=lambda item: len(item[1]))[0]
            killed.append(on_cluster.run(os.getpid, workers=[holder])[holder])
            os.kill(killed[0], signal.SIGKILL)

    np.testing.assert_array_equal(model.fit(chunked(X), y, callback=kill_once).coef_, expected)
    assert killed and model.converged_


def test_local_estimators_under_joblibs_dask_backend(on_cluster):
    model = pcdm.PCDMLasso(0.05, accelerate=False, random_state=0)
    search = GridSearchCV(model, {"tau": [1, 9]}, scoring=neg_epochs, n_jobs=2, cv=2)
    with joblib.parallel_config(backend="dask", client=on_cluster):
        assert search.fit(*make_data("real")).best_params_ == {"tau": 1}


def test_frames_lazy_predictions_and_pickles(on_cluster):
    X, y = make_data("classes")
    frame, labels = pd.DataFrame(X).add_prefix("x"), pd.Series(np.array(list("abc"))[y])
    lazy = dd.from_pandas(frame, npartitions=3)
    model = remote.PCDMDualSVM(C=0.01, tol=1e-2, random_state=0).fit(
        lazy, dd.from_pandas(labels, npartitions=2)
    )
    loaded = pickle.loads(pickle.dumps(model))
    assert loaded.feature_names_in_.tolist() == list(frame) and b"distributed" not in pickle.dumps(
        model
    )
    for method in ("predict", "decision_function"):
        result = getattr(model, method)(lazy)
        assert isinstance(result, da.Array)
        np.testing.assert_array_equal(result.compute(), getattr(loaded, method)(frame))
    regressor = remote.PCDMLasso(0.05).fit(da.from_array(X, (20, 4)), y)
    np.testing.assert_allclose(
        regressor.predict(chunked(X, sp.csr_array)).compute(), regressor.predict(X)
    )
    assert isinstance(regressor.predict(chunked(X * np.nan)), da.Array)


@pytest.mark.parametrize("name", ["lasso", "hinge"])
def test_bad_chunks_get_the_local_errors(name, on_cluster):
    model, _, X, y = twins(name, tol=0.5)
    state = fitted_state(model.fit(X, y))
    for message, bad in (
        ("X contains NaN", poked(X[24:], np.nan)),
        ("squares overflow", poked(X[24:], 1e200)),
        ("out of range", broken(X[24:], sp.csr_array, "indices", 3, 10**6)),
    ):
        with pytest.raises(ValueError, match=message):
            model.fit(stacked([X[:24], bad]), y)
    with pytest.raises(ValueError, match="inconsistent numbers"):
        model.fit(chunked(X), y[1:])
    assert fitted_state(model) == state


@pytest.mark.parametrize(
    "setting",
    [
        {"accelerate": False},
        {"monotone": "strict"},
        {"eso": np.ones(9)},
        {"sampling": "nonoverlapping"},
    ],
)
def test_what_cannot_apply_is_refused_by_name(setting):
    X, y = make_data("real")
    with pytest.raises(ValueError, match=f"cannot take.*{next(iter(setting))}"):
        remote.PCDMLasso(**setting).fit(chunked(X), y)


@pytest.mark.parametrize("name", ["lasso", "hinge"])
def test_score_and_lazy_predictions_with_unknown_sizes(name):
    local, X, y = make(name, tol=1e-3)
    model = getattr(remote, type(local).__name__)(**local.get_params())
    frame = dd.from_pandas(pd.DataFrame(X), npartitions=2)
    unknown = da.from_array(X, 24)[:, da.ones(9, dtype=bool)]
    for given in (frame, unknown):
        assert model.fit(given, y).score(given, y) == pytest.approx(model.score(X, y))
    lazy, expected = model.predict(unknown), model.predict(X)
    model.coef_ *= 0
    np.testing.assert_allclose(lazy.compute(), expected)
    with pytest.raises(ValueError, match="Dask array or DataFrame"):
        model.fit(dask.delayed(X), y)


def test_overlapping_fits_restore_the_dask_settings():
    key, (X, y) = "distributed.admin.large-graph-warning-threshold", make_data("real")
    before = dask.config.get(key)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda alpha: remote.PCDMLasso(alpha).fit(chunked(X), y), [0.1] * 6))
    assert dask.config.get(key) == before


def test_least_squares_finds_the_least_norm_from_a_warm_start_too():
    X, y = make_data("real")
    model = remote.PCDMLeastSquares(warm_start=True).fit(chunked(X), y)
    X[:, 1] = 8 * X[:, 0]
    expected = np.linalg.lstsq(X - X.mean(axis=0), y - y.mean(), rcond=1e-9)[0]
    np.testing.assert_allclose(model.fit(chunked(X), y).coef_, expected, atol=1e-9)
