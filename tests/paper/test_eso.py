"""The ESOs against the exact matrix test, with probabilities counted from first principles."""

from itertools import combinations
from math import comb

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from pcdm_learn import PCDMDualSVM, PCDMLasso, PCDMLogisticRegression, eso, losses, solve
from pcdm_learn.datasets import make_paper_least_squares
from pcdm_learn.sampling import Binomial, DoublyUniform, Independent, Nice, Nonoverlapping, Shuffled

from ..reference import make_data

PROVEN = ["rt-p", "rt-d", "fr", "nc"]
ONE_EPOCH = {"accelerate": False, "max_iter": 1, "tol": 0, "random_state": 0}
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def pair_probabilities(sampling, n):
    P, sizes = np.zeros((n, n)), np.zeros(n + 1)
    if isinstance(sampling, Nonoverlapping):
        for part in sampling.parts:
            P[np.ix_(part, part)] = 1 / len(sampling.parts)
        return P
    if isinstance(sampling, DoublyUniform):
        np.add.at(sizes, np.minimum(np.arange(len(sampling.q)), n), sampling.q)
    elif isinstance(sampling, Binomial):
        tau, p = min(sampling.tau, n), sampling.p
        sizes[: tau + 1] = [comb(tau, k) * p**k * (1 - p) ** (tau - k) for k in range(tau + 1)]
    elif isinstance(sampling, Independent):
        sizes[0], known = 1, np.arange(n + 1) / n
        for _ in range(sampling.tau):
            sizes = sizes * known + np.roll(sizes * (1 - known), 1)
    else:
        sizes[min(sampling.tau, n)] = 1
    for size in range(1, n + 1):
        for chosen in combinations(range(n), size):
            P[np.ix_(chosen, chosen)] += sizes[size] / comb(n, size)
    return P


def slack(A, v, sampling, sizes=None, gram=False):
    """The smallest eigenvalue of the exact test's matrix, relative to its size."""
    owners = np.repeat(np.arange(len(v)), 1 if sizes is None else sizes)
    P, G = pair_probabilities(sampling, len(v))[np.ix_(owners, owners)], A.T @ A
    B = G * (owners[:, None] == owners) if gram else np.eye(len(G))
    return np.linalg.eigvalsh(P[0, 0] * v[owners] * B - P * G)[0] / max(np.abs(G).max(), 1e-300)


@st.composite
def samplings(draw, n):
    tau, random = draw(st.integers(1, n + 1)), np.random.default_rng(draw(st.integers(0, 999)))
    parts = np.array_split(random.permutation(n), random.integers(1, n + 1))
    q = random.dirichlet(np.ones(tau + 1))
    options = Nice(tau), Shuffled(tau), Binomial(tau, 0.4), Independent(tau), DoublyUniform(q)
    return draw(st.sampled_from([*options, Nonoverlapping(parts)]))


@st.composite
def matrices(draw, n_columns):
    random = np.random.default_rng(draw(st.integers(0, 999)))
    A = random.normal(draw(st.sampled_from([0, 3])), 1, (draw(st.integers(2, 9)), n_columns))
    A *= random.random(A.shape) < draw(st.sampled_from([0.3, 0.7, 1]))
    return A * 10 ** random.uniform(-1, 1, n_columns)


def has_proof(kind, sampling):
    return not (kind == "rt-d" and isinstance(sampling, Nonoverlapping))


@given(st.data(), st.lists(st.integers(1, 3), min_size=1, max_size=6), st.booleans())
def test_every_proven_pair_passes_the_exact_test(data, sizes, gram):
    for widths in (sizes, [1] * len(sizes)):
        A, sampling = data.draw(matrices(sum(widths))), data.draw(samplings(len(widths)))
        stored = data.draw(st.sampled_from([np.asarray, sp.csr_array]))(A)
        labels = np.repeat(np.arange(len(widths)), widths)
        blocks = {"blocks": labels, "block_norm": "gram" if gram else "identity"}
        for kind in (kind for kind in PROVEN if has_proof(kind, sampling)):
            v = eso.eso_vector(stored, kind, sampling, **blocks)
            assert slack(A, v, sampling, widths, gram) > -1e-9
            assert eso.is_eso(stored, v, sampling, **blocks)


@given(st.data(), st.integers(1, 6), st.floats(0.3, 2))
def test_is_eso_is_the_exact_test(data, n, factor):
    A, sampling = data.draw(matrices(n)), data.draw(samplings(n))
    A[0] += 0.1  # no empty column, whose eigenvalue is zero either way
    v = 1.001 * factor * eso.eso_vector(A, "bkbg", sampling)
    assert eso.is_eso(A, v, sampling) == (slack(A, v, sampling) > 0)


@given(st.data(), st.integers(2, 6), st.sampled_from(PROVEN))
def test_the_estimators_v_covers_intercepts_and_weights(data, n, kind):
    X, sampling = data.draw(matrices(n)), data.draw(samplings(n))
    if not has_proof(kind, sampling):
        return
    weights, common = np.arange(len(X)) % 3 * 1.5, {"eso": kind, "sampling": sampling, **ONE_EPOCH}
    v = PCDMLasso(**common).fit(sp.csc_array(X), X[:, 0], sample_weight=weights).v_
    centred = (X - weights @ X / weights.sum()) * np.sqrt(weights)[:, None]
    assert slack(centred, v + 1e-12 * np.abs(X).max() ** 2, sampling) > -1e-9
    v = PCDMDualSVM(intercept_scaling=2, **common).fit(sp.csr_array(X.T), np.arange(n) % 2).v_
    assert slack(np.vstack([X, np.full(n, 2)]), v, sampling) > -1e-9


