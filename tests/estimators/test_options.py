"""Penalty weights, bounds, standardising, groups and offsets, on every model that takes them."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear
from sklearn.base import clone
from sklearn.linear_model import ElasticNet
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import pcdm_learn as pcdm

from ..glm_reference import FAMILIES, assert_optimal, draw, objective, optimum

KINDS = [*FAMILIES, "binary", "classes", "elastic net", "least squares"]


def model_of(kind, alpha, **options):
    if kind in FAMILIES:
        return pcdm.PCDMGLM(alpha, family=kind, **options)
    if kind == "elastic net":
        return pcdm.PCDMElasticNet(alpha, **options)
    if kind == "least squares":
        return pcdm.PCDMLeastSquares(10 * alpha, **options)
    return pcdm.PCDMLogisticRegression(1 / (60 * alpha or 0.1), **options)


def peak_of(model, X, y):
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def any_case(kind, seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    rows, count = pick((60, 7), (120, 12), (25, 30))
    X, y, offset = draw(kind, rows, count, seed)
    mixed = random.choice([-np.inf, -0.05, 0, 0.03], count), random.choice([np.inf, 0.03], count)
    bounds = pick(None, (0, np.inf), (-0.1, 0.2), (-1e300, 1e12), (0.02, 1), mixed)
    options = {"bounds": bounds, "fit_intercept": pick(True, True, False), "random_state": 0}
    if kind != "least squares":
        factors = random.choice([0.5, 1, 3], count)
        factors[0] = pick(0, 1)
        factors[1] = np.inf if bounds is None or np.max(bounds[0]) <= 0 else 1
        options |= {"penalty_weights": pick(None, factors.tolist()), "l1_ratio": pick(0, 0.5, 1)}
        options["standardize"] = pick(True, False)
    if kind not in ("least squares", "elastic net"):
        options["feature_groups"] = pick(None, random.integers(0, 4, count).tolist())
    options |= pick({}, {}, {}, {"tau": 3, "eso": "fr", "max_iter": 10_000})
    model = model_of(kind, pick(0.3, 0.03, 0.03 * (rows < count)), **options)
    offset = None if " " in kind else pick(None, offset)
    weights, form = (
        pick(None, 1 + np.arange(rows) % 3.0),
        pick(np.array, sp.csr_array, sp.csc_array),
    )
    return model, form(X), (X, y, weights, offset)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(k, marks=pytest.mark.slow) for k in range(2, 6))]
)
@pytest.mark.parametrize("kind", KINDS)
def test_any_combination_agrees_with_a_convex_solver(kind, seed):
    model, matrix, (X, y, weights, offset) = any_case(kind, 100 * KINDS.index(kind) + seed)
    model.fit(matrix, y, weights, **{} if offset is None else {"offset": offset})
    assert_optimal(model, X, y, weights, offset)


@given(st.sampled_from(KINDS), st.integers(0, 10_000))
def test_every_gap_on_the_way_is_true(kind, seed):
    model, matrix, (X, y, weights, offset) = any_case(kind, seed)
    model.fit(matrix, y, weights, **{} if offset is None else {"offset": offset})
    lower_bounds = model.history_["objective"] - model.history_["dual_gap"]
    assert lower_bounds.max() <= objective(model, X, y, weights, offset) * (1 + 1e-11)


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_standardising_equals_a_scaler(fit_intercept, form):
    X, y, _ = draw("gaussian")
    X, weights = np.c_[X * np.geomspace(1e-4, 1e4, 7), np.zeros(60)], np.arange(60) % 4 * 1.0
    X[:, 0] += 1e3 * fit_intercept
    X[:, -1] = np.where(weights, 0.1, 5.0)  # constant where it counts
    scaler = StandardScaler(with_mean=fit_intercept).fit(X, sample_weight=weights)
    options = {"alpha": 0.05, "fit_intercept": fit_intercept, "tol": 1e-12}
    twin = ElasticNet(max_iter=100_000, **options).fit(scaler.transform(X), y, weights)
    model = pcdm.PCDMElasticNet(standardize=True, **options).fit(form(X), y, weights)
    np.testing.assert_allclose(model.coef_ * scaler.scale_, twin.coef_, atol=1e-5)


@pytest.mark.parametrize("form", [np.asfortranarray, sp.csc_array])
def test_standardising_copies_nothing(form):
    X, y, _ = draw("poisson", 2000, 1000, density=0.5)
    X, model = form(X), pcdm.PCDMGLM(0.3, 1, standardize=True, n_jobs=1)
    assert peak_of(model, X, y) < 8 * X.size / 3 and model.coef_.any()


@pytest.mark.parametrize("options", [{"tau": 4}, {"feature_groups": np.arange(1000) % 200}])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_groups_and_named_steps_share_the_copy_that_changes_the_layout(form, options):
    X, y, _ = draw("poisson", 2000, 1000, density=0.5)
    X, model = form(X), pcdm.PCDMGLM(0.3, 1, n_jobs=1, **options)
    assert peak_of(model, X, y) < 1.5 * X.size * (12 if sp.issparse(X) else 8) and model.coef_.any()


def test_each_fold_is_standardised_by_itself():
    (X, y, _), cv = draw("gaussian"), KFold(3)
    X[:20, 0] *= 30
    search = pcdm.PCDMLassoCV(alphas=[0.2], cv=cv, standardize=True, tol=1e-10).fit(X, y)
    pipeline = make_pipeline(StandardScaler(), ElasticNet(0.2, l1_ratio=1, tol=1e-12))
    errors = -cross_val_score(pipeline, X, y, cv=cv, scoring="neg_mean_squared_error")
    np.testing.assert_allclose(search.mse_path_[0], errors, rtol=1e-6)


@pytest.mark.parametrize("scoring", ["neg_log_loss", "neg_brier_score"])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_a_logistic_search_splits_its_offset_and_keeps_its_options(form, scoring):
    (X, y, offset), cv = draw("binary"), KFold(3)
    options = {"standardize": True, "feature_groups": 2, "bounds": (-0.3, 0.3), "tol": 1e-11}
    search = pcdm.PCDMLogisticRegressionCV(Cs=[0.1, 1], l1_ratios=1, cv=cv, scoring=scoring)
    search.set_params(**options).fit(form(X), y, offset=offset)
    model, (train, test) = pcdm.PCDMLogisticRegression(1, 1, **options), next(cv.split(X))
    chances = model.fit(X[train], y[train], offset=offset[train]).predict_proba(
        X[test], offset[test]
    )
    brier = np.mean((chances[:, 1] - y[test]) ** 2)
    expected = brier if "brier" in scoring else log_loss(y[test], chances)
    assert -search.scores_[0, 0, 1] == pytest.approx(expected, rel=1e-5)
    model.set_params(C=search.C_).fit(X, y, offset=offset)
    np.testing.assert_allclose(search.coef_, model.coef_, atol=1e-6)


@pytest.mark.parametrize("shape", [(60, 7), (4000, 30), (100, 1200)])
def test_a_logistic_offset_moves_the_odds(shape):
    X, y, offset = draw("binary", *shape)
    model = pcdm.PCDMLogisticRegression(0.01, tol=1e-9).fit(X, y, offset=offset + 900)
    assert model.objective_ == pytest.approx(objective(model, X, y, None, offset + 900))
    plain = clone(model).set_params(tau=2).fit(X, y, offset=offset)
    assert model.objective_ == pytest.approx(plain.objective_, rel=2e-9)
    scores = model.decision_function(X, offset + 900)
    np.testing.assert_allclose(scores, plain.decision_function(X) + offset, atol=1e-3)
    assert model.score(X, y, offset=offset + 900) == np.mean((scores > 0) == y)


def test_a_series_is_matched_to_the_columns_by_name():
    (X, y, _), names = draw("poisson"), list("abcdefg")
    weights, upper, groups = [0, 1, 9, 1, 1, 2, 1], np.linspace(0.01, 0.5, 7), list("xxyzzyw")

    def options(form):
        given = {"penalty_weights": form(weights), "feature_groups": form(groups)}
        return given | {"bounds": (-1, form(upper)), "l1_ratio": 1, "random_state": 0}

    labelled = options(lambda values: pd.Series(values, names)[::-1])
    frame, expected = pd.DataFrame(X, columns=names), pcdm.PCDMGLM(0.03, **options(list)).fit(X, y)
    np.testing.assert_allclose(pcdm.PCDMGLM(0.03, **labelled).fit(frame, y).coef_, expected.coef_)
    path = pcdm.glm_path(frame, y, alphas=[0.03], fit_intercept=True, **labelled)[1]
    np.testing.assert_allclose(path[:, 0], expected.coef_, atol=1e-4)


def test_an_offset_needs_two_classes():
    X, y, _ = draw("classes")
    model = pcdm.PCDMLogisticRegression().fit(X, y)
    for call in (lambda: model.fit(X, y, offset=1.0), lambda: model.predict_proba(X, 1.0)):
        with pytest.raises(ValueError, match="needs two classes, but there are 3"):
            call()


@pytest.mark.parametrize("bounds", [(-0.1, 0.2), (0.1, 1e9), (-1e300, 1e300), (0.1, 0.1 + 1e-9)])
def test_bounded_least_squares(bounds):
    X, y, _ = draw("gaussian")
    model = pcdm.PCDMLeastSquares(bounds=bounds, fit_intercept=False, tol=1e-12).fit(
        X, np.c_[y, -y]
    )
    for coef, target in zip(model.coef_, (y, -y), strict=True):
        np.testing.assert_allclose(coef, lsq_linear(X, target, bounds, "bvls").x, atol=1e-5)
    assert model.certified_


@pytest.mark.parametrize("bounds", [(-0.1, 0.2), (0.05, None)])
def test_a_path_keeps_its_bounds(bounds):
    X, y, _ = draw("gaussian")
    options = {"bounds": bounds, "standardize": True, "tol": 1e-10}
    alphas, coefs, _ = pcdm.lasso_path(X, y, alphas=5, **options)
    np.testing.assert_allclose(coefs[:, 0], max(bounds[0], 0), atol=1e-9)
    model = pcdm.PCDMLasso(alphas[3], fit_intercept=False, **options).fit(X, y)
    np.testing.assert_allclose(coefs[:, 3], model.coef_, atol=1e-6)
    tasks = pcdm.lasso_path(X, np.c_[y, y], alphas=alphas * 2**0.5, **options)[1]
    np.testing.assert_allclose(tasks, [coefs, coefs], atol=1e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("kind", ["poisson", "tweedie", "gaussian", "binary", "classes"])
def test_groups_of_rare_levels_and_of_unlike_units_converge_soon(kind, standardize):
    (X, y, _), random = draw(kind, 400), np.random.default_rng(0)
    levels = np.eye(40)[(40 * random.random(400) ** 4).astype(int)]
    X = np.c_[X * np.geomspace(1e-2, 1e4, 7), 2000 + random.integers(0, 9, 400), levels]
    groups = [0, 1, 2, 0, 1, 2, 0, 1] + [3] * 40
    model = model_of(kind, 1e-3, l1_ratio=1, feature_groups=groups, standardize=standardize)
    model.set_params(random_state=0).fit(X, y)
    assert model.certified_ and model.n_iter_ < 150
    assert model.objective_ == pytest.approx(objective(model, X, y), rel=1e-9)


def test_a_subclass_may_compute_an_option_and_use_the_names_of_others():
    class Own(pcdm.PCDMLasso):
        positive = property(lambda self: True, lambda self, value: None)
        feature_groups = "of its own"

    X, y, _ = draw("gaussian")
    expected = pcdm.PCDMLasso(0.01, positive=True).fit(X, y)
    np.testing.assert_array_equal(Own(0.01).fit(X, y).coef_, expected.coef_)


def test_many_grouped_classes_need_no_whole_hessian(monkeypatch):
    monkeypatch.setattr(pcdm._prices, "LARGEST_CLASS_HESSIAN", 10)
    monkeypatch.setattr(pcdm._prices, "GROUP_MODELS", 0)
    X, y, _ = draw("classes")
    model = pcdm.PCDMLogisticRegression(0.3, 1, feature_groups=[0, 1, 0, 1, 2, 2, 2]).fit(X, y)
    assert model.route_ == "pcdm on local models"
    assert model.objective_ == pytest.approx(optimum(model, X, y), rel=2e-6)


def test_a_fit_that_falls_short_stays_within_bounds_that_exclude_zero():
    X, y, _ = draw("gaussian")
    model = pcdm.PCDMLasso(bounds=(2, 3), accelerate=False, tol=0, max_iter=1).fit(X, y)
    assert model.coef_.min() >= 2 and model.objective_ == pytest.approx(objective(model, X, y))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (1, 0)}, "lower <= upper"),
        ({"bounds": (0, np.r_[1, 1, -1, 1, 1, 1, 1])}, "feature 2 do not"),
        ({"bounds": (np.nan, 1)}, "no NaN"),
        ({"bounds": (np.inf, np.inf)}, "finite number between"),
        ({"bounds": (0, [1, 2])}, r"shape \(7,\)"),
        ({"bounds": (0, 1, 2)}, "a pair"),
        ({"bounds": 1}, "a pair"),
        ({"bounds": (1, 2), "penalty_weights": [np.inf] * 7}, "bounds exclude"),
        ({"penalty_weights": [-1] * 7}, "Negative values in penalty_weights"),
        ({"penalty_weights": {"a": 0}}, "not a dict"),
        ({"standardize": "yes"}, "True or False"),
        ({"feature_groups": [[0, 1], [1, 2]]}, "feature_groups must hold each feature once"),
        ({"positive": True, "bounds": (-2, -1)}, "contradicts"),
    ],
)
@pytest.mark.parametrize("kind", ["poisson", "binary", "elastic net"])
def test_bad_options(kind, options, message):
    (X, y, _), model = draw(kind), model_of(kind, 0.1)
    before = model.fit(X, y).coef_.copy()
    known = set(options) <= set(model.get_params())
    with pytest.raises(ValueError, match=message if known else "Invalid parameter"):
        model.set_params(**options).fit(X, y)
    np.testing.assert_array_equal(model.coef_, before)
