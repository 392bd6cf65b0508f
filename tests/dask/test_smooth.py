"""Logistic regression and generalised linear models on chunks, against a convex solver."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning

import pcdm_learn as pcdm
import pcdm_learn.dask as remote
from pcdm_learn import _prices as prices

from ..estimators.test_inputs import fitted_state
from ..glm_reference import FAMILIES, assert_optimal, draw, objective
from .test_fits import chunked

ROWS = (5, 30, 13)
WEIGHTS = np.where(np.arange(48) < 5, 0, np.arange(48) % 3 + 0.5)  # a chunk without weight
FACTORS, GROUPS = [0, 1, 2, np.inf, 1, 0.5, 1], [0, 1, 0, 2, 1, 2, 0]
BOUNDS = [0.05, -1, 0, -9, -np.inf, 0, 0], 0.3
OPTIONS = {
    "ridge": {},
    "lasso": {"l1_ratio": 1.0, "fit_intercept": False},
    "weighted": {"l1_ratio": 0.5, "penalty_weights": FACTORS, "standardize": True},
    "grouped": {"l1_ratio": 0.8, "feature_groups": GROUPS, "bounds": BOUNDS, "standardize": True},
    "named": {"l1_ratio": 0.3, "tau": 3, "eso": "rt-d"},
}


@pytest.fixture(autouse=True)
def in_one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def model_of(family, module=remote, **options):
    if family in FAMILIES:
        return module.PCDMGLM(**{"alpha": 0.05, "family": family, "random_state": 0} | options)
    return module.PCDMLogisticRegression(random_state=0, **options)


@pytest.mark.parametrize(
    ("family", "name", "sketched"),
    [
        *((family, "weighted", False) for family in FAMILIES),
        *(("classes", name, sketched) for name in OPTIONS for sketched in (False, True)),
        ("binary", "lasso", False),
        ("binary", "weighted", True),
        ("gaussian", "grouped", False),
        ("gaussian", "ridge", True),
        ("poisson", "grouped", True),
    ],
)
def test_the_fit_is_optimal_and_every_gap_is_true(family, name, sketched, monkeypatch):
    if sketched:
        monkeypatch.setattr(prices, "LARGEST_REMOTE_SET", 5)
    (X, y, offset), states = draw(family, 48), []
    model = model_of(family, **OPTIONS[name])
    stored = chunked(X, sp.csr_array if sketched else np.asarray, ROWS)
    model.fit(stored, y, WEIGHTS, states.append, offset=offset)
    assert_optimal(model, X, y, WEIGHTS, offset)
    assert model.n_rounds_ < (100 if sketched else 30)
    assert model.tau_ == OPTIONS[name].get("tau", 1)
    assert all(s.objective - s.dual_gap <= model.objective_ * (1 + 1e-12) for s in states)


@pytest.mark.parametrize(
    "model",
    [
        remote.PCDMLasso(0.05, bounds=BOUNDS, standardize=True, penalty_weights=FACTORS, tol=1e-7),
        remote.PCDMLeastSquares(1.0, bounds=BOUNDS),
    ],
)
def test_the_regressors_take_the_shared_options(model):
    X, y, _ = draw("gaussian", 48)
    local = model.local(**model.get_params()).fit(X, y, WEIGHTS)
    assert model.fit(chunked(X, rows=ROWS), y, WEIGHTS).certified_
    np.testing.assert_allclose(model.coef_, local.coef_, atol=1e-5)


@pytest.mark.parametrize("layout", [np.asarray, sp.csc_array])
def test_unscaled_columns_class_weights_and_a_warm_start(layout):
    X, y, _ = draw("classes", 48)
    X[:, 0], X[:, 1], X[:, 2] = 1.7e9 + 1e6 * X[:, 0], 1e-6 * X[:, 1], 3.0
    options = {"class_weight": {0: 3, 1: 1, 2: 0.5}, "standardize": True, "tol": 1e-10}
    local = model_of("classes", pcdm, **options).fit(X, y)
    model = model_of("classes", warm_start=True, **options).fit(chunked(X, layout, ROWS), y)
    np.testing.assert_allclose(model.predict_proba(X), local.predict_proba(X), atol=1e-4)
    assert model.certified_ and model.fit(chunked(X, layout, ROWS), y).n_rounds_ <= 3


@pytest.mark.parametrize("family", ["poisson", "gamma", "huber"])
def test_a_huge_offset_or_a_small_threshold_takes_tens_of_rounds(family):
    X, y, _ = draw(family, 48)
    options, offset = {"alpha": 1e-4, "delta": 1e-3, "max_iter": 45}, 100 * X[:, 4]
    model = model_of(family, **options).fit(chunked(X, rows=ROWS), y, offset=offset)
    local = model_of(family, pcdm, **options | {"max_iter": 1000}).fit(X, y, offset=offset)
    assert model.certified_ and model.objective_ == pytest.approx(local.objective_, rel=2e-6)


@pytest.mark.parametrize("family", ["poisson", "binary"])
def test_an_offset_stays_with_its_rows_through_a_shuffle(family):
    X, y, offset = draw(family, 48)
    table = pd.DataFrame(X).add_prefix("x")
    names, table = list(table), table.assign(y=y, offset=offset, key=np.arange(48) % 5)
    frame = dd.from_pandas(table, npartitions=2).shuffle("key")
    model = model_of(family).fit(frame[names], frame.y, offset=frame.offset)
    assert model.objective_ == pytest.approx(objective(model, X, y, None, offset))
    local = model_of(family, pcdm).fit(table[names], y, offset=offset)
    expected = local.score(table[names], y, offset=offset)
    assert model.score(frame[names], frame.y, offset=frame.offset) == pytest.approx(expected, 1e-3)
    method = "predict" if family == "poisson" else "decision_function"
    found = getattr(model, method)(frame[names], frame.offset).compute()
    expected = getattr(local, method)(table[names], offset)
    np.testing.assert_allclose(np.sort(found), np.sort(expected), atol=1e-2)
    with pytest.raises(ValueError, match="rows of X with those of offset"):
        model.predict(frame[names], offset)


@pytest.mark.parametrize("family", ["gamma", "binary", "classes"])
def test_predictions_on_chunks_equal_those_in_memory(family):
    X, y, offset = draw(family, 48)
    model, local = (model_of(family, module).fit(X, y) for module in (remote, pcdm))
    for name in ("predict", "decision_function", "predict_proba", "predict_log_proba"):
        for given in [None, offset] if hasattr(model, name) else []:
            lazy = None if given is None else da.from_array(given, 20)
            expected = getattr(local, name)(X, given)
            np.testing.assert_allclose(getattr(model, name)(chunked(X), lazy).compute(), expected)
            np.testing.assert_allclose(getattr(model, name)(X, lazy), expected)
    assert model.score(chunked(X), y, WEIGHTS) == pytest.approx(local.score(X, y, WEIGHTS))


def test_bad_input_leaves_the_model_as_it_was():
    X, y, offset = draw("poisson", 48)
    model = model_of("poisson").fit(X := chunked(X, rows=ROWS), y)
    state = fitted_state(model)
    for message, targets, bad in (
        ("offset", y, da.from_array(offset[1:])),
        ("offset", y, da.from_array(offset * np.inf)),
        ("valid range", y - 1, None),
        ("is zero", 0 * y, None),
    ):
        with pytest.raises(ValueError, match=message):
            model.fit(X, targets, offset=bad)
    assert fitted_state(model) == state
    with pytest.raises(ValueError, match="offset needs two classes"):
        model_of("classes").fit(X, y % 3, offset=offset)


def test_a_fit_without_a_solution_names_the_cause():
    X, y, _ = draw("poisson", 48)
    with pytest.warns(ConvergenceWarning, match="separa"):
        assert not model_of("binary", C=np.inf).fit(chunked(X, rows=ROWS), X[:, 0] > 0.1).converged_
    X[:, 4] = (y == 0) & (np.arange(48) % 2 == 0)
    with pytest.warns(ConvergenceWarning, match=r"features \[4\]"):
        assert not model_of("poisson", alpha=0).fit(chunked(X, rows=ROWS), y).converged_


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("shape", [(300, 8), (30, 200)])
def test_the_svm_takes_tens_of_rounds_on_unscaled_or_wide_data(shape, loss, monkeypatch):
    monkeypatch.setattr(prices, "LARGEST_REMOTE_SET", 100)
    X, y, _ = draw("binary", *shape)
    X[:, 0] = 1e3 * X[:, 0] + 5e3
    model = remote.PCDMDualSVM(loss=loss, random_state=0).fit(da.from_array(X, (200, -1)), y)
    assert model.certified_ and model.n_rounds_ < 100 and len(model.v_) == len(y)
    duals, signs = model.dual_coef_[0], 2 * y - 1
    w = np.append(X.T @ (duals * signs), duals @ signs)
    bound = duals.sum() - w @ w / 2 - (duals @ duals / 4 if loss != "hinge" else 0)
    assert bound == pytest.approx(model.objective_ - model.dual_gap_, rel=1e-7)
    assert duals.min() >= 0 and (loss != "hinge" or duals.max() <= 1)