def test_bkbg_fails_the_exact_test():
    A = np.random.default_rng(0).random((8, 6))
    v = eso.eso_vector(A, "bkbg", 4)
    assert slack(A, v, Nice(4)) < -0.1
    assert not eso.is_eso(A, v, 4)


@pytest.mark.parametrize("layout", [np.asarray, sp.csc_array])
def test_formulas(layout):
    A = make_data("real", density=0.4)[0]
    L, counts, theta = (A**2).sum(axis=0), (A != 0).sum(axis=1), 3 / 8
    sigma = np.linalg.norm(A / np.sqrt(L), 2) ** 2
    expected = {
        "RT_P": (1 + (counts.max() - 1) * theta) * L,
        "rt-d": (1 + (sigma - 1) * theta) * L,
        "FR": (1 + (counts - 1) * theta) @ A**2,
        "nc": (A**2).sum(axis=1) @ (A != 0),
        "bkbg": L,
    }
    constants = {"L": L, "omega": counts.max(), "sigma": sigma, "L_hat": A**2}
    constants |= {"L_tilde": (A**2).sum(axis=1), "supports": A}
    y = np.arange(len(A)) % 2
    for kind, v in expected.items():
        np.testing.assert_allclose(eso.eso_vector(layout(A), kind, 4), v)
        np.testing.assert_allclose(eso.eso_from_smoothness(kind, 4, **constants), v)
        common = {"tau": 4, "eso": kind, "fit_intercept": False, **ONE_EPOCH}
        np.testing.assert_allclose(PCDMLasso(**common).fit(layout(A), y).v_, v)
        np.testing.assert_allclose(PCDMLogisticRegression(**common).fit(layout(A), y).v_, v / 4)


def test_nonoverlapping_counts_a_row_within_each_part():
    A = np.array([[1.0, 2, 3, 0], [0, 1, 1, 1]])
    v = eso.eso_vector(A, "fr", Nonoverlapping([[0, 1], [2, 3]]))
    assert v.tolist() == [2 * 1, 2 * 4 + 1, 9 + 2 * 1, 2 * 1]


def test_stored_zeros_do_not_count():
    A = sp.csr_array(np.ones((3, 3)))
    A.data[:] = np.eye(3).ravel()
    assert eso.omega(A) == 1
    assert eso.eso_vector(A, "nc", 3).tolist() == [1, 1, 1]


def test_the_estimate_of_sigma_errs_upwards():
    for A in (
        make_paper_least_squares(900, 300, random_state=0)[0].toarray(),
        block_diag(np.eye(298), [[1, -1], [0.1, 0]]),
    ):
        exact = np.linalg.norm(A / np.linalg.norm(A, axis=0), 2) ** 2
        assert exact <= eso.sigma(A) <= 1.01 * exact


def test_a_column_with_a_large_mean_keeps_a_tight_v():
    X, y = make_data("real")
    X[1:, 0] += 2000
    v = PCDMLasso(tau=2, **ONE_EPOCH).fit(sp.csc_array(X), y).v_
    assert v[0] <= 2 * len(X) * X[:, 0].var()


def test_published_constants_of_the_svm_experiment():
    constants = {"L": np.ones(29_882), "omega": 29_881, "sigma": 287.273}
    found = [
        eso.eso_from_smoothness(k, t, **constants)[0] for k in ("rt-p", "rt-d") for t in (32, 256)
    ]
    np.testing.assert_allclose(found, [31.9985, 255.9915, 1.2965, 3.4435], atol=6e-4)


def test_in_the_appendix_example_rt_p_is_m_times_faster():
    m = 20
    A, loss = np.ones((m, 1)), losses.Logistic(np.ones(m), offset=-100.0 * np.arange(1, m + 1))
    constants = {
        "L": [0.25],
        "omega": 1,
        "L_hat": A / 4,
        "L_tilde": np.full(m, 0.25),
        "supports": A,
    }
    v = {kind: eso.eso_from_smoothness(kind, 1, **constants) for kind in ("rt-p", "fr", "nc")}
    assert v["fr"] == v["nc"] == m * v["rt-p"]
    # Close to the last bend, only one term has any slope.
    step = {k: solve(A, loss, x0=[1950], eso=v[k], **ONE_EPOCH).x[0] - 1950 for k in v}
    assert step["rt-p"] == pytest.approx(m * step["fr"]) == pytest.approx(4)


def test_a_pair_without_a_proof_is_refused():
    sampling, (X, y) = Nonoverlapping([range(4), range(4, 9)]), make_data("real")
    with pytest.raises(ValueError, match="no proof for a nonoverlapping"):
        eso.eso_vector(X, "rt-d", sampling)
    with pytest.raises(ValueError, match="no proof for a nonoverlapping"):
        PCDMLasso(eso="rt-d", sampling="nonoverlapping").fit(X, y)


def test_given_constants_are_left_as_they_were():
    parts = np.array([1, 2, 3, 4], np.float32), np.array([1, 0, 1, 1]), np.array([0, 2, 4])
    given = sp.csc_array(tuple(part.copy() for part in parts), (2, 2))
    assert eso.eso_from_smoothness("fr", 1, L_hat=given) == pytest.approx([3, 7])
    assert eso.eso_from_smoothness("nc", 1, L_tilde=[1, 2], supports=given).tolist() == [3, 2]
    np.testing.assert_equal((given.data, given.indices, given.indptr), parts)
