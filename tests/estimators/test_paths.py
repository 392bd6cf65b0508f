"""Paths and cross-validation, against scikit-learn's."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn import linear_model as linear
from sklearn.datasets import load_diabetes
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold

import pcdm_learn as pcdm

from ..reference import assert_same_model, make_data, objective

TIGHT = {"tol": 1e-13, "max_iter": 1_000_000}
STEPS = [{}, {"tau": 3, "max_iter": 100_000}, {"accelerate": False, "max_iter": 100_000}]


@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize("shape", [(200, 9), (30, 400)])
@pytest.mark.parametrize(
    ("kind", "options"),
    [("real", {"l1_ratio": 1}), ("real", {"positive": True}), ("tasks", {"l1_ratio": 0.9})],
)
def test_paths_equal_scikit_learns(kind, options, shape, steps):
    (X, y), options = make_data(kind, *shape), options | {"alphas": 12, "eps": 0.05}
    alphas, coefs, gaps = pcdm.enet_path(
        sp.csr_array(X), y, tol=1e-10, random_state=0, **options, **steps
    )
    expected = linear.enet_path(X, y, **options, **TIGHT)
    np.testing.assert_allclose(alphas, expected[0])
    np.testing.assert_allclose(coefs, expected[1], atol=1e-4)
    assert gaps.shape == alphas.shape and gaps.max() <= 1e-10 * np.sum(y**2) / (2 * len(y))


@pytest.mark.parametrize("shape", [(200, 9), (60, 400)])
@pytest.mark.parametrize("unpenalised", [False, True])
def test_each_gap_on_a_path_bounds_its_error(shape, unpenalised):
    X, y = make_data("real", *shape)
    weights, states = np.arange(len(y)) % 3, []
    factors = np.where(np.arange(shape[1]) < 2, 1.0 - unpenalised, 2.0)
    alphas, coefs, gaps, epochs, intercepts = pcdm.lasso_path(
        X,
        y,
        alphas=15,
        eps=0.02,
        fit_intercept=True,
        sample_weight=weights,
        penalty_weights=factors,
        tol=1e-3,
        return_n_iter=True,
        return_intercept=True,
        callback=states.append,
        random_state=0,
    )
    assert np.abs(coefs[2:, 0]).max() < 1e-2 and coefs[:, 1].any() and len(epochs) == 15
    exact = [
        pcdm.PCDMLasso(a, penalty_weights=factors, tol=1e-12).fit(X, y, weights) for a in alphas
    ]
    for state in states:
        model = exact[state.problem]
        true = objective(model, X, y, weights, state.coef, state.intercept)
        assert (
            state.objective == pytest.approx(true)
            and true - model.objective_ <= state.dual_gap + 1e-12
        )
    for model, *found, gap in zip(exact, coefs.T, intercepts, gaps, strict=True):
        assert objective(model, X, y, weights, *found) - model.objective_ <= gap + 1e-12


def test_path_arguments():
    X, y = make_data("real")
    alphas, coefs, _ = pcdm.lasso_path(
        X, y, alphas=[0.01, 0.5, 0, 0.5], precompute=False, tol=1e-10
    )
    assert alphas.tolist() == [0.5, 0.5, 0.01, 0]
    np.testing.assert_allclose(coefs[:, -1], np.linalg.lstsq(X, y, rcond=None)[0], atol=1e-6)
    assert pcdm.lasso_path(X, y, alphas=[0.01], coef_init=coefs[:, 2], return_n_iter=True)[3] == [0]
    assert len(pcdm.lasso_path(X, y, n_alphas=7)[0]) == 7
    assert len(pcdm.lasso_path(X, y, callback=lambda state: state.problem == 4)[0]) == 5
    with pytest.raises(TypeError, match=r"Unexpected arguments \['taus'\]"):
        pcdm.lasso_path(X, y, taus=3)
    with pytest.raises(ValueError, match="give the alphas"):
        pcdm.enet_path(X, y, l1_ratio=0)


@pytest.mark.parametrize("layout", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("data", [load_diabetes(return_X_y=True), make_data("real", 60, 150)])
@pytest.mark.parametrize(
    ("ours", "theirs", "options"),
    [
        (pcdm.PCDMLassoCV, linear.LassoCV, {}),
        (pcdm.PCDMElasticNetCV, linear.ElasticNetCV, {"l1_ratio": [0.5, 0.9]}),
    ],
)
def test_cross_validation_picks_what_scikit_learn_picks(ours, theirs, options, data, layout):
    (X, y), options = (
        data,
        options | {"alphas": 25, "eps": 0.01, "cv": KFold(4, shuffle=True, random_state=0)},
    )
    weights = np.linspace(0.5, 2, len(y))
    twin = theirs(**options, **TIGHT).fit(X, y, weights)
    assert ours(random_state=0, **options).fit(layout(X), y, weights).alpha_ == pytest.approx(
        twin.alpha_
    )
    model = ours(tol=1e-11, random_state=0, **options).fit(layout(X), y, weights)
    np.testing.assert_allclose(model.alphas_, twin.alphas_)
    np.testing.assert_allclose(model.mse_path_, twin.mse_path_, rtol=1e-4)
    assert_same_model(model, twin, 1e-4)


@pytest.mark.parametrize("kind", ["binary", "classes"])
def test_logistic_cross_validation_equals_a_grid_search(kind):
    (X, y), groups = make_data(kind, 90), np.arange(90) % 7
    common = {"cv": GroupKFold(3), "scoring": "neg_log_loss"}
    grid = {"C": [3, 0.03, 0.3], "l1_ratio": [0, 1]}
    model = pcdm.PCDMLogisticRegressionCV(Cs=grid["C"], l1_ratios=[0, 1], tol=1e-11, **common)
    model.fit(X, y, groups=groups)
    search = GridSearchCV(pcdm.PCDMLogisticRegression(tol=1e-11), grid, **common).fit(
        X, y, groups=groups
    )
    assert {"C": model.C_, "l1_ratio": model.l1_ratio_} == search.best_params_
    np.testing.assert_allclose(
        model.scores_.mean(axis=0).T.ravel(), search.cv_results_["mean_test_score"], atol=1e-5
    )
    assert_same_model(model, search.best_estimator_, 1e-4)
    train, _ = next(common["cv"].split(X, y, groups))
    fold = linear.LogisticRegression(C=0.03, **TIGHT).fit(X[train], y[train])
    np.testing.assert_allclose(
        model.coefs_paths_[0, 0, 1], np.column_stack([fold.coef_, fold.intercept_]), atol=1e-5
    )


def test_the_one_standard_error_rule():
    X, y = load_diabetes(return_X_y=True)
    model = pcdm.PCDMLassoCV(one_standard_error=True, random_state=0).fit(X, y)
    means = model.mse_path_.mean(axis=1)
    limit = means.min() + model.mse_path_[means.argmin()].std(ddof=1) / np.sqrt(5)
    assert model.alpha_ == model.alphas_[means <= limit].max() > model.alphas_[means.argmin()]
    common = {"scoring": "neg_log_loss", "Cs": 30, "random_state": 0}
    cautious, best = (
        pcdm.PCDMLogisticRegressionCV(one_standard_error=rule, **common) for rule in (True, False)
    )
    assert cautious.fit(X, y > 140).C_ < best.fit(X, y > 140).C_


def test_cv_errors_name_their_cause():
    X, y = make_data("binary")
    with pytest.raises(ValueError, match="sample_weight of a fold is zero"):
        pcdm.PCDMLogisticRegressionCV(cv=KFold(2)).fit(X, y, np.arange(48) >= 24)
    with pytest.raises(ValueError, match="scoring"):
        pcdm.PCDMLogisticRegressionCV(scoring=["accuracy"]).fit(X, y)
    with pytest.raises(ValueError, match="a positive int, or a list"):
        pcdm.PCDMLassoCV(alphas=None).fit(X, y)
