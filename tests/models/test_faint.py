"""Raw time stamps, whose penalty is lost in the rounding error of their gradient."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import xlogy
from sklearn.exceptions import ConvergenceWarning

import pcdm_learn as pcdm
from pcdm_learn._data.blocks import Blocks
from pcdm_learn._models.penalties.base import BlockPenalty
from pcdm_learn._models.penalties.group import GroupPenalty, WeightedGroupPenalty

ROWS, ALPHA = 500, 2e-3
MODELS = {
    "lasso": lambda: pcdm.PCDMLasso(ALPHA),
    "multi-task": lambda: pcdm.PCDMMultiTaskLasso(ALPHA),
    "binary": lambda: pcdm.PCDMLogisticRegression(1 / ALPHA / ROWS, l1_ratio=1),
    "classes": lambda: pcdm.PCDMLogisticRegression(1 / ALPHA / ROWS, l1_ratio=1),
    "poisson": lambda: pcdm.PCDMGLM(ALPHA, l1_ratio=1, family="poisson"),
}


@cache
def orders(model, levels):
    """One-hot shops, the time of an order and its delay in milliseconds, and y."""
    random = np.random.default_rng(0)
    shop = random.integers(0, levels, ROWS)
    shops = sp.csr_array((np.ones(ROWS), (np.arange(ROWS), shop)), (ROWS, levels))
    time, delay = np.round([1.6e12 + 3e10 * random.random(ROWS), random.exponential(3e6, ROWS)])
    signal = random.normal(size=levels)[shop] / 2 + (time - 1.6e12) / 3e10 + delay / 1e7
    noisy = signal[:, None] + random.logistic(size=(ROWS, 2))
    y = {
        "lasso": noisy[:, 0],
        "multi-task": noisy,
        "binary": np.digitize(noisy[:, 0], [1]),
        "classes": np.digitize(noisy[:, 0], [0, 1.5]),
        "poisson": random.poisson(np.exp(signal / 2)),
    }
    return shops, time, delay, y[model]


@cache
def optimum(model, levels, with_delay):
    """By a convex solver, whose variables are the effects of the standardised time and delay."""
    shops, time, delay, y = orders(model, levels)
    tasks = {"multi-task": 2, "classes": 3}.get(model, 1)
    of_shops, (of_time, of_delay, unseen, constant) = (
        cp.Variable((levels, tasks)),
        (cp.Variable((1, tasks)) for _ in range(4)),
    )
    margins = shops @ of_shops + np.ones((ROWS, 1)) @ constant
    for values, effect in (time, of_time), (delay, of_delay):
        margins += ((values - values.mean()) / values.std())[:, None] @ effect
    own = with_delay * unseen / delay.std()
    second = of_delay / delay.std() - own
    coef = cp.vstack([of_shops, of_time / time.std() - second, second, own])
    loss = {
        "binary": lambda: cp.logistic(cp.multiply(1 - 2 * y, margins[:, 0])),
        "classes": lambda: cp.log_sum_exp(margins, axis=1) - margins[np.arange(ROWS), y],
        "poisson": lambda: cp.exp(margins[:, 0]) - cp.multiply(y, margins[:, 0]) + xlogy(y, y) - y,
    }.get(model, lambda: cp.square(margins - y.reshape(ROWS, -1)) / 2)()
    norms = cp.norm(coef, axis=1) if model == "multi-task" else cp.abs(coef)
    problem = cp.Problem(cp.Minimize(cp.sum(loss) / ROWS + ALPHA * cp.sum(norms)))
    problem.solve(solver="CLARABEL", tol_gap_rel=1e-10, tol_gap_abs=1e-10, tol_feas=1e-10)
    return problem.value / (ALPHA if model in ("binary", "classes") else 1)


@pytest.mark.parametrize("with_delay", [False, True])
@pytest.mark.parametrize("levels", [6, 400])
@pytest.mark.parametrize("model", MODELS)
def test_two_time_stamps_are_certified(model, levels, with_delay):
    shops, time, delay, y = orders(model, levels)
    X = sp.hstack([shops, np.c_[time, time + delay, delay][:, : 2 + with_delay]], "csr")
    fit = MODELS[model]().set_params(tol=1e-6, random_state=0).fit(X, y)
    best = optimum(model, levels, with_delay)
    assert fit.certified_ and fit.dual_gap_ <= 1e-6 * fit.objective_
    assert -1e-8 * best <= fit.objective_ - best <= fit.dual_gap_ + 1e-8 * best


def test_a_tolerance_below_the_objectives_own_rounding_error_is_not_certified():
    shops, time, delay, y = orders("lasso", 400)
    X = sp.hstack([shops, np.c_[time, time + delay]], "csr")
    with pytest.warns(ConvergenceWarning):
        fit = pcdm.PCDMLasso(ALPHA, tol=1e-14, random_state=0).fit(X, y)
    assert 1e-14 < fit.dual_gap_ / fit.objective_ < 1e-6


@given(
    seed=st.integers(0, 2**16),
    kind=st.sampled_from(["singles", "groups", "weighted groups"]),
    l1=st.sampled_from([0.0, 0.7]),
    l2=st.sampled_from([0.0, 0.4]),
    lower=st.sampled_from([-np.inf, 0.0]),
)
def test_a_tangent_lies_below_the_penalty(seed, kind, l1, l2, lower):
    random, blocks = np.random.default_rng(seed), Blocks(6, np.array([0, 1, 3, 6]))
    strengths, scales = random.uniform(0.5, 2, 3), random.uniform(0.2, 5, 6)
    penalty = {
        "singles": BlockPenalty(blocks, l1=l1, l2=l2, lower=lower),
        "groups": GroupPenalty(blocks, strengths, l1=l1, l2=l2, lower=lower),
        "weighted groups": WeightedGroupPenalty(blocks, strengths, scales, l2=l2, lower=lower),
    }[kind]
    x = penalty.clip(random.normal(size=(6, 1)) * (random.random((6, 1)) < 0.5))
    slope = penalty.subgradient(np.arange(6), x, 3 * random.normal(size=(6, 1)))
    assert penalty.subgradient(np.arange(6), x, -slope) == pytest.approx(slope)
    for length in np.geomspace(1e-4, 10, 30):
        other = penalty.clip(x + length * random.normal(size=x.shape))
        rise = penalty.value(blocks.all, other) - penalty.value(blocks.all, x)
        assert np.vdot(slope, other - x) <= rise + 1e-12
