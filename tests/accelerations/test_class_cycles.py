"""Several classes that take turns on one quadratic model, and the floor under its curvature."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn._accelerations.class_cycles import ClassCycles, JointSolve
from pcdm_learn._accelerations.class_model import ClassModel
from pcdm_learn._core.class_rows import ClassRows

from ..glm_reference import assert_optimal
from .test_word_counts import word_counts


def topics(n_texts, n_words, n_classes, seed=0):
    """Word counts, with classes that some of the words decide."""
    random, X = np.random.default_rng(seed), word_counts(n_texts, n_words, 10, seed)[0]
    coef = random.normal(size=(n_words, n_classes)) * (random.random((n_words, n_classes)) < 0.1)
    return X, (X @ coef + random.gumbel(size=(X.shape[0], n_classes))).argmax(axis=1)


def counting(monkeypatch, kind, name):
    results, method = [], getattr(kind, name)

    def counted(*given):
        results.append(method(*given))
        return results[-1]

    monkeypatch.setattr(kind, name, counted)
    return results


@given(st.integers(0, 999), st.integers(2, 5), st.floats(0, 1))
def test_the_rows_follow_the_textbook_model(seed, n_classes, beta):
    random, shape = np.random.default_rng(seed), (n_classes, 9)
    p, weights = softmax(random.normal(0, 2, shape), axis=0), random.uniform(0.1, 3, 9)
    (first, moves), mean, slopes = random.normal(size=(2, *shape)), np.zeros(9), np.empty(shape)
    curvatures = weights * p * (1 - p)
    rows = [ClassRows(*own, weights, mean) for own in zip(first, p, curvatures, strict=True)]
    for own, start, change in zip(rows, first, curvatures * moves, strict=True):
        own.follow(start, start + change, 0.5)
        own.push(beta, -0.25)
    for own, out in zip(rows, slopes, strict=True):
        own.find_slopes(out)
    moves = (1 + beta) * (moves + 0.5) - 0.25
    bends = weights * p * (moves - (p * moves).sum(axis=0))
    np.testing.assert_allclose(slopes, first + bends, atol=1e-8)
    value = np.vdot(moves, first + bends / 2)
    assert sum(own.value(np.empty(9)) for own in rows) == pytest.approx(value, abs=1e-7)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"fit_intercept": False}, {"l1_ratio": 0.9}, {"bounds": (-0.3, 0.5)}]
)
def test_passes_gram_matrices_and_joint_solves_find_the_optimum(
    dense, weighted, options, monkeypatch
):
    monkeypatch.setattr(prices, "LARGEST_CLASS_HESSIAN", 100)
    monkeypatch.setattr(prices, "KINK_STEPS", -np.inf)
    solves = counting(monkeypatch, ClassModel, "solve")
    joint = counting(monkeypatch, JointSolve, "solve")
    X, y = topics(70, 300, 5)
    weights = np.arange(len(y)) % 3 if weighted else None
    model = pcdm.PCDMLogisticRegression(2, **{"l1_ratio": 1} | options, random_state=0)
    model.fit(X.toarray() if dense else X, y, weights)
    assert model.route_ == "multinomial newton" and solves and joint
    assert_optimal(model, X.toarray(), y, weights)


def test_a_joint_solve_shifts_what_only_two_classes_share(monkeypatch):
    """Each text has a twin in the next class, and the pair has a word of its own."""
    X, y = topics(300, 2000, 6)
    words = sp.diags_array(np.linspace(5, 20, 40), shape=(len(y), 40))
    X = sp.block_array([[X, words], [sp.csr_array(X)[:40], sp.csr_array(words)[:40]]], format="csc")
    y, cycles = np.r_[y, (y[:40] + 1) % 6], counting(monkeypatch, ClassCycles, "run")
    monkeypatch.setattr(prices, "LARGEST_CLASS_HESSIAN", 400)
    model = pcdm.PCDMLogisticRegression(10, l1_ratio=1, random_state=0)
    objective, together = model.fit(X, y).objective_, sum(cycles)
    monkeypatch.setattr(prices, "JOINT_SHARE", np.inf)
    assert model.fit(X, y).objective_ == pytest.approx(objective, rel=2e-6)
    assert together < 0.7 * (sum(cycles) - together)


@pytest.mark.parametrize("n_classes", [2, 12])
def test_rare_classes_take_fewer_steps_under_the_floor(n_classes, monkeypatch):
    X, y = topics(2000, 5000, 12)
    X, y = sp.csc_array(X), y == np.bincount(y).argmin() if n_classes == 2 else y
    model = pcdm.PCDMLogisticRegression(3, l1_ratio=1, random_state=0)
    objective, checks = model.fit(X, y).objective_, len(model.history_["epoch"])
    monkeypatch.setattr(prices, "CURVATURE_FLOOR", 0.0)
    assert model.fit(X, y).objective_ == pytest.approx(objective, rel=2e-6)
    assert checks < len(model.history_["epoch"])
