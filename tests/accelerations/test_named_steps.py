"""Steps that the user names: they converge, stay in charge, and show what an ESO is worth."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from sklearn import datasets
from sklearn.base import clone
from sklearn.preprocessing import scale

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._data.sides import reweighted
from pcdm_learn._models.losses.softmax import SoftmaxLoss, SoftmaxModel
from pcdm_learn._paper.block_matrix import BlockMatrix
from pcdm_learn._paper.eso import Earlier, StepSizes, TaskStepSizes
from pcdm_learn.datasets import make_paper_least_squares, make_text_classification

from ..glm_reference import optimum
from ..models.test_certificates import fit_and_check
from ..reference import MODELS, make

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
SMALL = [
    ("diabetes", pcdm.PCDMLeastSquares()),
    ("diabetes", pcdm.PCDMLasso(0.01)),
    ("breast_cancer", pcdm.PCDMLeastSquares()),
    ("breast_cancer", pcdm.PCDMLogisticRegression(l1_ratio=1)),
    ("wine", pcdm.PCDMDualSVM()),
    ("wine", pcdm.PCDMLogisticRegression()),
]


@pytest.mark.parametrize("eso", ["rt-p", "rt-d", "fr", "nc", "adaptive"])
@pytest.mark.parametrize(("name", "model"), SMALL, ids=str)
def test_every_cell_of_a_grid_converges_at_the_defaults(name, model, eso):
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    best = clone(model).set_params(tol=1e-9).fit(scale(X), y).objective_
    for tau in (4, 1.0):
        cell = clone(model).set_params(tau=tau, eso=eso, random_state=0).fit(scale(X), y)
        assert cell.certified_ and cell.objective_ == pytest.approx(best, rel=model.tol + 1e-9)
        assert (cell.eso_, cell.tau_) == (eso, 4 if tau == 4 else len(cell.v_))
        assert np.bincount(cell.history_["problem"]).max() <= cell.n_iter_ + 15


@pytest.mark.slow
@pytest.mark.parametrize("eso", ["fr", "nc"])
def test_the_longest_cells_of_many_classes_converge(eso):
    X, y = datasets.load_digits(return_X_y=True)
    best = pcdm.PCDMLogisticRegression(l1_ratio=1, tol=1e-9).fit(scale(X), y)
    cell = pcdm.PCDMLogisticRegression(l1_ratio=1, tau=64, eso=eso, random_state=0).fit(scale(X), y)
    assert cell.certified_ and cell.objective_ == pytest.approx(best.objective_, rel=1e-6)


@given(st.integers(0, 1000), st.sampled_from(["rt-p", "rt-d", "fr", "nc"]), st.integers(1, 5))
def test_each_class_its_own_v_is_an_eso_of_the_softmax(seed, eso, tau):
    random, shape = np.random.default_rng(seed), (12, 5)
    X = random.normal(size=shape) * (random.random(shape) < 0.6)
    loss = SoftmaxLoss(np.arange(12) % 3, 3, random.random(12))
    margins = random.normal(0, 3, (3, 12))
    local, matrix = (
        SoftmaxModel(loss, margins, loss.slopes(margins)),
        BlockMatrix(X, None, "identity"),
    )
    every, sampling = matrix.blocks.all, pcdm.sampling.Nice(tau)
    designs = [reweighted(matrix.design, row, every, False) for row in local.class_curvatures()]
    sizes = TaskStepSizes([StepSizes(design, matrix.blocks) for design in designs])
    together = np.full((5, 5), (tau - 1) / 4) + np.eye(5) * (1 - (tau - 1) / 4)
    expected = sum(
        weight * np.kron(together * np.outer(row, row), np.diag(p) - np.outer(p, p))
        for row, p, weight in zip(X, local.probabilities.T, loss.weights, strict=True)
    )
    room = np.diag(sizes.vector(eso, sampling, every).ravel()) - expected
    assert np.linalg.eigvalsh(room)[0] >= -1e-12


def test_a_better_eso_needs_fewer_epochs_and_a_larger_tau_fewer_iterations():
    A, b = make_paper_least_squares(2000, 500, random_state=0)

    def history(**steps):
        model = pcdm.PCDMLeastSquares(0.1, fit_intercept=False, random_state=0, **steps)
        return model.fit(A, b).history_

    epochs = [history(tau=256, eso=eso)["epoch"][-1] for eso in ("rt-d", "rt-p", "nc")]
    assert epochs[0] < epochs[1] < epochs[2]
    assert epochs[2] < history(tau=256, eso="nc", accelerate=False)["epoch"][-1] / 3
    runs = [history(tau=tau, eso="fr") for tau in (1, 10, 250)]
    assert runs[0]["epoch"][-1] <= runs[2]["epoch"][-1]
    for tau, run in zip((1, 10, 250), runs, strict=True):
        assert run["iteration"][-1] * tau == pytest.approx(run["epoch"][-1] * 500)
    assert runs[0]["iteration"][-1] > runs[1]["iteration"][-1] > runs[2]["iteration"][-1]


@pytest.mark.parametrize("name", ["least squares", "hinge", "logistic"])
def test_momentum_outlasts_a_check_of_every_epoch(name):
    model, X, y = make(name, tau=1.0, eso="fr", tol=1e-6)
    X = X + X[:, :1]
    free = model.fit(X, y).n_iter_
    assert model.set_params(check_every=1).fit(X, y).n_iter_ < 1.5 * free


@given(
    st.sampled_from(sorted(MODELS)),
    st.sampled_from(["rt-p", "fr", "nc", "adaptive"]),
    st.sampled_from(["shuffled", "nice", "binomial", "nonoverlapping"]),
    st.integers(1, 12),
    st.sampled_from([2, 300]),
    st.booleans(),
)
def test_every_gap_of_named_steps_is_true(name, eso, sampling, tau, patience, sparse):
    model, X, y = make(name, eso=eso, sampling=sampling, tau=tau, tol=1e-7, max_iter=20_000)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prices, "PATIENT_NAMED_EPOCHS", patience)
        best = fit_and_check(model, X, y, np.arange(48) % 3, sp.csr_array(X) if sparse else X)
    assert model.certified_ and model.objective_ == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("name", ["lasso", "ridge", "logistic"])
def test_a_monotone_run_gets_no_momentum(name):
    model, X, y = make(name, tau=5, monotone="strict", check_every=1)
    objectives = model.fit(X, y).history_["objective"]
    assert (np.diff(objectives) <= 1e-13 * objectives[0]).all()


def test_steps_without_a_proof_are_not_rescued_by_a_line_search():
    X, y = make_text_classification(300, 60, random_state=0)
    model = pcdm.PCDMLogisticRegression(10, tau=1.0, eso="bkbg", random_state=0)
    with pytest.warns(pcdm.DivergenceWarning, match="bkbg"):
        model.fit(X.toarray() + X[:, [0]].toarray() * 30, y)
    assert model.route_ == "pcdm on local models + pcdm with momentum"
    assert model.set_params(tau=1).fit(X, y).route_ == "pcdm on local models"


@pytest.mark.parametrize("signed", [False, True])
def test_sigma_from_the_last_sets_eigenvector_is_still_an_upper_bound(signed):
    X, _ = make_text_classification(1500, 1200, words=15, random_state=0)
    random = np.random.default_rng(0)
    X.data *= random.choice([-1, 1], X.nnz) if signed else 1
    matrix = BlockMatrix(X.T, None, "identity")
    sizes = StepSizes(matrix.design, matrix.blocks, earlier=Earlier())
    for count in (1500, 700, 300, 900, 250):
        chosen = np.sort(random.permutation(1500)[:count])
        exact = np.linalg.eigvalsh((X[chosen] @ X[chosen].T).toarray())[-1]
        assert exact <= sizes.sigma(chosen) <= 1.05 * exact


@pytest.mark.parametrize("eso", ["fr", "rt-d", "adaptive"])
@pytest.mark.parametrize(
    "model",
    [pcdm.PCDMDualSVM(), pcdm.PCDMDualSVM(loss="squared_hinge"), pcdm.PCDMDualSVR(epsilon=0.1)],
    ids=str,
)
def test_an_intercept_does_not_hold_back_large_sets_of_texts(model, eso, monkeypatch):
    X, y = make_text_classification(1500, 3000, random_state=0)
    best = clone(model).set_params(tol=1e-9).fit(X, y).objective_
    light = clone(model).set_params(tau=64, eso=eso, random_state=0).fit(X, y)
    assert light.certified_ and -1e-8 * best <= light.objective_ - best <= light.dual_gap_
    signs = np.where(y == y.max(), 1, -1) if hasattr(light, "classes_") else 1
    duals = signs * light.dual_coef_.ravel()
    assert np.r_[light.coef_.ravel(), light.intercept_] == pytest.approx(
        np.r_[X.T @ duals, duals.sum()], abs=1e-8
    )
    monkeypatch.setattr(prices, "LIGHT_INTERCEPT", 0)
    assert light.n_iter_ < 0.7 * clone(light).fit(X, y).n_iter_


def test_a_light_intercept_that_strays_gives_way(monkeypatch):
    monkeypatch.setattr(prices, "INTERCEPT_OVERLAP", 0)
    monkeypatch.setattr(prices, "HEAVY_INTERCEPT", 0)
    X, y = datasets.load_iris(return_X_y=True)
    X, y = X / 10, y == 2
    best = pcdm.PCDMDualSVM(tol=1e-9).fit(X, y).objective_
    model = pcdm.PCDMDualSVM(tau=1.0, eso="fr", random_state=0).fit(X, y)
    history = model.history_
    assert model.certified_ and model.objective_ == pytest.approx(best, rel=model.tol)
    assert np.diff(history["objective"] - history["dual_gap"]).min() >= -1e-9 * best


@pytest.mark.parametrize("groups", [np.arange(9), np.arange(9) % 4])
@pytest.mark.parametrize("eso", ["fr", "rt-d", "adaptive"])
def test_groups_take_a_v_for_each_class(groups, eso):
    model, X, y = make("multinomial", feature_groups=groups, tau=3, eso=eso, tol=1e-8)
    best = fit_and_check(model, X, y, best=optimum(clone(model).fit(X, y), X, y))
    assert model.route_ == "pcdm on local models" and model.certified_
    assert model.objective_ == pytest.approx(best, rel=1e-7)


def test_a_floor_bounds_the_move_that_an_unlikely_sample_asks_for():
    loss, margins = SoftmaxLoss(np.zeros(1, int), 3, None), np.array([[-30.0], [0.0], [-1.0]])
    slopes, move = loss.slopes(margins), np.array([[1.0], [0.0], [0.0]])
    for floor, bend in (0.0, 0.0), (0.2, 0.16):
        model = SoftmaxModel(loss, margins, slopes, floor)
        assert model.value(move, model.slopes(move)) == pytest.approx(bend / 2 - 1)
