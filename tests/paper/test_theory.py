"""The paper's theorems against seeded runs.

Each claim is a function, so that it can also be shown to fail: with too small a v, or with
too tight a bound.
"""

import math
from functools import cache

import numpy as np
import pytest

from pcdm_learn import DivergenceWarning, eso, losses, penalties, solve, theory
from pcdm_learn.datasets import make_paper_least_squares

from ..conftest import EFFORT

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
N, TAU = 12, 6
RANDOM = np.random.default_rng(0)
FULL = RANDOM.random((30, N)) * (RANDOM.random((30, N)) < 0.4)
PROBLEMS = {
    "lasso": (FULL[:8], penalties.L1(0.05)),
    "ridge": (FULL, penalties.ElasticNet(0.5, 0.2)),
    "box": (FULL[:8], penalties.Box(-1, 1)),
    "deficient": (FULL[:, :4] @ RANDOM.random((4, N)), None),
}


def posed(name):
    A, penalty = PROBLEMS[name]
    return A, losses.Squared(A @ np.linspace(-1, 2, N) + np.cos(np.arange(len(A)))), penalty


def v_of(name, kind="rt-d", factor=1.0):
    return factor * eso.eso_vector(PROBLEMS[name][0], kind, TAU)


@cache
def constants(name, kind="rt-d"):
    best = solve(*posed(name), tol=1e-13, random_state=0)
    return theory.constants(*posed(name), x_star=best.x, v=v_of(name, kind), sampling=TAU)


