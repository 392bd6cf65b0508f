"""Ridge on tall dense data, from a Gram matrix in single precision."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

from pcdm_learn import PCDMLeastSquares
from pcdm_learn import _prices as prices
from pcdm_learn._planner import families

from ..reference import assert_same_model, objective


def fit_refined(model, X, Y, weights=None, limit=prices.SINGLE_CONDITION, **options):
    """Single precision is tried at any size. Return whether its result was kept."""
    kept, solve = [], families.solve_by_refinement
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prices, "single_gram_pays", lambda *_: True)
        patch.setattr(prices, "SINGLE_CONDITION", limit)
        patch.setattr(
            families, "solve_by_refinement", lambda *a: kept.append(solve(*a)) or kept[-1]
        )
        model.fit(X, Y, weights, **options)
    return kept[0] is not None


def tall(rank, n_targets=2, seed=0):
    random = np.random.default_rng(seed)
    X = random.normal(size=(400, rank)) @ random.normal(size=(rank, 40)) / rank**0.5
    return X + 1, X[:, :n_targets] + random.normal(5, 1, (400, n_targets))


def assert_as_exact_as_an_svd(model, X, Y, weights=None):
    X = X.astype(float)
    peer = Ridge(model.alpha, fit_intercept=model.fit_intercept, solver="svd").fit(X, Y, weights)
    assert model.converged_
    assert_same_model(model, peer, 1e-7)
    best = objective(model, X, Y, weights, peer.coef_, peer.intercept_)
    assert np.sum(model.objective_) == pytest.approx(best, rel=1e-9)
    assert objective(model, X, Y, weights) - best <= np.sum(model.dual_gap_) + 1e-12 * best


@given(st.data())
def test_it_gives_the_digits_of_double_precision(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    X, Y = tall(pick(3, 100), pick(2, 5, 30), pick(0, 1, 2))
    X = np.asarray(X, pick(np.float32, float), order=pick("C", "F"))
    model = PCDMLeastSquares(pick(1.0, 1e3), fit_intercept=pick(True, False))
    assert fit_refined(model, X, Y)
    assert_as_exact_as_an_svd(model, X, Y)
    centred = X - model.fit_intercept * X.mean(axis=0, dtype=float)
    np.testing.assert_allclose(np.atleast_2d(model.v_)[0], (centred**2).sum(axis=0), rtol=1e-5)


def test_huge_means_cost_no_digits():
    (X, Y), model = tall(100), PCDMLeastSquares(1.0)
    assert fit_refined(model, X + 1e6, Y + 1e6)
    np.testing.assert_allclose(model.coef_, Ridge().fit(X, Y).coef_, atol=1e-7)


@pytest.mark.parametrize(
    ("alpha", "weights", "limit"),
    [
        (1e-5, None, prices.SINGLE_CONDITION),
        (1e-5, None, np.inf),
        (1.0, np.arange(400.0) % 3, np.inf),
    ],
)
def test_double_precision_takes_the_rest(alpha, weights, limit):
    (X, Y), model = tall(3), PCDMLeastSquares(alpha)
    assert not fit_refined(model, X, Y, weights, limit)
    assert_as_exact_as_an_svd(model, X, Y, weights)


def test_each_target_keeps_its_own_alpha():
    (X, Y), alphas = tall(100), np.array([1.0, 9.0])
    model = PCDMLeastSquares(alphas)
    assert not fit_refined(model, X, Y)
    assert_same_model(model, Ridge(alphas, solver="svd").fit(X, Y), 1e-9)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_value_that_is_not_finite_is_still_refused(value):
    X, Y = tall(100)
    X[7, 3] = value
    with pytest.raises(ValueError, match=r"NaN|infinity"):
        fit_refined(PCDMLeastSquares(1.0), X, Y)


def test_a_callback_can_stop_at_the_null_model():
    (X, Y), model = tall(100), PCDMLeastSquares(1.0)
    assert fit_refined(model, X, Y, callback=lambda state: True)
    assert not model.coef_.any()
    np.testing.assert_allclose(model.intercept_, Y.mean(axis=0))
    assert np.sum(model.objective_) == pytest.approx(objective(model, X, Y, None))
