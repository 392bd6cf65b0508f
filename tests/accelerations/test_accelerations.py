"""Each acceleration, made to run on a small problem, against a convex solver."""

import numpy as np
import pytest
import scipy.sparse as sp

from pcdm_learn import _prices as prices
from pcdm_learn._accelerations.shortcuts import SHORTCUTS
from pcdm_learn._accelerations.working_sets import TunedWorkingSets

from ..models.test_certificates import fit_and_check
from ..reference import MODELS, make, make_data

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
SUITS = {
    "GroupNewton": ("sparse group", {}),
    "RowSpaceStep": ("hinge", {}),
    "CompactCopy": ("hinge", {}),
    "ScaledGramSolve": ("huber", {"feature_groups": [0, 1, 2] * 3}),
}


@pytest.mark.usefixtures("by_blocks")
@pytest.mark.parametrize("shortcut", SHORTCUTS, ids=lambda shortcut: shortcut.__name__)
def test_each_shortcut_alone_reaches_the_optimum(shortcut, monkeypatch):
    name, options = SUITS.get(shortcut.__name__, ("lasso", {}))
    taken, advance = [], shortcut.advance
    monkeypatch.setattr(TunedWorkingSets, "shortcuts", [shortcut])
    monkeypatch.setattr(shortcut, "advance", lambda *given: taken.append(advance(*given)))
    for price in ("SMALL_PASS", "COMPACT_COLUMNS", "BATCH_WORK"):
        monkeypatch.setattr(prices, price, 1)
    X, y = make_data(MODELS[name][1], 300, 9)
    model = make(name, tol=1e-7, max_iter=50_000, **options)[0]
    best = fit_and_check(model, X + 2 * X[:, :1], y)
    assert taken and model.objective_ == pytest.approx(best, rel=1e-6)


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("name", ["logistic", "multinomial"])
def test_the_dual_of_logistic_regression(name, intercept, monkeypatch):
    monkeypatch.setattr(prices, "SMOOTH_DUAL_FEATURES", 0)
    monkeypatch.setattr(prices, "SMALL_HESSIAN", 0)
    model, X, y = make(
        name, l1_ratio=0, fit_intercept=intercept, tol=1e-9, n_jobs=2, warm_start=True
    )
    for C in (0.8, 2.0):
        best = fit_and_check(model.set_params(C=C), X, y, np.arange(len(y)) % 3, sp.csr_array(X))
        assert model.route_ == "dual passes" and model.objective_ == pytest.approx(best, rel=1e-8)


@pytest.mark.usefixtures("by_blocks")
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
def test_multinomial_class_by_class(l1_ratio, intercept, monkeypatch):
    monkeypatch.setattr(prices, "LARGEST_CLASS_HESSIAN", 0)
    model, X, y = make("multinomial", l1_ratio=l1_ratio, fit_intercept=intercept, tol=1e-9)
    best = fit_and_check(model, X, y, np.arange(len(y)) % 3, sp.csr_array(X))
    assert model.objective_ == pytest.approx(best, rel=1e-8)


def test_a_tiny_ill_conditioned_group_lasso_converges_within_max_iter():
    X, y = make_data("real", 9, 9, 0.1, 42)
    model = make("sparse group", alpha=0.0024, fit_intercept=False, tol=1e-7)[0]
    best = fit_and_check(model, X + 4, y)
    assert model.converged_ and model.objective_ == pytest.approx(best, rel=1e-6)
