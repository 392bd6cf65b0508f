"""Smooth losses with flat columns: a start on a table, and the gap that another route finds."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import make_classification
from sklearn.exceptions import ConvergenceWarning

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._accelerations.class_model import ClassModel
from pcdm_learn._data.data import Data
from pcdm_learn._data.features import Features
from pcdm_learn._models import margin
from pcdm_learn._models.margin import MarginProblem
from pcdm_learn._models.margin_hessian import MarginHessian, SoftmaxHessian

from ..glm_reference import optimum
from ..models.test_certificates import fit_and_check
from ..reference import make_data

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
FREE = [0, 1, 1, 0, 1, 1]
Logistic = pcdm.PCDMLogisticRegression
STARTS = {
    "classes": "quasi-newton + multinomial newton",
    "binary": "quasi-newton + newton",
    "counts": "small newton + newton",
}


def unpenalised(kind, **options):
    return pcdm.PCDMGLM(0, **options) if kind == "counts" else Logistic(np.inf, **options)


@pytest.fixture(params=STARTS)
def kind(request, monkeypatch):
    if request.param == "binary":
        monkeypatch.setattr(prices, "SMALL_HESSIAN", 0)
    return request.param


@pytest.mark.parametrize("stored", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(
    "penalty",
    [
        {"penalty_weights": [0] * 6},
        {"penalty_weights": [0] * 6, "bounds": (0, np.inf)},
        {"penalty_weights": FREE},
        {"penalty_weights": FREE, "l1_ratio": 1.0},
    ],
    ids=["none", "positive", "l2", "l1"],
)
def test_the_trace_of_a_penalty_shows_in_no_result(kind, penalty, intercept, stored, monkeypatch):
    monkeypatch.setattr(prices, "TRACE_RIDGE", 1.0)
    X, y = make_data(kind, 200, 6)
    estimator = pcdm.PCDMGLM if kind == "counts" else Logistic
    model = estimator(0.1, fit_intercept=intercept, tol=1e-9, **penalty)
    best = optimum(model.fit(X, y), X, y, weights := np.arange(200) % 3)
    fit_and_check(model, X, y, weights, stored(X), best)
    assert model.route_ == STARTS[kind] and model.certified_
    assert model.objective_ == pytest.approx(best, rel=1e-8)


def test_a_warm_start_at_the_solution_stays_there():
    X, y = make_data("classes", 200, 6)
    model = Logistic(np.inf, warm_start=True).fit(X, y)
    assert model.fit(X, y).n_iter_ == 0 and model.route_ == "multinomial newton"


@pytest.mark.parametrize("n_classes", [2, 4])
def test_separable_classes_are_noticed_at_once(n_classes):
    X, y = np.eye(4)[np.arange(80) % 4], np.arange(80) % n_classes
    with pytest.warns(ConvergenceWarning, match="separa"):
        model = Logistic(np.inf).fit(X, y)
    assert model.n_iter_ < 15 and np.abs(model.coef_).max() < 20 and model.score(X, y) == 1


def test_dependent_features_are_certified_without_a_factor_of_all_classes(monkeypatch):
    X, y = make_classification(
        2000, 30, n_informative=10, n_redundant=10, n_classes=6, class_sep=0.5, random_state=0
    )
    exact = Logistic(np.inf, tol=1e-10).fit(X, y)
    products, times = [], SoftmaxHessian.times
    monkeypatch.setattr(SoftmaxHessian, "times", lambda *a: products.append(1) or times(*a))
    monkeypatch.setattr(MarginProblem, "projection_cost", lambda *_: np.inf)
    model = Logistic(np.inf, tol=1e-8).fit(X, y)
    assert model.certified_ and 0 < len(products) < 60 and np.abs(model.coef_).max() < 10
    assert model.objective_ - exact.objective_ + exact.dual_gap_ >= -1e-9
    assert model.objective_ - exact.objective_ <= model.dual_gap_ + 1e-9


@pytest.mark.usefixtures("by_blocks")
def test_a_cycle_that_overflows_is_only_a_failed_step(monkeypatch):
    factors, look = iter([1e200]), ClassModel.look
    monkeypatch.setattr(prices, "LARGEST_CLASS_HESSIAN", 0)
    monkeypatch.setattr(ClassModel, "look", lambda model: look(model) * next(factors, 1.0))
    model = Logistic(1.0, 0.5)
    best = fit_and_check(model, *make_data("classes"))
    assert model.objective_ == pytest.approx(best, rel=1e-5) and next(factors, None) is None


@pytest.mark.parametrize("hindrance", [("MOST_STALLS", -1), ("TRACE_RIDGE", 1e-300)])
def test_a_start_that_cannot_finish_hands_over_in_time(kind, hindrance, monkeypatch):
    monkeypatch.setattr(prices, *hindrance)
    model = unpenalised(kind, max_iter=12).fit(*make_data(kind, 200, 6))
    assert model.certified_ and model.route_ == STARTS[kind]


def test_one_projection_is_enough(kind, monkeypatch):
    calls, project = [], MarginProblem.project
    monkeypatch.setattr(MarginProblem, "project", lambda *a: calls.append(1) or project(*a))
    assert unpenalised(kind).fit(*make_data(kind, 200, 6)).certified_ and len(calls) == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_sampled_hessian_keeps_the_rows_of_rare_levels(seed):
    """Or else nothing holds back a level that has one class only, and its margins run off."""
    random = np.random.default_rng(seed)
    levels = np.minimum(random.geometric(0.3, 40_000), 24)
    numbers = random.normal(size=(len(levels), 20))
    y = (numbers[:, 0] + random.logistic(size=len(levels)) > 0) & (levels < 18)
    X = np.c_[numbers, np.eye(25)[levels]]
    model = Logistic(np.inf).fit(X, y)
    assert model.certified_ and np.abs(model.decision_function(X)).max() < 40


@pytest.mark.parametrize("stored", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("n_tasks", [1, 3])
def test_many_products_with_a_hessian_are_those_of_its_matrix(n_tasks, intercept, stored):
    random, X = np.random.default_rng(0), make_data("real")[0]
    design = Features(Data(stored(X), 1), None, intercept).for_margins(False)
    shares, given = random.dirichlet(np.ones(3), len(X)).T, (design, design.all[1:], intercept)
    hessian = MarginHessian(*given, shares[:1])
    if n_tasks > 1:
        hessian = SoftmaxHessian(*given, shares, random.random(len(X)))
    vectors = random.normal(size=(hessian.size, 17))
    np.testing.assert_allclose(hessian.times_each(vectors), hessian.matrix() @ vectors, atol=1e-11)


@pytest.mark.parametrize("seed", [2, 5])
def test_a_separated_class_does_not_put_off_the_certificate(seed, monkeypatch):
    monkeypatch.setattr(MarginProblem, "projection_cost", lambda *_: 1e12)
    random = np.random.default_rng(seed)
    y = np.minimum(random.geometric(0.4, 300), 9)
    X = random.normal(size=(300, 16)) + np.eye(10, 16)[y]
    model = Logistic(penalty_weights=[0] * 8 + [1] * 8, random_state=0).fit(X, y)
    assert model.certified_ and model.n_iter_ < 150


@pytest.mark.parametrize("iterations", [200, 1])
def test_conjugate_gradients_spare_the_factor_or_give_way_to_it(kind, iterations, monkeypatch):
    factors, invert = [], margin.invert
    monkeypatch.setattr(margin, "invert", lambda hessian: factors.append(1) or invert(hessian))
    monkeypatch.setattr(prices, "trial_iterations", lambda *_: iterations)
    monkeypatch.setattr(SoftmaxHessian, "preconditioner", MarginHessian.preconditioner)
    X, y = make_data(kind, 200, 6)
    X = np.c_[X, np.eye(3)[np.arange(200) % 3]]
    model = pcdm.PCDMGLM(0) if kind == "counts" else Logistic(penalty_weights=[0] * 9)
    fit_and_check(model, X, y, best=optimum(model.fit(X, y), X, y))
    assert model.certified_ and bool(factors) == (iterations == 1)


@pytest.mark.parametrize("tol", [1e-12, 6e-13, 4e-13])
def test_the_step_that_closes_the_gap_is_followed_by_a_certificate(tol, monkeypatch):
    monkeypatch.setattr(MarginProblem, "projection_cost", lambda *_: 1e12)
    monkeypatch.setattr(prices, "SMALL_STEPS", 3)
    monkeypatch.setattr(prices, "LEAST_TRIAL", np.inf)
    random = np.random.default_rng(6)
    X = np.hstack([np.eye(20)[random.integers(0, 20, 150)] for _ in range(3)])
    assert Logistic(np.inf, tol=tol, random_state=0).fit(X, random.random(150) < 0.3).certified_
