"""The compiled steps against a transcription of the paper's Algorithms 1 and 2."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import brentq, minimize
from scipy.special import expit, softmax

from pcdm_learn import losses, penalties, solve
from pcdm_learn.eso import eso_vector
from pcdm_learn.sampling import Binomial, DoublyUniform, Independent, Nice, Nonoverlapping, Shuffled

from ..reference import MODELS, make, make_data

pytestmark = [
    pytest.mark.usefixtures("eager_threads"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
]
PLAIN = {"accelerate": False, "tol": 0, "max_iter": 4, "random_state": 0}


def pcdm(gradient, prox, x, blocks, v, sets, accept=lambda new, old: True):
    for chosen in sets:
        slopes, new = gradient(x), x.copy()
        for i in chosen:
            new[blocks[i]] = prox(x[blocks[i]] - slopes[blocks[i]] / v[i], 1 / v[i], i)
        x = new if accept(new, x) else x
    return x


def soft(z, threshold):
    return np.sign(z) * np.maximum(np.abs(z) - threshold, 0)


def shrink(z, threshold):
    return z * max(0, 1 - threshold / max(np.linalg.norm(z), 1e-300))


def with_wide_indices(X):
    X = X.copy()
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


LAYOUTS = {
    "C": np.ascontiguousarray,
    "F32": lambda X: np.asfortranarray(X, np.float32),
    "csc": sp.csc_array,
    "csr32": lambda X: sp.csr_array(X, dtype=np.float32),
    "csc wide": lambda X: with_wide_indices(sp.csc_array(X)),
    "csr32 wide": lambda X: with_wide_indices(sp.csr_array(X, dtype=np.float32)),
}


def transcribe(name, model, X, y, weights, sets):
    """The coefficients after `sets`, for a model whose v is known."""
    n_samples, n_features = X.shape
    singles = np.arange(max(X.shape) + 1)[:, None]
    if "hinge" in name:
        signs, costs = 2.0 * y - 1, model.C * weights
        A = np.vstack([X.T, np.full(n_samples, float(model.fit_intercept))]) * signs

        def box(z, step, i):
            if name == "hinge":
                return np.clip(z, 0, costs[i])
            return np.maximum(z, 0) / (1 + step / (2 * costs[i]))

        x = pcdm(lambda x: A.T @ (A @ x) - 1, box, np.zeros(n_samples), singles, model.v_, sets)
        return (A @ x)[:-1]
    if name == "svr":
        A = np.vstack([X.T, np.full(n_samples, float(model.fit_intercept))])
        ends = 2 * model.C * np.outer(weights, [model.quantile - 1, model.quantile])

        def tube(z, step, i):
            return np.clip(soft(z, step * model.epsilon), *ends[i])

        x = pcdm(lambda x: A.T @ (A @ x) - y, tube, np.zeros(n_samples), singles, model.v_, sets)
        return (A @ x)[:-1]
    if "logistic" in name or name in ("multinomial", "huber"):
        # The one full column, the last, is read centred; the intercept is one more block.
        A, labels = X.copy(), np.eye(3)[y] if name == "multinomial" else y[:, None]
        x = np.zeros((n_features + model.fit_intercept, labels.shape[1]))
        if model.fit_intercept:
            if model.stored_densely:
                A -= weights @ A / weights.sum()
            A = np.column_stack([A, np.ones(n_samples)])
            if name == "huber":
                x[-1] = brentq(lambda b: weights @ (b - y).clip(-1, 1), -9, 9, xtol=1e-15)
            else:
                logs = np.log(np.bincount(y, weights))
                x[-1] = logs - logs.mean() if name == "multinomial" else logs[1] - logs[0]
        strength = model.alpha * weights.sum() if name == "huber" else 1 / model.C
        link = (lambda z: softmax(z, axis=1)) if name == "multinomial" else expit

        def net(z, step, i):
            step = step * strength * (i < n_features)
            return soft(z, step * model.l1_ratio) / (1 + step * (1 - model.l1_ratio))

        def gradient(x):
            slopes = (A @ x - labels).clip(-1, 1) if name == "huber" else link(A @ x) - labels
            return A.T @ (weights[:, None] * slopes)

        return pcdm(gradient, net, x, singles, model.v_, sets)[:n_features].T

    A, b = X, y.reshape(n_samples, -1)
    if model.fit_intercept:
        A, b = A - weights @ A / weights.sum(), b - weights @ b / weights.sum()
    strength, ratio = model.alpha * weights.sum(), getattr(model, "l1_ratio", 0)

    def prox(z, step, i):
        if name in ("ridge", "least squares"):
            return z / (1 + step * model.alpha)
        z, rest = soft(z, step * strength * ratio), step * strength * (1 - ratio)
        return z / (1 + rest) if name in ("lasso", "elastic net") else shrink(z, rest)

    blocks = np.arange(n_features).reshape(-1, 3) if "group" in name else singles
    x = np.zeros((n_features, b.shape[1]))
    return pcdm(lambda x: A.T @ (weights[:, None] * (A @ x - b)), prox, x, blocks, model.v_, sets).T


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", MODELS)
def test_iterates_equal_algorithm_1(name, layout, n_jobs):
    for tau, extras in ((1, False), (2, True), (7, True), (17, True)):
        model, X, y = make(name, tau=tau, n_jobs=n_jobs, fit_intercept=extras, **PLAIN)
        if tau == 17:  # so many proxes are shared out among the threads
            X, y = make_data(MODELS[name][1], 48, 51)
        weights = np.linspace(0.5, 2, len(y)) if extras else np.ones(len(y))
        model.fit(LAYOUTS[layout](X), y, sample_weight=weights if extras else None)
        model.stored_densely = layout in ("C", "F32")
        sets = Nice(tau).draw(len(model.v_), model.history_["iteration"][-1], random_state=0)
        expected = transcribe(name, model, X, y, weights, sets)
        assert np.abs(expected).max() > 0.01
        np.testing.assert_allclose(model.coef_.ravel(), expected.ravel(), atol=1e-11)


@pytest.mark.parametrize("n_jobs", [1, 3])
@pytest.mark.parametrize(
    "sampling",
    [
        Nice(4),
        Shuffled(4),
        Binomial(4, 0.3),
        Independent(5),
        DoublyUniform([0.2, 0.3, 0, 0.5]),
        Nonoverlapping([[0, 5], [1], [2, 3, 4, 8], [7, 6]]),
    ],
    ids=lambda sampling: type(sampling).__name__,
)
def test_every_sampling_feeds_its_own_sets(sampling, n_jobs):
    A, y = make_data("binary")
    signs, x0 = 2.0 * y - 1, np.linspace(-1, 1, 9)
    run = solve(
        sp.csc_array(A), losses.SquaredHinge(signs), penalties.Box(-1, 0.5),
        x0=x0, sampling=sampling, n_jobs=n_jobs, **PLAIN,
    )  # fmt: skip
    expected = pcdm(
        lambda x: -A.T @ (signs * np.maximum(0, 1 - signs * (A @ x))),
        lambda z, step, i: np.clip(z, -1, 0.5),
        x0.clip(-1, 0.5),
        np.arange(9)[:, None],
        eso_vector(A, "fr", sampling),
        sampling.draw(9, run.history["iteration"][-1], random_state=0),
    )
    np.testing.assert_allclose(run.x, expected, atol=1e-12)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("monotone", ["levelset", "strict"])
@pytest.mark.parametrize("name", ["lasso", "logistic"])
def test_monotone_variants_equal_algorithm_2(name, monotone, n_jobs):
    X, y = make_data("real" if name == "lasso" else "binary")
    v = eso_vector(X, "bkbg", 1) / (2.2 if name == "lasso" else 20)
    options = {**PLAIN, "tau": 3, "eso": v, "monotone": monotone, "n_jobs": n_jobs, "max_iter": 20}
    if name == "lasso":
        model = MODELS[name][0](**options).fit(sp.csc_array(X), y)
        found, count, A, b = (
            model.coef_,
            model.history_["iteration"][-1],
            X - X.mean(0),
            y - y.mean(),
        )
        loss, slopes = lambda z: (z - b) @ (z - b) / 2, lambda z: z - b
    else:
        A, signs = X, 2.0 * y - 1
        run = solve(sp.csc_array(X), losses.Logistic(signs), penalties.L1(2.4), **options)
        found, count = run.x, run.history["iteration"][-1]
        loss, slopes = lambda z: np.logaddexp(0, -signs * z).sum(), lambda z: expit(z) - y
    verdicts = []

    def accept(new, old):
        reference = old if monotone == "strict" else 0 * old
        values = [loss(A @ x) + 2.4 * np.abs(x).sum() for x in (new, reference)]
        verdicts.append(values[0] <= values[1])
        return verdicts[-1]

    expected = pcdm(
        lambda x: A.T @ slopes(A @ x), lambda z, step, i: soft(z, 2.4 * step), np.zeros(9),
        np.arange(9)[:, None], v, Nice(3).draw(9, count, random_state=0), accept,
    )  # fmt: skip
    assert any(verdicts) and not all(verdicts)
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_a_step_in_the_gram_norm_solves_its_block():
    A, b = make_data("real")
    blocks = [[0, 4, 8], [1, 2], [3, 5, 6, 7]]
    options = PLAIN | {"max_iter": 1, "sampling": "fully_parallel", "eso": [1, 1, 1]}
    run = solve(
        A, losses.Squared(b), penalties.GroupL2(3), blocks=blocks, block_norm="gram", **options
    )
    for block in blocks:
        part = A[:, block]
        best = minimize(
            lambda x, part=part: np.sum((part @ x - b) ** 2) / 2 + 3 * np.linalg.norm(x),
            np.ones(len(block)),
            tol=1e-12,
        )
        np.testing.assert_allclose(run.x[block], best.x, atol=1e-5)


@pytest.mark.parametrize("name", ["lasso", "hinge", "multinomial"])
def test_iterates_do_not_depend_on_the_checks(name):
    fits = [make(name, tau=4, check_every=every, **PLAIN) for every in (1, 3)]
    one, other = (model.fit(X, y) for model, X, y in fits)
    np.testing.assert_allclose(one.coef_, other.coef_, atol=1e-13)