@cache
def errors(name, kind="rt-d", factor=1.0, epochs=25, check_every=1, **options):
    """F - F* by run and check; infinite once a run has diverged."""
    runs = EFFORT.seeded_runs if factor >= 1 else 10  # too small a v fails in nearly every run
    table = np.full((runs, epochs // check_every + 1), np.inf)
    for seed, row in enumerate(table):
        objectives = solve(
            *posed(name), eso=v_of(name, kind, factor), tau=TAU, accelerate=False, tol=0,
            max_iter=epochs, check_every=check_every, random_state=seed, **options,
        ).history["objective"]  # fmt: skip
        row[: len(objectives)] = objectives - constants(name).optimum
    return table


ITERATIONS = np.arange(26) * N // TAU


@pytest.mark.parametrize(
    ("name", "rate"),
    [
        ("lasso", theory.convex_rate),
        ("deficient", theory.convex_rate),
        ("box", theory.rt_convex_rate),
        ("ridge", theory.strongly_convex_rate),
        ("ridge", theory.rt_strongly_convex_rate),
    ],
)
def test_the_mean_error_stays_under_the_rate(name, rate):
    bound = rate(constants(name), ITERATIONS) * (1 + 1e-12)
    assert np.all(errors(name).mean(axis=0) <= bound)
    assert not np.all(errors(name).mean(axis=0)[1:] <= bound[1:] / 100)
    if name != "box":  # there no v can take a run far
        assert not np.all(errors(name, factor=0.15).mean(axis=0) <= bound)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_mean_objective_never_rises(name):
    def falls(table):
        mean = table.mean(axis=0)
        return np.all(np.isfinite(mean)) and np.all(np.diff(mean) <= 0)

    assert falls(errors(name)) and not falls(errors(name, factor=0.15))


@pytest.mark.parametrize("options", [{"kind": "nc"}, {"kind": "bkbg", "monotone": "strict"}])
def test_no_run_of_a_monotonic_method_rises(options):
    def falls(table):
        return np.all(np.isfinite(table)) and np.all(np.diff(table) <= 1e-12)

    assert falls(errors("deficient", **options))
    assert not falls(errors("deficient", options["kind"], factor=0.15))


def test_pcdm_m_stays_in_the_level_set_even_with_bkbg():
    guarded = errors("deficient", "bkbg", 2.5, monotone="levelset")
    level = constants("deficient").xi0 * (1 + 1e-12)
    assert guarded.max() <= level and np.diff(guarded).max() > 0  # it may rise within the set
    assert errors("deficient", "bkbg", monotone="levelset").max() <= level
    assert errors("deficient", "bkbg").max() > level


@pytest.mark.parametrize(
    ("name", "count", "share", "options"),
    [
        ("deficient", theory.unbounded_iterations, 0.05, {}),
        ("box", theory.convex_iterations, 0.1, {"monotone": "levelset"}),
        ("ridge", theory.strongly_convex_iterations, 1e-6, {}),
        ("lasso", None, 0.05, {}),
    ],
)
def test_the_failure_rate_is_at_most_rho(name, count, share, options):
    c, rho = constants(name), 0.05
    epsilon = share * c.xi0
    if count is None:
        runs, promised = theory.multiple_run_iterations(c, epsilon, rho)
        options = {"n_init": runs}
    else:
        promised = count(c, epsilon, rho)

    def failure_rate(iterations, factor=1.0):
        epochs = math.ceil(iterations * TAU / N)
        return np.mean(errors(name, "rt-d", factor, epochs, epochs, **options)[:, -1] >= epsilon)

    assert failure_rate(promised) <= rho
    assert failure_rate(promised, factor=0.02) > rho
    assert failure_rate(promised / 3 if name == "ridge" else 1) > rho


def test_a_rank_deficient_problem_converges():
    A, loss, _ = posed("deficient")
    steps = {"tau": TAU, "accelerate": False, "max_iter": 50_000, "random_state": 0}
    run = solve(A, loss, x0=np.ones(N), tol=1e-10, **steps)
    c = constants("deficient")
    assert (c.mu_f, c.radius) == (0, np.inf) and run.converged
    np.testing.assert_allclose(A @ run.x, A @ np.linalg.lstsq(A, loss.b, rcond=None)[0], atol=1e-4)


def test_constants_by_hand():
    problem = np.diag([1.0, 2]), losses.Squared([2, 5]), penalties.ElasticNet(1, 0)
    c = theory.constants(*problem, x_star=[1, 2], v=[2, 5], sampling=1, x0=[0, 1])
    expected = [0.5, math.sqrt(7), 3.5, 0.5, 0.2, math.sqrt(10), 3.5]
    assert list(vars(c).values()) == pytest.approx(expected)


def test_formulas_by_hand():
    c = theory.Constants(alpha=0.25, distance=2, xi0=3, mu_f=0.1, mu_psi=0.2, radius=4)
    assert theory.convex_rate(c, 12) == 5 / 4
    assert theory.strongly_convex_rate(c, 2) == pytest.approx(0.9**2 * 5.4)
    assert theory.rt_convex_rate(c, 8) == pytest.approx(96 / 38)
    assert theory.rt_strongly_convex_rate(c, 2) == pytest.approx((15 / 16) ** 2 * 3)
    goal = c, 0.125, 2**-6
    assert theory.unbounded_iterations(*goal) == 4 * (5 * 512 - 1)
    assert theory.multiple_run_iterations(*goal) == (5, math.ceil(4 * (40 * math.e - 1)))
    assert theory.convex_iterations(*goal) == math.ceil(1024 * (1 + math.log(10)) - 2)
    assert theory.rt_convex_iterations(*goal) == math.ceil(1024 * (1 + math.log(64)) + 2 - 128 / 3)
    assert theory.strongly_convex_iterations(*goal) == math.ceil(10 * math.log(5.4 * 512))
    assert theory.rt_strongly_convex_iterations(*goal) == math.ceil(16 * math.log(3 * 512))
    # Here the paper's formula would promise success after no iteration at all.
    assert theory.convex_iterations(c, 0.125, 0.5) == theory.unbounded_iterations(c, 0.125, 0.5)


def test_bounds_refuse_what_they_do_not_cover():
    c = theory.Constants(0.5, 1, 1)
    with pytest.raises(ValueError, match="strong convexity"):
        theory.strongly_convex_rate(c, 1)
    with pytest.raises(ValueError, match="bounded level set"):
        theory.convex_iterations(c, 0.1, 0.1)
    with pytest.raises(ValueError, match="0 < rho < 1"):
        theory.unbounded_iterations(c, 0.1, 1)


@pytest.mark.parametrize("kind", ["rt-p", "rt-d", "fr", "nc"])
def test_speedup_is_tau_over_the_growth_of_v(kind):
    L = eso.eso_vector(FULL, "bkbg", 1)
    expected = [tau / np.mean(eso.eso_vector(FULL, kind, tau) / L) for tau in (1, 5, N)]
    np.testing.assert_allclose(theory.speedup(FULL, [1, 5, 100], kind), expected)


@pytest.mark.parametrize("check_every", [10, pytest.param(1, marks=pytest.mark.slow)])
def test_the_papers_least_squares_experiment(check_every):
    A, b = make_paper_least_squares(random_state=0)
    v = {kind: eso.eso_vector(A, kind, 512) for kind in ("rt-d", "fr", "rt-p", "nc")}
    assert eso.sigma(A) == pytest.approx(10.5, abs=0.3)
    np.testing.assert_allclose(v["rt-p"], 5.857, atol=5e-4)
    assert np.mean(v["nc"] / v["fr"]) == pytest.approx(3.2, abs=0.1)
    best, counts = solve(A, losses.Squared(b), tol=1e-12).objective, []
    common = {"tau": 512, "accelerate": False, "tol": 0, "random_state": 0}
    common["check_every"] = check_every  # a gap costs as much as ten epochs
    for kind in v:
        history = solve(A, losses.Squared(b), eso=kind, max_iter=600, **common).history
        error = history["objective"] - best
        counts.append(history["iteration"][np.flatnonzero(error <= 1e-10 * error[0])[0]])
    assert counts == sorted(counts) and counts[3] / counts[1] == pytest.approx(3.2, abs=0.4)
    with pytest.warns(DivergenceWarning):
        solve(A, losses.Squared(b), eso="bkbg", **common)


@pytest.mark.parametrize("kind", ["rt-p", "rt-d", "fr", "nc"])
def test_speedup_with_blocks(kind):
    A, taus = np.random.default_rng(0).normal(size=(9, 10)), np.arange(1, 6)
    L = eso.eso_vector(A, "bkbg", 1, blocks=2)
    expected = [tau / np.mean(eso.eso_vector(A, kind, int(tau), blocks=2) / L) for tau in taus]
    np.testing.assert_allclose(theory.speedup(A, taus, kind, blocks=2), expected)


@pytest.mark.parametrize("blocks", [None, 2])
def test_a_penalty_bounds_the_level_set_of_a_wide_problem(blocks):
    random = np.random.default_rng(0)
    A, b = random.normal(size=(4, 10)), random.normal(size=4)
    strengths = random.uniform(0.1, 0.5, 10 // (blocks or 1))
    loss, penalty = losses.Squared(b), (penalties.GroupL2 if blocks else penalties.L1)(strengths)
    x, v = solve(A, loss, penalty, blocks=blocks).x, eso.eso_vector(A, "fr", 2, blocks=blocks)
    given = {"x_star": x, "v": v, "sampling": 2, "blocks": blocks}
    radius, furthest = theory.constants(A, loss, penalty, **given).radius, 0.0
    for block, part in enumerate(x.reshape(len(v), -1)):  # the corners of the penalty's ball
        corner = np.zeros((len(v), len(part)))
        away = -part if part.any() else np.ones(len(part))
        corner[block] = away / np.linalg.norm(away) * (b @ b / 2) / strengths[block]
        furthest = max(furthest, v @ ((corner - x.reshape(corner.shape)) ** 2).sum(axis=1))
    assert radius == pytest.approx(furthest**0.5)
    strengths[0] = 0
    assert theory.constants(A, loss, penalty, **given).radius == np.inf
