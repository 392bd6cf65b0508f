"""The compiled passes over a table, and the compiled quadratic, against NumPy and CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pcdm_learn._core.quadratic import Quadratic
from pcdm_learn._data.data import Data, Side
from pcdm_learn._data.table import Table
from pcdm_learn._models.losses.logistic import LogisticLoss
from pcdm_learn._models.losses.softmax import SoftmaxLoss

from ..paper.test_algorithm import LAYOUTS
from ..reference import make_data


@given(st.data())
def test_the_passes_of_a_table(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    X = make_data("real", pick(1, 7, 1300), pick(1, 2, 33))[0]
    X, random, tasks = pick(X, 1.0 * (X > 0)), np.random.default_rng(0), pick(1, 3)
    stored, constant = LAYOUTS[pick(*LAYOUTS)](X), pick(False, True)
    shifts = None if sp.issparse(stored) else pick(None, random.normal(size=X.shape[1]))
    table = Table(Data(stored, 1), constant, shifts, pick(1, 2, 3))
    X = X if shifts is None else X - shifts
    A, weights = np.c_[X, np.ones((len(X), int(constant)))], random.random(len(X))
    x, shares = random.normal(size=(A.shape[1], tasks)), random.dirichlet([1] * tasks, len(A)).T
    rows, close = np.flatnonzero(weights < pick(0, 0.5, 1)), {"atol": 1e-9}
    assert_allclose(table.times(x), (A @ x).T, **close)
    assert_allclose(table.correlate(shares), (shares @ A).T, **close)
    moments, norms = table.moments(weights)
    assert_allclose(moments, [weights @ X, weights @ X**2], **close)
    assert_allclose(norms(), (X**2).sum(axis=1), **close)
    assert_allclose(table.moments(None)[0], [X.sum(axis=0), (X**2).sum(axis=0)], **close)
    assert_allclose(table.row_norms(scales := random.random(X.shape[1])), X**2 @ scales, **close)
    expected = (A[rows].T * weights[rows]) @ A[rows]
    assert_allclose(table.gram(rows, weights[rows]), expected, **close)
    assert_allclose(table.gram(rows, weights[rows], np.float32), expected, rtol=1e-4, atol=1e-3)
    bends = np.einsum("kj,kl->jkl", shares, np.eye(tasks)) - np.einsum("kj,lj->jkl", shares, shares)
    whole = np.einsum("jkl,ja,jb->akbl", bends * weights[:, None, None], A, A, optimize=True)
    assert_allclose(table.class_gram(None, weights, shares), whole.reshape(x.size, -1), **close)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_dense_products_with_any_number_of_tasks(order, dtype):
    random = np.random.default_rng(0)
    for tasks in range(1, 28):
        n_rows, width = random.integers(1, 700), random.integers(44, 140)
        X = np.asarray(random.normal(size=(n_rows, width)), dtype, order=order)
        table, A = Table(Data(X, 1), True, None, 2), np.c_[X, np.ones(n_rows)]
        x, slopes = random.normal(size=(width + 1, tasks)), random.normal(size=(tasks, n_rows))
        margins = np.ones(slopes.shape)
        assert_allclose(table.products(x, margins, None, slopes)[1], (slopes @ A).T, atol=1e-10)
        assert_allclose(margins, 1 + (A @ x).T, atol=1e-10)


@pytest.mark.parametrize("orders", ["CC", "CF", "FC", "FF"])
def test_dense_gram_matrices_of_any_width_with_targets(orders):
    random = np.random.default_rng(0)
    for width in range(1, 66):
        X, Y = (
            np.asarray(random.normal(size=(600, count)), order=order)
            for count, order in zip((width, 1 + width % 3), orders, strict=True)
        )
        table, targets = Table(Data(X, 1), True, X[0].copy(), 2), Table(Data(Y, 1), False, None, 1)
        rows, roots = np.flatnonzero(X[:, 0] > -1), random.random(600)
        gram, cross = table.dense_products(rows, roots[None, rows].copy(), float, targets)
        A, B = ((roots[:, None] * each)[rows] for each in (np.c_[X - X[0], np.ones(600)], Y))
        assert_allclose(gram, A.T @ A, atol=1e-10)
        assert_allclose(cross, np.c_[B.T @ A, (B**2).sum(axis=0)], atol=1e-10)


@pytest.mark.parametrize("n_classes", [2, 5])
def test_the_vectorised_losses_keep_their_digits(n_classes):
    random = np.random.default_rng(0)
    for size in np.geomspace(1e-9, 30, 300):
        codes = random.integers(n_classes, size=1)
        loss = LogisticLoss(2.0 * codes - 1) if n_classes == 2 else SoftmaxLoss(codes, 5, None)
        start = size * random.normal(size=(loss.n_tasks, 1))
        margins, slopes = np.zeros((2, *start.shape))
        value = loss.in_core(slopes, margins).along(start, start, 0.0, 1, 1)[0]
        assert value == pytest.approx(loss.value(start), rel=4e-15, abs=0)
        assert_allclose(slopes, loss.slopes(start), rtol=4e-15)


@given(count=st.integers(1, 700), size=st.sampled_from([0.1, 5, 60]), equal=st.booleans())
def test_the_logistic_loss_of_many_rows_keeps_its_digits(count, size, equal):
    random = np.random.default_rng(count)
    y, weights = random.choice([-1.0, 1.0], count), 0.7 + (not equal) * random.random(count)
    start, (margins, slopes) = y * random.normal(size, 1, (1, count)), np.zeros((2, 1, count))
    value = LogisticLoss(y, weights).in_core(slopes, margins).along(start, start, 0.0, 1, 1)[0]
    assert value == pytest.approx(np.logaddexp(0, -y * start[0]) @ weights, rel=1e-14, abs=0)


@pytest.mark.parametrize("rows", [6, 40])
@pytest.mark.parametrize("l2", [0, 0.3])
def test_a_quadratic_along_a_path_with_bounds(rows, l2):
    A, b = make_data("real", rows, 14, density=1)
    A[:, 1], A[:, 2] = A[:, 0], 0
    lower, upper = np.resize([-np.inf, 0, -0.2], 14), np.resize([np.inf, 0.4], 14)
    table, strengths = np.c_[np.ones(14), np.full(14, l2), np.zeros(14), lower, upper], [9, 1, 0.01]
    x, gradients = np.zeros((3, 14)), np.tile(-b @ A, (3, 1))
    rounds = Quadratic(A.T @ A).minimise_each(
        table, x, gradients, np.zeros(3), 1000, np.array(strengths, float), True
    )
    assert rounds.max() < 100 and ((lower <= x) & (x <= upper)).all()
    for found, strength in zip(x, strengths, strict=True):
        w = cp.Variable(14, bounds=[lower, upper])
        value = cp.sum_squares(A @ w - b) / 2 + strength * (
            cp.norm1(w) + l2 / 2 * cp.sum_squares(w)
        )
        best, w.value = cp.Problem(cp.Minimize(value)).solve(cp.CLARABEL), found
        assert value.value == pytest.approx(best, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("constant", [False, True])
@pytest.mark.parametrize("ones", [False, True])
def test_a_table_stored_by_long_columns_is_read_so(bands, constant, ones):
    random = np.random.default_rng(0)
    X = (random.random((2000, 9)) < 0.3) * (1.0 if ones else random.normal(size=(2000, 9)))
    X[:700], order = 0.0, random.permutation(2000)
    unsorted = sp.csc_array(X[order])
    unsorted.indices = order[unsorted.indices].astype(np.int32)
    data = Data(unsorted, 1)
    data.stored = Side(data.unchecked, bands)
    A, loss = np.c_[X, np.ones((2000, int(constant)))], LogisticLoss(random.choice([-1, 1.0], 2000))
    x, start = random.normal(size=(A.shape[1], 1)), random.normal(size=(1, 2000))
    margins, slopes = start.copy(), np.zeros((1, 2000))
    table = Table(data, constant, None, bands)
    value, gradient = table.products(x, margins, loss.in_core(slopes, margins), slopes)
    assert_allclose(margins, start + (A @ x).T, atol=1e-12)
    assert value == pytest.approx(loss.value(margins), rel=1e-12)
    assert_allclose(gradient, (loss.slopes(margins) @ A).T, atol=1e-10)
    assert not data.remember.results  # X was not copied
