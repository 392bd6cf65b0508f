"""Solutions and gaps against a convex solver, at the end of a fit and at every check."""

import warnings
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices

from ..paper.test_algorithm import LAYOUTS
from ..reference import MODELS, make, make_data, objective, optimum

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
STEPS = {
    "default": {},
    "named": {"tau": 3, "max_iter": 50_000},
    "plain": {"accelerate": False, "tau": 2, "max_iter": 50_000},
}


def fit_and_check(model, X, y, weights=None, stored=None, best=None, slack=1e-9):
    """Every reported objective is true, and every gap bounds the error. Return the optimum."""
    best, states = optimum(model, X, y, weights) if best is None else best, []
    model.fit(X if stored is None else stored, y, sample_weight=weights, callback=states.append)
    noise = 1e-11 * states[0].objective
    for state in states:
        true = objective(model, X, y, weights, state.coef, state.intercept)
        assert state.objective == pytest.approx(true, rel=slack, abs=noise)
        assert state.dual_gap >= true - best - slack * best - noise
    assert model.objective_ == pytest.approx(objective(model, X, y, weights), rel=slack, abs=noise)
    if model.converged_:
        assert model.objective_ <= best + model.tol * states[0].objective + slack * best
    return best


@pytest.mark.parametrize("steps", [*STEPS, "by_blocks"])
@pytest.mark.parametrize("extras", [False, True])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.exhaustive
def test_the_gap_bounds_the_error_and_closes(name, extras, steps, request):
    if steps not in STEPS:
        request.getfixturevalue(steps)
    model, X, y = make(name, fit_intercept=extras, tol=1e-8, **STEPS.get(steps, {}))
    weights = np.arange(len(y)) % 4 * 0.7 if extras else None
    best = fit_and_check(model, X, y, weights, sp.csr_array(X) if extras else X)
    assert model.converged_ and model.dual_gap_ <= 1e-8 * model.objective_
    assert model.objective_ == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("lasso", {"penalty_weights": [0, 1, 2, 0, 0.5, 1, 0, 0, 3]}),
        ("lasso", {"penalty_weights": np.zeros(9)}),
        ("lasso", {"alpha": 0}),
        ("lasso", {"alpha": 100}),
        ("lasso", {"alpha": 100, "penalty_weights": [0, 0, 1, 1, 1, 1, 1, 0, 1]}),
        ("elastic net", {"l1_ratio": 0}),
        ("elastic net", {"l1_ratio": 1 - 1e-9}),
        ("elastic net", {"l1_ratio": 0, "penalty_weights": [0, 1, 2, 0, 0.5, 1, 0, 0, 3]}),
        ("elastic net", {"penalty_weights": [0, 1, 2, 0, 0.5, 1, 0, 0, 3]}),
        ("ridge", {}),
        ("least squares", {}),
        ("group lasso", {"group_weights": [0, 2, 0.5]}),
        ("group lasso", {"groups": [[8, 0], [1, 2, 3, 7], [5], [6, 4]]}),
        ("group lasso", {"alpha": 0}),
        ("sparse group", {"group_weights": [0, 2, 0.5]}),
        ("sparse group", {"l1_ratio": 1}),
    ],
)
def test_constraints_and_unpenalised_features(name, options, positive, steps):
    model, X, y = make(name, positive=positive, tol=1e-8, **options, **STEPS[steps])
    best = fit_and_check(model, X, y, stored=sp.csc_array(X))
    assert model.converged_ and model.objective_ == pytest.approx(best, rel=1e-7)
    assert not positive or model.coef_.min() >= 0


@pytest.mark.parametrize("name", [name for name in MODELS if name != "least squares"])
def test_wide_data(name):
    maker, kind = MODELS[name]
    X, y = make_data(kind, 24, 330, density=0.2)
    model = maker(tol=1e-8, random_state=0)
    best = fit_and_check(model, X, y, np.arange(24) % 5 * 0.5, sp.csr_array(X))
    assert model.converged_ and model.objective_ == pytest.approx(best, rel=1e-7)


