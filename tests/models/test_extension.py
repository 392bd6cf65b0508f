"""A loss and a penalty written here, in NumPy, run with all others and touch no solver code."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest

from pcdm_learn import PCDMLeastSquares, losses, penalties, solve
from pcdm_learn._models.losses.base import SmoothLoss
from pcdm_learn._models.model import Models
from pcdm_learn._models.penalties.custom import NumpyPenalty

from .test_solve import BLOCKS, LOSSES, PENALTIES, A, B


class HuberLoss(SmoothLoss):
    def row_value(self, z, y):
        return self.row_slope(z, y) * (z - y - self.row_slope(z, y) / 2)

    def row_slope(self, z, y):
        return (z - y).clip(-1, 1)

    def row_curvature(self, z, y):
        return np.where(np.abs(z - y) < 1, 1.0, 1e-6)

    def row_conjugate(self, slope, y):
        return slope * (y + slope / 2)

    def slope_limits(self, y):
        return -1.0, 1.0


@dataclass
class Huber(losses.Loss):
    b: np.ndarray

    def _bind(self, n_rows):
        return HuberLoss(self.b)


class Cubes(penalties.Penalty):
    """``Σ |x|³ / 3``."""

    def _bind(self, design, blocks, order):
        return NumpyPenalty(
            *(design, blocks, order),
            prox=lambda z, step, _: 2 * z / (1 + np.sqrt(1 + 4 * step * np.abs(z))),
            value=lambda x, _: np.abs(x) ** 3 / 3,
            conjugate=lambda s, _: np.abs(s) ** 1.5 / 1.5,
        )


HUBER = Huber(B), lambda z: cp.sum(cp.huber(z - B)) / 2
CUBES = Cubes(), lambda x: cp.sum(cp.abs(x) ** 3) / 3


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize(
    ("loss", "penalty"),
    [(HUBER, PENALTIES[name]) for name in ("none", "l1", "ridge", "half box", "group")]
    + [(loss, CUBES) for loss in (HUBER, *LOSSES.values()) if loss[0].curvature < np.inf],
)
@pytest.mark.parametrize(
    "steps", [{}, {"tau": 2, "n_jobs": 2}, {"monotone": "strict", "tol": 1e-3, "n_jobs": 1}]
)
def test_any_loss_with_any_penalty(loss, penalty, steps):
    x = cp.Variable(9)
    problem = cp.Problem(cp.Minimize(loss[1](A @ x) + penalty[1](x)))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9)
    best = problem.solution.opt_val
    run = solve(A, loss[0], penalty[0], blocks=BLOCKS, random_state=0, **steps)
    assert run.certified and run.objective == pytest.approx(best, rel=steps.get("tol", 2e-6))
    assert np.all(run.history["dual_gap"] >= run.history["objective"] - best * (1 + 1e-7))


@pytest.mark.parametrize("steps", [{}, {"tau": 2}])
def test_an_estimator_of_a_new_loss_keeps_its_bounds(steps):
    class Robust(PCDMLeastSquares):
        def _models(self, X, y, weights):
            model_of, count, _ = super()._models(X, y, weights)
            return Models(lambda k: model_of(k)._replace(loss=HuberLoss(y[None])), count)

    x, b = cp.Variable(9, nonneg=True), cp.Variable()
    best = cp.Problem(cp.Minimize(HUBER[1](A @ x + b) + cp.sum_squares(x))).solve(cp.CLARABEL)
    model = Robust(2.0, positive=True, tol=1e-6, random_state=0, **steps).fit(A, B)
    assert model.coef_.min() == 0 and model.objective_ == pytest.approx(best, rel=2e-6)


def test_an_error_in_a_numpy_loss_reaches_the_caller(monkeypatch):
    slope = HuberLoss.row_slope
    monkeypatch.setattr(
        HuberLoss, "row_slope", lambda self, z, y: slope(self, z, y) + 0 // (z.ndim - 1)
    )
    with pytest.raises(ZeroDivisionError):
        solve(A, Huber(B), accelerate=False)
