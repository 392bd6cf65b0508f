"""Least squares under a penalty on groups, from one Gram matrix, against other solvers."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from sklearn import linear_model
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

import pcdm_learn as pcdm

from .. import glm_reference
from ..models.test_certificates import fit_and_check
from ..reference import assert_same_model, make, make_data
from .test_collinear import random_walks

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
SCATTERED = [[7, 0], [1, 6, 3], [5], [2, 4]]
LABELS = [2, 0, 1, 2, 0, 3, 1, 3]
GROUPED = ["group lasso", "sparse group", "multi-task"]


@given(st.data())
def test_every_gap_is_true_and_the_last_closes(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    kind, model = pick(
        ("real", pcdm.PCDMGroupLasso(SCATTERED, group_weights=[1, 3, 0.5, 1])),
        ("real", pcdm.PCDMGroupLasso(SCATTERED, group_weights=[0, 1, 0, 2])),
        ("real", pcdm.PCDMGroupLasso(3, l1_ratio=1.0)),
        ("real", pcdm.PCDMGroupLasso(3, l1_ratio=0.4)),
        ("real", pcdm.PCDMGroupLasso(SCATTERED, l1_ratio=0.2, positive=True)),
        ("tasks", pcdm.PCDMMultiTaskLasso()),
        ("real", pcdm.PCDMGLM(l1_ratio=0.3, family="gaussian", feature_groups=LABELS)),
    )
    X, y = make_data(kind, pick(7, 60), 6, seed=pick(0, 1, 2))
    X = np.column_stack([X + pick(0, 8), X[:, 0], np.full(len(X), pick(0, 1))])
    model.set_params(alpha=pick(0.003, 0.1, 30), fit_intercept=pick(True, False), tol=1e-7)
    weights, best = pick(None, np.arange(len(X)) % 3), None
    if isinstance(model, pcdm.PCDMGLM):
        model.set_params(standardize=pick(False, True), bounds=pick(None, (-0.2, 0.5)))
        best = glm_reference.optimum(clone(model).fit(X, y), X, y, weights)
    stored = pick(np.asarray, np.asfortranarray, np.float32, sp.csr_array, sp.csc_array)(X)
    best = fit_and_check(model, X, y, weights, stored, best)
    assert model.certified_ and model.objective_ == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("name", GROUPED)
def test_a_small_table_takes_the_route_and_starts_warm(name):
    model, X, y = make(name, tol=1e-8, warm_start=True)
    if name != "multi-task":
        model.set_params(groups=np.arange(9) % 3)
    first = model.fit(X, y).coef_.copy()
    assert model.route_ == "gram" and len(model.v_) == (9 if name == "multi-task" else 3)
    assert model.set_params(tol=1e-4).fit(X, y).n_iter_ == 0
    np.testing.assert_array_equal(model.coef_, first)


@pytest.mark.parametrize("name", GROUPED)
@pytest.mark.parametrize("blocks", [False, True])
def test_collinear_features_of_unlike_scales(name, blocks, request):
    if blocks:
        request.getfixturevalue("by_blocks")
    X, y = random_walks(120, 24)
    y = np.column_stack([y, X[:, 5] - y]) if name == "multi-task" else y
    model = make(name, alpha=1e-3, tol=1e-6)[0]
    best = fit_and_check(model, X * np.logspace(-1, 2, 24), y)
    assert model.certified_ and (model.route_ == "gram") != blocks
    assert model.objective_ == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("check_every", ["auto", 10])
def test_a_multi_task_lasso_with_more_features_in_use_than_samples(check_every):
    X, Y = make_data("tasks", 7, 6)
    X, model = np.column_stack([X + 8, X[:, 0]]), pcdm.PCDMMultiTaskLasso(0.003, tol=1e-7)
    model.set_params(fit_intercept=False, check_every=check_every)
    best = fit_and_check(model, X, Y, np.arange(7) % 3)
    assert model.certified_ and model.objective_ == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("name", GROUPED)
def test_a_fit_that_is_cut_off_has_a_true_gap(name):
    model, X, y = make(name, tol=1e-10, max_iter=1)
    with pytest.warns(ConvergenceWarning):
        fit_and_check(model, X + 3 * X[:, :1], y)
    assert not model.converged_ and model.n_iter_ == 1


def test_a_callback_sees_arrays_for_all_targets():
    (model, X, y), states = make("multi-task"), []
    model.fit(X, y, callback=states.append)
    assert [(state.coef.shape, state.intercept.shape) for state in states] == [((3, 9), (3,))] * 2


def test_several_targets_of_a_group_lasso_are_fitted_apart():
    X, Y = make_data("tasks", 60, 8)
    model = pcdm.PCDMGroupLasso(SCATTERED, 0.1, tol=1e-10)
    apart = [clone(model).fit(X, y).coef_ for y in Y.T]
    np.testing.assert_allclose(model.fit(X, Y).coef_, apart, atol=1e-7)
    assert model.route_ == "gram"


@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
def test_a_path_of_several_targets_is_scikit_learns(l1_ratio):
    X, Y = make_data("tasks")
    options = {"l1_ratio": l1_ratio, "alphas": 20, "tol": 1e-11}
    ours = pcdm.enet_path(X, Y, **options)
    theirs = linear_model.enet_path(X, Y, **options)
    np.testing.assert_allclose(ours[0], theirs[0])
    np.testing.assert_allclose(ours[1], theirs[1], atol=1e-5)


def test_groups_without_a_norm_are_ridge_or_least_squares():
    X, Y = make_data("tasks")
    coefs = pcdm.enet_path(X, Y, l1_ratio=0, alphas=[0.1], tol=1e-12)[1][..., 0]
    ridge = linear_model.Ridge(0.1 * len(X), fit_intercept=False)
    np.testing.assert_allclose(coefs, ridge.fit(X, Y).coef_, atol=1e-5)
    free = pcdm.PCDMGroupLasso(3, group_weights=[0, 0, 0], tol=1e-12)
    assert_same_model(free.fit(X, Y), linear_model.LinearRegression().fit(X, Y))


def test_a_search_with_a_level_that_one_fold_lacks_is_a_grid_search():
    X, y = make_data("real", 60, 8)
    X[:, 2], alphas = np.arange(60) < 2, [0.5, 0.1, 0.02]
    options = {"family": "gaussian", "l1_ratio": 1.0, "feature_groups": LABELS, "tol": 1e-10}
    ours = pcdm.PCDMGLMCV(alphas=alphas, cv=3, **options).fit(sp.csr_array(X), y)
    plain = pcdm.PCDMGLM(accelerate=False, max_iter=10_000, **options)
    grid = GridSearchCV(plain, {"alpha": alphas}, cv=3, scoring="neg_mean_squared_error").fit(X, y)
    errors = -grid.cv_results_["mean_test_score"]
    np.testing.assert_allclose(ours.deviance_path_.mean(axis=1), errors, rtol=1e-6)
    assert_same_model(ours, grid.best_estimator_)
    assert ours.route_ == "gram"
