"""Interior points under sample weights of all sizes."""

import numpy as np
import pytest
import scipy.sparse as sp

from pcdm_learn import PCDMDualSVM, PCDMDualSVR
from pcdm_learn._planner import routes

from ..reference import MODELS, make, make_data, objective, optimum

WEIGHTS = {
    "zeros": lambda random: 1.0 * (random.random(120) < 0.5),
    "tiny": lambda random: np.where(random.random(120) < 0.5, 1e-7, 1.0),
    "spread": lambda random: random.lognormal(0, 3, 120),
    "one huge": lambda random: np.r_[1e5, np.ones(119)],
}


@pytest.mark.parametrize("name", ["hinge", "squared hinge", "svr"])
@pytest.mark.parametrize("kind", WEIGHTS)
def test_light_samples_do_not_cut_the_steps_short(name, kind, monkeypatch):
    monkeypatch.setattr(routes, "plan_hinges", lambda shape, loss: routes.Route("interior point"))
    X, y = make_data(MODELS[name][1], 120, 70)
    weights = WEIGHTS[kind](np.random.default_rng(0))
    model = make(name, C=10.0, tol=1e-7)[0].fit(X, y, weights)
    assert model.route_ == "interior point" and model.converged_ and model.n_iter_ <= 25
    best = optimum(model, X[kept := weights > 0], y[kept], weights[kept])
    assert objective(model, X, y, weights) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("levels", [0, 400])
@pytest.mark.parametrize("regression", [False, True])
def test_two_time_stamps_that_differ_by_a_minute(regression, levels):
    """Their sum and difference are a rotation, which changes no objective."""
    random = np.random.default_rng(0)
    start, length = np.round(random.normal(1.6e9, 3e4, 800)), random.integers(0, 120, 800)
    y = length / 30 - 2 + (start - 1.6e9) / 3e4 + random.normal(size=800)
    others = np.eye(levels)[random.integers(0, levels, 800)] if levels else np.zeros((800, 0))
    layout = sp.csr_array if levels else np.asarray
    stamps, turned = (
        (PCDMDualSVR() if regression else PCDMDualSVM()).fit(
            layout(np.column_stack([others, *pair])), y if regression else y > 0
        )
        for pair in [(start, start + length), np.array([2 * start + length, length]) / 2**0.5]
    )
    assert stamps.certified_ and turned.certified_
    assert stamps.objective_ == pytest.approx(turned.objective_, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*Feature 0 has values of about")
@pytest.mark.parametrize("seed", range(4))
def test_no_false_gap_after_long_steps_between_equal_time_stamps(seed):
    """Their difference costs nothing, but the margins that it passes through lose digits."""
    random = np.random.default_rng(seed)
    stamp = 1000 * np.round(1.6e9 + 3e7 * random.random(100))
    others, y = random.lognormal(0, 0.5, (100, 600)), random.normal(size=100)
    X = np.column_stack([stamp, stamp, others])
    model = PCDMDualSVR(random_state=0).fit(sp.csr_array(X), y)
    coef, intercept = model.coef_, model.intercept_.item()
    margins = coef[:2].sum() * stamp + others @ coef[2:] + intercept
    value = np.abs(margins - y).sum() + (coef @ coef + intercept**2) / 2
    assert value == pytest.approx(model.objective_, rel=model.tol if model.converged_ else 1e-2)
