"""Paths on a large X, whose penalties are solved and checked several at a time."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.linear_model import ElasticNet

from pcdm_learn import _prices as prices
from pcdm_learn import enet_path
from pcdm_learn._accelerations import gram_legs
from pcdm_learn._accelerations.gram_legs import GramLegs
from pcdm_learn._core.quadratic import Quadratic


@pytest.fixture
def legs(monkeypatch):
    """How many penalties each leg tried, and how many held."""
    counts, certify = [], GramLegs.certify

    def counted(self, last, multiples, *rest):
        batch = certify(self, last, multiples, *rest)
        counts.append((len(multiples), len(batch.gaps) if batch else 0))
        return batch

    monkeypatch.setattr(GramLegs, "certify", counted)
    return counts


def wide(kind):
    random = np.random.default_rng(0)
    X = random.normal(1, 1, (420, 4200))
    if kind == "sparse":
        X = sp.csc_array(X * (random.random(X.shape) < 0.03))
    elif kind == "correlated":
        X = np.cumsum(X - 1, axis=1)
    y = X @ (random.normal(size=4200) * (random.random(4200) < 0.01))
    return X, 5 + y / y.std() + 0.3 * random.normal(size=420), random.integers(0, 3, 420)


def assert_gaps_hold(X, y, l1_ratio=1.0, sample_weight=None, **options):
    alphas, coefs, gaps, intercepts = enet_path(
        X, y, l1_ratio=l1_ratio, alphas=40, eps=0.15, sample_weight=sample_weight,
        return_intercept=True, random_state=0, **options,
    )  # fmt: skip
    peer = ElasticNet(l1_ratio=l1_ratio, tol=1e-9, max_iter=10**5, warm_start=True, **options)

    def objective(alpha, coef, intercept):
        loss = np.average((y - X @ coef - intercept) ** 2, weights=sample_weight) / 2
        return loss + alpha * (l1_ratio * np.abs(coef).sum() + (1 - l1_ratio) * coef @ coef / 2)

    for k in range(2, 40, 3):
        peer.set_params(alpha=alphas[k]).fit(X, y, sample_weight)
        best = objective(alphas[k], peer.coef_, peer.intercept_)
        assert objective(alphas[k], coefs[:, k], intercepts[k]) - best <= gaps[k] + 1e-12 * best
        assert gaps[k] <= 1.001e-4 * best


@pytest.mark.parametrize("kind", ["sparse", "dense"])
@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("positive", [True, False])
def test_gaps_bound_the_error(legs, kind, l1_ratio, fit_intercept, weighted, positive):
    X, y, weights = wide(kind)
    weights = weights if weighted else None
    assert_gaps_hold(X, y, l1_ratio, weights, fit_intercept=fit_intercept, positive=positive)
    assert sum(held for _, held in legs) >= 10


def test_a_column_that_was_not_foreseen_cuts_the_leg(legs, monkeypatch):
    monkeypatch.setattr(prices, "LEG_MARGIN", 1.2)
    monkeypatch.setattr(prices, "LEG_LEARNING", 0.0)
    assert_gaps_hold(*wide("sparse")[:2], fit_intercept=True)
    assert any(0 < held < tried for tried, held in legs)


def test_legs_grow_rare_when_they_keep_failing(legs, monkeypatch):
    monkeypatch.setattr(prices, "LEG_MARGIN", 100)
    X, y, _ = wide("correlated")
    enet_path(X, y, l1_ratio=1, eps=0.01, fit_intercept=True)
    tried, held = np.sum(legs, axis=0)
    assert held < tried < 100


@pytest.mark.parametrize("copies", [0, 100])
def test_a_set_that_fills_up_keeps_one_factor_to_the_end(copies, legs, monkeypatch):
    monkeypatch.setattr(prices, "LARGEST_FACTOR", 499)  # no Gram matrix from the start
    random, sizes = np.random.default_rng(0), []
    X = random.normal(size=(450, 500))
    X[:, :copies] = X[:, 200 : 200 + copies] + 1e-9 * X[:, :copies]
    y = X[:, 150:250].sum(axis=1) + 10 * random.normal(size=450)
    monkeypatch.setattr(gram_legs, "Quadratic", lambda H: sizes.append(len(H)) or Quadratic(H))
    alphas, coefs, gaps = enet_path(X, y, l1_ratio=1.0, eps=0.005, tol=1e-8)
    assert sizes.count(500) == 1 and sum(held for _, held in legs) >= 95
    for alpha, coef, gap in zip(alphas, coefs.T, gaps, strict=True):
        residual = y - X @ coef
        primal = residual @ residual / 900 + alpha * np.abs(coef).sum()
        point = residual / max(1.0, np.abs(X.T @ residual).max() / 450 / alpha)
        assert primal - (y @ point - point @ point / 2) / 450 <= gap + 1e-11 * primal
        assert gap <= 1e-8 * primal


def test_a_callback_sees_each_penalty_and_can_stop_within_a_leg(legs):
    X, y, _ = wide("sparse")
    seen = []

    def callback(state):
        seen.append(state.problem)
        return state.problem == 9

    alphas, coefs, _ = enet_path(X, y, eps=0.1, callback=callback, random_state=0)
    assert sorted(set(seen)) == list(range(10)) and len(alphas) == 10 and len(legs) == 2
    np.testing.assert_array_equal(coefs, enet_path(X, y, eps=0.1, random_state=0)[1][:, :10])
