"""The general problem, against a convex solver."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit, xlogy

from pcdm_learn import losses, penalties, solve
from pcdm_learn.eso import eso_vector

from ..reference import make_data

A, B = make_data("real", 80)
SIGNS = np.where(B + 3 * np.random.default_rng(0).normal(size=80) > 0, 1.0, -1.0)
COUNTS = np.round(np.abs(B))
BLOCKS, STRENGTHS = [[8, 0], [1, 2, 3, 7], [5], [6, 4]], np.linspace(0, 4, 9)
LOSSES = {
    "squared": (losses.Squared(B), lambda z: cp.sum_squares(z - B) / 2),
    "logistic": (
        losses.Logistic(SIGNS, 0.3),
        lambda z: cp.sum(cp.logistic(-cp.multiply(SIGNS, z + 0.3))),
    ),
    "hinge": (
        losses.SquaredHinge(SIGNS),
        lambda z: cp.sum_squares(cp.pos(1 - cp.multiply(SIGNS, z))) / 2,
    ),
    "huber": (losses.Huber(B, 0.7), lambda z: cp.sum(cp.huber(z - B, 0.7)) / 2),
    "custom": (
        losses.Custom(
            lambda z, y: np.logaddexp(0, -y * z), lambda z, y: -y * expit(-y * z), 0.25, SIGNS
        ),
        lambda z: cp.sum(cp.logistic(-cp.multiply(SIGNS, z))),
    ),
    "poisson": (
        losses.Poisson(COUNTS, 0.3),
        lambda z: cp.sum(cp.exp(z + 0.3)) - COUNTS @ (z + 1.3) + xlogy(COUNTS, COUNTS).sum(),
    ),
    "gamma": (
        losses.Gamma(COUNTS + 1),
        lambda z: (COUNTS + 1) @ cp.exp(-z) + cp.sum(z - 1 - np.log1p(COUNTS)),
    ),
    "tweedie": (
        losses.Tweedie(COUNTS),
        lambda z: cp.sum(2 * cp.exp(z / 2) - 4 * COUNTS**0.5) + 2 * COUNTS @ cp.exp(-z / 2),
    ),
}


def soft_threshold(z, step, columns):
    return np.sign(z) * np.maximum(np.abs(z) - step * STRENGTHS[columns], 0)


PENALTIES = {
    "none": (None, lambda x: 0),
    "l1": (penalties.L1(STRENGTHS), lambda x: STRENGTHS @ cp.abs(x)),
    "net": (penalties.ElasticNet(4, 0.25), lambda x: cp.norm1(x) + 1.5 * cp.sum_squares(x)),
    "ridge": (penalties.ElasticNet(4, 0), lambda x: 2 * cp.sum_squares(x)),
    "box": (penalties.Box(0.05, 0.3), lambda x: cp.transforms.indicator([x >= 0.05, x <= 0.3])),
    "half box": (penalties.Box(upper=-0.1), lambda x: cp.transforms.indicator([x <= -0.1])),
    "group": (penalties.GroupL2(5), lambda x: 5 * sum(cp.norm2(x[block]) for block in BLOCKS)),
    "custom": (
        penalties.Custom(soft_threshold, lambda x, columns: STRENGTHS[columns] * np.abs(x)),
        lambda x: STRENGTHS @ cp.abs(x),
    ),
    "custom box": (
        penalties.Custom(
            lambda z, *_: z.clip(0.05, 0.3),
            lambda x, _: np.where(x.clip(0.05, 0.3) == x, 0, np.inf),
        ),
        lambda x: cp.transforms.indicator([x >= 0.05, x <= 0.3]),
    ),
}


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", LOSSES)
def test_every_loss_with_every_penalty(loss, penalty):
    unbounded = LOSSES[loss][0].curvature == np.inf
    if unbounded and "custom" in penalty:
        with pytest.raises(ValueError, match="A custom penalty needs a bound"):
            solve(A, LOSSES[loss][0], PENALTIES[penalty][0])
        return
    x = cp.Variable(9)
    problem = cp.Problem(cp.Minimize(LOSSES[loss][1](A @ x) + PENALTIES[penalty][1](x)))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    best, variants = (
        problem.solution.opt_val,
        [{}, {"tau": 2}, {"accelerate": False, "tau": 3, "monotone": "levelset"}],
    )
    if penalty in ("none", "ridge", "group"):
        variants += [{"block_norm": "gram", "tau": 2, "eso": "fr"}, {"block_norm": "gram"}]
    for blocks in [BLOCKS] if penalty == "group" else [None, BLOCKS]:
        for options in variants[:2] if unbounded else variants:
            run = solve(
                sp.csr_array(A),
                LOSSES[loss][0],
                PENALTIES[penalty][0],
                blocks=blocks,
                x0=np.linspace(-1, 1, 9),
                tol=1e-8,
                max_iter=20_000,
                n_jobs=2,
                random_state=0,
                **options,
            )
            assert run.converged and run.objective == pytest.approx(best, rel=1e-7)
            np.testing.assert_allclose(run.x, x.value, atol=1e-3)
            assert np.all(run.history["dual_gap"] >= run.history["objective"] - best * (1 + 1e-8))


@pytest.mark.parametrize("blocks", [None, BLOCKS])
def test_v_is_in_the_blocks_norm(blocks):
    shape = {"blocks": blocks, "block_norm": "gram"}
    common = {"accelerate": False, "random_state": 0, **shape}
    np.testing.assert_allclose(solve(A, losses.Squared(B), tau=1, **common).v, 1)
    named = solve(A, losses.Logistic(SIGNS), tau=3, eso="rt-d", **common)
    np.testing.assert_allclose(named.v, eso_vector(A, "rt-d", 3, **shape) / 4)
    given = solve(A, losses.Logistic(SIGNS), tau=3, eso=named.v, **common)
    np.testing.assert_allclose(given.history["objective"], named.history["objective"])


def test_an_error_in_a_custom_prox_reaches_the_caller():
    calls = iter(range(5, -1, -1))
    penalty = penalties.Custom(lambda z, *_: z + 0 * (1 // next(calls)), lambda x, _: 0)
    with pytest.raises(ZeroDivisionError):
        solve(A, losses.Squared(B), penalty)


def half_square(z, y):
    return (z - y) ** 2 / 2


@pytest.mark.parametrize("penalty", [None, penalties.L1(3)])
def test_a_custom_loss_with_straight_parts_is_certified(penalty):
    def slope(z, y):
        return (z - y).clip(-0.7, 0.7)

    own = losses.Custom(lambda z, y: slope(z, y) * (z - y - slope(z, y) / 2), slope, 1, B)
    run, best = solve(A, own, penalty), solve(A, LOSSES["huber"][0], penalty, tol=1e-12).objective
    assert run.certified and np.all(
        run.history["objective"] - run.history["dual_gap"] <= best + 1e-9
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"loss": "squared"}, "'loss'"),
        ({"loss": losses.Squared(B[1:])}, r"b must have shape \(80,\)"),
        ({"loss": losses.Logistic(SIGNS > 0)}, "-1 or 1"),
        ({"loss": losses.Poisson(B)}, "valid range of the Poisson"),
        ({"loss": losses.Tweedie(COUNTS, 3)}, "'power'"),
        ({"loss": losses.Gamma(COUNTS + 1), "block_norm": "gram"}, "'gram' needs a bound"),
        ({"loss": losses.Custom(None, np.subtract, 1)}, "'value'"),
        ({"loss": losses.Custom(half_square, np.subtract, 0, B)}, "'curvature'"),
        ({"loss": losses.Custom(half_square, np.subtract, 0.5, B)}, "derivative or curvature"),
        ({"loss": losses.Custom(half_square, np.add, 1, B)}, "derivative or curvature"),
        ({"loss": losses.Custom(lambda z, y: z @ y, np.subtract, 1, B)}, "one number for each"),
        ({"loss": losses.Custom(lambda z, y: z * (z / 2 - y), np.subtract, 1, B)}, "is negative"),
        ({"penalty": "l1"}, "'penalty'"),
        ({"penalty": penalties.L1(-1)}, "Negative values in alpha"),
        ({"penalty": penalties.Box(1, 0)}, "lower <= upper"),
        ({"penalty": penalties.Custom(lambda *_: 0, lambda *_: 0)}, "one number for each"),
        ({"penalty": penalties.L1(1), "blocks": 3, "block_norm": "gram"}, "no direct prox"),
        ({"x0": [np.nan] * 9}, "x0 contains NaN"),
        ({"blocks": [[0, 1]]}, "blocks must hold each feature"),
    ],
)
def test_wrong_problems(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(A, **{"loss": losses.Squared(B), **arguments})
