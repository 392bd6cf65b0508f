"""Passes with shrinking and momentum in compiled code, and the rounds of a small dual."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet
from sklearn.preprocessing import scale
from sklearn.svm import LinearSVC

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._accelerations.descent import Descent
from pcdm_learn._core.passes import Passes
from pcdm_learn._core.sets import Random
from pcdm_learn._data.blocks import Blocks
from pcdm_learn._data.data import Data
from pcdm_learn._data.features import Features
from pcdm_learn._loop.fit import Fit
from pcdm_learn._models.iterate import QuadraticIterate
from pcdm_learn._models.penalties.base import BlockPenalty

from ..models.test_certificates import fit_and_check
from ..reference import MODELS, ON_SAMPLES, make, make_data

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def titles(count=600, classes=2):
    """Rows of length 1 with about 8 words, and labels that follow them."""
    random = np.random.default_rng(0)
    words = random.integers(0, 3000, (count, 8), dtype=np.int32)
    starts = np.arange(0, words.size + 1, 8, dtype=np.int32)
    X = sp.csr_matrix((np.full(words.size, 8**-0.5), words.ravel(), starts), (count, 3000))
    X.sum_duplicates()
    return X, (X @ random.normal(size=(3000, classes))).argmax(axis=1)


@pytest.fixture
def python_rounds(monkeypatch):
    rounds, run = [], Descent.run
    monkeypatch.setattr(Descent, "run", lambda *given: rounds.append(run(*given)))
    return rounds


def net(seed=0, positive=False, layout=sp.csc_array):
    """A weighted elastic net with an intercept, on features that are much alike."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(60, 25)) + 3 * random.normal(1, 1, (60, 1))
    X[::4] = 0
    y, weights = X @ random.normal(size=25) + random.normal(size=60), np.arange(60) % 3.0
    design = Features(Data(layout(X), 1), weights, intercept=True).primal()
    penalty = BlockPenalty(Blocks(25), l1=6.0, l2=6.0, lower=0.0 if positive else -np.inf)
    slopes = weights * (np.average(y, weights=weights) - y)
    iterate = QuadraticIterate(design, penalty, np.zeros((25, 1)), slopes[None])
    twin = ElasticNet(0.2, positive=positive, tol=1e-14, max_iter=10**6).fit(X, y, weights)
    return iterate, twin.coef_


def passes_on(iterate, **changes):
    policy = {"patience": 1e100, "limit": 1e100, "visit": 1, "margin": 1e100, "slow_rate": 0.6}
    scales = iterate.own_v, iterate.units, iterate.design.inverse_weights
    return Passes(iterate.stepper, Random(0), *scales, iterate.blocks.all, policy | changes)


@given(
    seed=st.integers(0, 10**6),
    positive=st.booleans(),
    layout=st.sampled_from([np.asarray, sp.csc_array]),
)
def test_passes_reach_the_net_and_keep_its_residual_true(seed, positive, layout):
    iterate, expected = net(seed, positive, layout)
    passes = passes_on(iterate)
    assert any(passes.solve(1e-9, 10**6) for _ in range(10))  # they stop where a distance rises
    assert_allclose(iterate.x[:, 0], expected, atol=1e-6)
    kept = iterate.gradient(iterate.design.all)
    iterate.restart_at(iterate.x)
    assert_allclose(kept, iterate.gradient(iterate.design.all), atol=1e-7)


def test_momentum_saves_passes_and_never_raises_the_objective():
    counts = []
    for slow_rate in (0.6, np.inf):
        passes = passes_on(net()[0], slow_rate=slow_rate)
        assert passes.solve(1e-8, 10**6)
        counts.append(passes.updates)
    assert 1.5 * counts[0] < counts[1]
    values = []
    for count in range(40):
        passes_on(iterate := net()[0], limit=1500 * count).solve(1e-30, 10**9)
        values.append(iterate.value(iterate.blocks.all))
    assert (np.diff(values) < 0).all()


@pytest.mark.parametrize("policy", [{"patience": 1e4}, {"limit": 1e4}])
def test_passes_give_up_early(policy):
    passes = passes_on(net()[0], **policy)
    assert not passes.solve(1e-8, 10**6) and 0 < passes.work < 1.5e4


def test_they_foresee_the_end_of_their_updates():
    passes = passes_on(net()[0])
    assert not passes.solve(1e-12, 25 * 30) and passes.updates <= 25 * 10


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("intercept", [False, True])
def test_an_easy_fit_needs_no_round_in_python(loss, intercept, python_rounds):
    (X, y), options = titles(), {"C": 0.3, "loss": loss, "fit_intercept": intercept}
    model = pcdm.PCDMDualSVM(**options, tol=1e-6, random_state=0).fit(X, y)
    assert model.certified_ and not python_rounds and len(model.history_["epoch"]) == 2
    twin = LinearSVC(**options, tol=1e-10, max_iter=10**5, random_state=0).fit(X, y)
    assert_allclose(model.coef_, twin.coef_, atol=(2 * model.dual_gap_) ** 0.5 + 1e-8)


