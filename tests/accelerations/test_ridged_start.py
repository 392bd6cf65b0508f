"""Several classes with flat columns: a start on a table, and a gap from conjugate gradients."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import make_classification
from sklearn.exceptions import ConvergenceWarning

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._accelerations.class_model import ClassModel
from pcdm_learn._models.margin import MarginProblem
from pcdm_learn._models.margin_hessian import SoftmaxHessian

from ..models.test_certificates import fit_and_check
from ..reference import make_data

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
FREE = [0, 1, 1, 0, 1, 1]


@pytest.mark.parametrize("stored", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(
    "penalty",
    [
        {"penalty_weights": [0] * 6},
        {"penalty_weights": FREE},
        {"penalty_weights": FREE, "l1_ratio": 1.0},
    ],
    ids=["none", "l2", "l1"],
)
def test_the_trace_of_a_penalty_shows_in_no_result(penalty, intercept, stored, monkeypatch):
    monkeypatch.setattr(prices, "TRACE_RIDGE", 1.0)
    X, y = make_data("classes", 200, 6)
    model = pcdm.PCDMLogisticRegression(fit_intercept=intercept, tol=1e-9, **penalty)
    best = fit_and_check(model, X, y, np.arange(200) % 3, stored(X))
    assert model.route_ == "quasi-newton + multinomial newton" and model.certified_
    assert model.objective_ == pytest.approx(best, rel=1e-8)


def test_a_warm_start_at_the_solution_stays_there():
    X, y = make_data("classes", 200, 6)
    model = pcdm.PCDMLogisticRegression(np.inf, warm_start=True).fit(X, y)
    assert model.fit(X, y).n_iter_ == 0 and model.route_ == "multinomial newton"


def test_separable_classes_are_noticed_at_once():
    X, y = np.eye(4)[np.arange(80) % 4], np.arange(80) % 4
    with pytest.warns(ConvergenceWarning, match="separa"):
        model = pcdm.PCDMLogisticRegression(np.inf).fit(X, y)
    assert model.n_iter_ < 5 and model.score(X, y) == 1


def test_dependent_features_are_certified_without_a_factor_of_all_classes(monkeypatch):
    X, y = make_classification(
        2000, 30, n_informative=10, n_redundant=10, n_classes=6, class_sep=0.5, random_state=0
    )
    exact = pcdm.PCDMLogisticRegression(np.inf, tol=1e-10).fit(X, y)
    products, times = [], SoftmaxHessian.times
    monkeypatch.setattr(SoftmaxHessian, "times", lambda *a: products.append(1) or times(*a))
    monkeypatch.setattr(MarginProblem, "projection_cost", lambda *_: np.inf)
    model = pcdm.PCDMLogisticRegression(np.inf, tol=1e-8).fit(X, y)
    assert model.certified_ and 0 < len(products) < 60 and np.abs(model.coef_).max() < 10
    assert model.objective_ - exact.objective_ + exact.dual_gap_ >= -1e-9
    assert model.objective_ - exact.objective_ <= model.dual_gap_ + 1e-9


@pytest.mark.usefixtures("by_blocks")
def test_a_cycle_that_overflows_is_only_a_failed_step(monkeypatch):
    factors, look = iter([1e200]), ClassModel.look
    monkeypatch.setattr(prices, "LARGEST_CLASS_HESSIAN", 0)
    monkeypatch.setattr(ClassModel, "look", lambda model: look(model) * next(factors, 1.0))
    model = pcdm.PCDMLogisticRegression(1.0, 0.5)
    best = fit_and_check(model, *make_data("classes"))
    assert model.objective_ == pytest.approx(best, rel=1e-5) and next(factors, None) is None


@pytest.mark.parametrize("hindrance", [("MOST_STALLS", -1), ("TRACE_RIDGE", 1e-300)])
def test_a_start_that_cannot_finish_hands_over_in_time(hindrance, monkeypatch):
    monkeypatch.setattr(prices, *hindrance)
    model = pcdm.PCDMLogisticRegression(np.inf, max_iter=12).fit(*make_data("classes", 200, 6))
    assert model.certified_ and model.route_ == "quasi-newton + multinomial newton"
