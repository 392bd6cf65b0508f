"""Interior points under sample weights of all sizes."""

import numpy as np
import pytest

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
    monkeypatch.setattr(routes, "_svm", lambda shape, loss: routes.Route("interior point"))
    X, y = make_data(MODELS[name][1], 120, 70)
    weights = WEIGHTS[kind](np.random.default_rng(0))
    model = make(name, C=10.0, tol=1e-7)[0].fit(X, y, weights)
    assert model.route_ == "interior point" and model.converged_ and model.n_iter_ <= 25
    best = optimum(model, X[kept := weights > 0], y[kept], weights[kept])
    assert objective(model, X, y, weights) == pytest.approx(best, rel=1e-6)