@pytest.mark.parametrize("epsilon", [0.0, 0.1])
@pytest.mark.parametrize("loss", ["epsilon_insensitive", "squared_epsilon_insensitive"])
def test_a_regression_stops_near_its_tolerance(loss, epsilon, python_rounds):
    X, y = titles()
    model = pcdm.PCDMDualSVR(3, epsilon=epsilon, loss=loss, random_state=0).fit(X, y)
    assert not python_rounds and 1e-7 < model.dual_gap_ / model.objective_ <= 1e-4


@pytest.mark.usefixtures("by_blocks")
def test_a_slow_dual_goes_on_with_the_shortcuts(python_rounds):
    X, y = titles()
    alike = sp.hstack([X[:, :300], np.full((600, 1), 5.0)], "csr")
    model = pcdm.PCDMDualSVM(30, random_state=0).fit(sp.hstack([alike, 0.01 * X], "csr"), y)
    assert model.certified_ and python_rounds
    assert model.history_["epoch"][1] < prices.ROUND_EPOCHS / 2


@given(
    name=st.sampled_from(ON_SAMPLES),
    seed=st.integers(0, 10**6),
    C=st.sampled_from([0.01, 1, 30]),
    scaling=st.sampled_from([None, 1, 4]),
    layout=st.sampled_from([np.asarray, np.float32, sp.csr_array]),
)
def test_weights_and_empty_rows_leave_the_gap_true(name, seed, C, scaling, layout):
    X, y = make_data(MODELS[name][1], 30, 400, density=0.02, seed=seed)
    X[:2] = 0
    intercept = {"fit_intercept": bool(scaling), "intercept_scaling": scaling or 1}
    model = make(name, C=C, tol=1e-7, **intercept)[0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prices, "TABLE_ROWS", 0)
        best = fit_and_check(model, X, y, np.arange(30) % 3, layout(X))
    assert model.objective_ == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
def test_a_trial_solves_classes_that_lie_apart(loss, python_rounds):
    X, y = load_digits(return_X_y=True)
    X, y = scale(X), y == 0
    model = pcdm.PCDMDualSVM(loss=loss, random_state=0)
    fit_and_check(model, X, y)
    assert model.certified_ and model.route_ == "dual working sets" and not python_rounds


@pytest.mark.parametrize("max_iter", [40, 1000])
def test_a_trial_that_fails_leaves_the_primal_route_its_epochs(max_iter, python_rounds):
    X, y = make_data("binary", 300, 6)
    model = pcdm.PCDMDualSVM(300.0, max_iter=max_iter, random_state=0)
    fit_and_check(model, X + 2, y)
    assert model.certified_ and model.route_ == "dual working sets + interior point"
    assert model.history_["epoch"][1] <= max_iter / 10 and not python_rounds


def test_raw_features_get_no_trial():
    X, y = make_data("binary", 300, 6)
    assert pcdm.PCDMDualSVM().fit(1000 * X, y).route_ == "interior point"


def test_it_keeps_to_the_epochs_given():
    X, y = titles()
    with pytest.warns(ConvergenceWarning):
        model = pcdm.PCDMDualSVM(tol=1e-12, max_iter=3, random_state=0).fit(X, y)
    assert model.history_["epoch"][-1] == pytest.approx(3, abs=0.05)
    epochs = model.set_params(max_iter=None, tol=1e-4, check_every=2).fit(X, y).history_["epoch"]
    assert np.diff(epochs).max() < 2.05


@pytest.mark.parametrize(("count", "n_jobs", "workers"), [(900, 8, 2), (900, 1, 1), (200, 8, 1)])
def test_its_classes_run_in_pairs_to_the_same_bits(count, n_jobs, workers, monkeypatch):
    teams, share_out = [], Fit.map
    monkeypatch.setattr("pcdm_learn._loop.fit.count_threads", lambda n_jobs: n_jobs)
    monkeypatch.setattr(Fit, "map", lambda *given: teams.append(given[3:]) or share_out(*given))
    X, y = titles(count, classes=6)
    model = pcdm.PCDMDualSVM(random_state=0, n_jobs=n_jobs).fit(X, y)
    assert teams == [(workers, 1)]
    assert_array_equal(model.coef_, clone(model).set_params(n_jobs=1).fit(X, y).coef_)
