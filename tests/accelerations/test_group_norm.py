"""Quasi-Newton steps under a penalty on groups, against a convex solver."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices

from ..glm_reference import assert_optimal, optimum
from ..models.test_certificates import fit_and_check
from ..reference import make_data
from .test_class_norm import correlated

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
ROUTE = "quasi-newton by groups"


@given(st.data())
def test_every_gap_is_true_and_the_last_closes(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    kind, maker = pick(
        ("classes", pcdm.PCDMLogisticRegression),
        ("binary", pcdm.PCDMLogisticRegression),
        ("counts", pcdm.PCDMGLM),
        ("one target", partial(pcdm.PCDMGLM, family="huber")),
    )
    X, y = make_data(kind, 60, 6, seed=pick(0, 1, 2))
    X = np.column_stack([X + pick(0, 8), X[:, 0], np.zeros(60)])
    model = maker(
        pick(0.1, 10),
        l1_ratio=pick(1.0, 0.3),
        feature_groups=pick(np.arange(8), np.arange(8) // 4, [2, 0, 1, 2, 0, 3, 1, 3]),
        penalty_weights=pick(None, [3, 1, 2, 1, 5, 1, 1, 2]),
        standardize=pick(False, True),
        fit_intercept=pick(True, False),
        tol=1e-9,
    )
    stored = pick(np.asarray, np.asfortranarray, np.float32, sp.csr_array)(X)
    weights = pick(None, np.arange(60) % 3)
    best = optimum(clone(model).fit(X, y), X, y, weights)
    fit_and_check(model, X, y, weights, stored, best)
    assert model.route_.startswith(ROUTE) and model.certified_
    assert model.objective_ == pytest.approx(best, rel=1e-7)


def test_groups_of_unlike_scales_enter_whole_in_few_epochs():
    X, y = correlated(400, 30, 6)
    X, labels = (X + 1) * np.logspace(-3, 4, 30), np.arange(30) % 10
    model = pcdm.PCDMLogisticRegression(0.06, 1.0, feature_groups=labels, standardize=True)
    assert model.fit(X, y).route_ == ROUTE and model.n_iter_ < 40 and len(model.v_) == 10
    assert_optimal(model, X, y)
    shares = np.bincount(labels, (model.coef_ != 0).mean(axis=0)) / 3
    assert set(shares) == {0, 1}


def test_features_with_much_in_common_need_no_other_route():
    random = np.random.default_rng(0)
    X = random.normal(size=(1500, 3)) @ random.normal(size=(3, 200))
    X += 0.2 * random.normal(size=X.shape)
    y = X[:, :5].sum(axis=1) + random.logistic(size=1500) > 0
    model = pcdm.PCDMLogisticRegression(0.02, 1.0, feature_groups=2).fit(X + 3, y)
    assert model.route_ == ROUTE and model.certified_ and model.n_iter_ < 15


def test_a_held_feature_stays_at_zero_from_a_warm_start():
    X, y = make_data("classes")
    model = pcdm.PCDMLogisticRegression(
        3, 1.0, feature_groups=np.arange(9) % 3, warm_start=True, tol=1e-9
    )
    assert model.fit(X, y).coef_[:, 1].all()
    model.set_params(penalty_weights=np.where(np.arange(9) == 1, np.inf, 1)).fit(X, y)
    assert model.route_ == ROUTE and not model.coef_[:, 1].any()
    without = clone(model).set_params(penalty_weights=None, feature_groups=[0, 2, 0, 1, 2, 0, 1, 2])
    assert model.objective_ == pytest.approx(without.fit(np.delete(X, 1, 1), y).objective_, 1e-8)


@pytest.mark.parametrize("slow_epochs", [300, 1])
def test_a_search_agrees_with_single_fits_wherever_it_hands_over(slow_epochs, monkeypatch):
    X, y = correlated(300, 12, 5)
    Cs, halves = np.logspace(-2, 1, 6), [(np.arange(150), np.arange(150, 300))]
    options = {"feature_groups": 2, "tol": 1e-10}
    scores = [
        pcdm.PCDMLogisticRegression(C, 1.0, **options).fit(X[:150], y[:150]).predict_log_proba(X)
        for C in Cs
    ]
    monkeypatch.setattr(prices, "SLOW_EPOCHS", slow_epochs)
    search = pcdm.PCDMLogisticRegressionCV(
        Cs=Cs, l1_ratios=[1], scoring="neg_log_loss", cv=halves, **options
    ).fit(X, y)
    expected = np.array(scores)[:, np.arange(300), y][:, 150:].mean(axis=1)
    np.testing.assert_allclose(np.ravel(search.scores_), expected, rtol=1e-4)


@pytest.mark.usefixtures("eager_threads")
def test_the_bits_do_not_depend_on_the_team(monkeypatch):
    X, y = correlated(300, 12, 5)
    model = pcdm.PCDMLogisticRegression(3, 1.0, feature_groups=2, n_jobs=3).fit(X, y)
    monkeypatch.setattr("pcdm_learn._threads.within_share", lambda _: 1)
    np.testing.assert_array_equal(clone(model).fit(X, y).coef_, model.coef_)