@pytest.mark.usefixtures("eager_threads")
@given(st.data())
def test_any_problem_gets_a_true_certificate(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    name = pick(*MODELS)
    (maker, kind), shape = (
        MODELS[name],
        (data.draw(st.integers(9, 60)), data.draw(st.integers(1, 30))),
    )
    X, y = make_data(kind, *shape, pick(0.1, 0.5, 1), data.draw(st.integers(0, 999)))
    X = X + pick(0, 0, 4)
    weights = pick(None, np.arange(len(y)) % 3 + 0.5, (np.arange(len(y)) > 0) * 2.0)
    model = maker(fit_intercept=pick(True, False), n_jobs=pick(1, 2, 3), random_state=0, tol=1e-7)
    known, strength = model.get_params(), pick(0.03, 1, 30)
    model.set_params(**{key: known[key] * strength for key in ("alpha", "C") if key in known})
    if "positive" in known:
        model.set_params(positive=pick(False, True))
    if "penalty_weights" in known:
        model.set_params(penalty_weights=pick(None, (np.arange(shape[1]) + 1) % 7 / 3))
    default = pick(True, False)
    if not default:
        steps = {"tau": pick(1, 3, 0.5, 1.0), "eso": pick("rt-p", "rt-d", "fr", "nc", "adaptive")}
        model.set_params(accelerate=pick(True, False), max_iter=30, **steps)
        model.set_params(monotone=pick(None, "strict"), sampling=pick("auto", "nice", "binomial"))
    best = optimum(model, X, y, weights)
    # The same problem in other units: powers of two keep it exactly the same.
    scale = pick(1, 2.0**-25, 2.0**25)
    if name in ("lasso", "group lasso", "sparse group", "multi-task", "ridge"):
        X = X * scale
        model.set_params(alpha=model.alpha * scale ** (2 if name == "ridge" else 1))
    with warnings.catch_warnings(), mock.patch.object(prices, "TABLE_ROWS", pick(0, 1000)):
        warnings.simplefilter("error" if default else "ignore", ConvergenceWarning)
        fit_and_check(model, X, y, weights, LAYOUTS[pick(*LAYOUTS)](X), best)


@pytest.mark.parametrize("layout", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("degree", [2, 3, 4])
def test_nearly_collinear_unpenalised_features(degree, layout):
    X, y = make_data("real", 60, 6)
    years = np.linspace(1990, 2020, 60)
    basis = np.polynomial.legendre.legvander((years - 2005) / 15, degree)[:, 1:]
    y = y + 5 * basis[:, -1]
    model = pcdm.PCDMLasso(0.1, penalty_weights=[0] * degree + [1] * 6, tol=1e-6, random_state=0)
    best = optimum(model, np.hstack([basis, X]), y)  # the same span, well conditioned
    powers = years[:, None] ** np.arange(1, degree + 1)
    model.fit(layout(np.hstack([powers, X])), y)
    assert model.converged_ and model.objective_ == pytest.approx(best, rel=1e-5)
    lower_bounds = model.history_["objective"] - model.history_["dual_gap"]
    assert lower_bounds.max() <= best * (1 + 1e-5)


@pytest.mark.parametrize("case", ["wide and off centre", "tall"])
def test_least_squares_finds_the_least_norm(case):
    X, y = make_data("real", *((8, 4100) if "wide" in case else (40, 6)), density=1)
    X = X * (1 + np.arange(X.shape[1]) % 3) + 1000
    X[:, 1] = 8 * X[:, 0]
    expected = np.linalg.lstsq(X - X.mean(axis=0), y - y.mean(), rcond=1e-9)[0]
    np.testing.assert_allclose(pcdm.PCDMLeastSquares().fit(X, y).coef_, expected, atol=1e-9)


def test_the_gap_of_a_tiny_logistic_loss_keeps_its_digits():
    X, y = 1e10 * np.array([[1.0], [2.0], [-1.0], [-3.0]]), np.array([1, 1, 0, 0])
    model = pcdm.PCDMLogisticRegression().fit(X, y)
    history = model.history_
    assert model.converged_ and model.objective_ < 1e-16
    assert (history["objective"] - history["dual_gap"]).max() <= model.objective_ * (1 + 1e-9)
