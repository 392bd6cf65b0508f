import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest, chisquare
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from pcdm_learn import PCDMLasso
from pcdm_learn._core.sets import Random
from pcdm_learn.metrics import neg_epochs
from pcdm_learn.sampling import (
    _BY_NAME,
    Binomial,
    DoublyUniform,
    Independent,
    Nice,
    Nonoverlapping,
    Shuffled,
)

from ..reference import MODELS, assert_same_model, make, make_data
from .test_eso import pair_probabilities

SAMPLINGS = [
    Nice(1),
    Nice(3),
    Nice(20),
    Shuffled(3),
    Binomial(5, 0.3),
    Independent(4),
    Independent(30),
    DoublyUniform([0.1, 0.2, 0, 0.3, *[0] * 8, 0.4]),
    Nonoverlapping([[0, 5], [1], [2, 3, 4, 8], [7, 6]]),
]


def membership(sampling, count):
    table = np.zeros((count, 9))
    for row, chosen in zip(table, sampling.draw(9, count, random_state=1), strict=True):
        np.add.at(row, chosen, 1)
    return table


@pytest.mark.parametrize("sampling", SAMPLINGS, ids=str)
def test_pairs_come_up_as_often_as_they_should(sampling):
    table, expected = membership(sampling, 6000), pair_probabilities(sampling, 9)
    assert table.max() == 1
    np.testing.assert_allclose(sampling.pair_probabilities(9), expected, atol=1e-12)
    assert sampling.expected_size(9) == pytest.approx(expected.trace())
    assert sampling.expected_squared_size(9) == pytest.approx(expected.sum())
    counts = table.T @ table
    for pair in zip(*np.triu_indices(9), strict=True):
        assert binomtest(int(counts[pair]), 6000, min(expected[pair], 1)).pvalue > 1e-4


def test_nice_draws_are_independent_of_the_last():
    draws = np.concatenate(Nice(1).draw(6, 20_000, random_state=0))
    assert chisquare(np.bincount(6 * draws[:-1] + draws[1:])).pvalue > 1e-3


def test_shuffled_visits_every_block_once_an_epoch():
    sets = Shuffled(4).draw(10, 6, random_state=0)
    assert [len(chosen) for chosen in sets] == [4, 4, 2, 4, 4, 2]
    first, second = np.concatenate(sets).reshape(2, 10)
    assert sorted(first) == sorted(second) == list(range(10))
    assert first.tolist() != second.tolist()


@pytest.mark.parametrize("sampling", SAMPLINGS, ids=str)
def test_samplings_clone_and_pickle(sampling):
    sampling.draw(9, 1)
    assert clone(PCDMLasso(sampling=sampling)).sampling == sampling
    assert pickle.loads(pickle.dumps(sampling)) == sampling


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_every_name_works_in_every_model(name, accelerate):
    reference, X, y = make(name, tol=1e-10)
    reference.fit(X, y)
    for sampling in _BY_NAME:
        tau = "auto" if sampling in ("serial", "fully_parallel") else 2
        model = make(
            name, sampling=sampling, tau=tau, accelerate=accelerate, tol=1e-6, max_iter=200_000
        )[0]
        assert_same_model(model.fit(X, y), reference, 1e-2)


def test_sampling_objects_in_a_grid():
    model = PCDMLasso(0.05, accelerate=False, random_state=0)
    search = GridSearchCV(
        model, {"sampling": SAMPLINGS}, scoring=neg_epochs, cv=2, error_score="raise"
    )
    epochs = -search.fit(*make_data("real")).cv_results_["mean_test_score"]
    assert epochs[0] < epochs[2]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Nice(0), "'tau'"),
        (lambda: Independent(1.5), "'tau'"),
        (lambda: Binomial(3, 0), "'p'"),
        (lambda: DoublyUniform([0.5, 0.6]), "summing to 1"),
        (lambda: DoublyUniform([1.0]), "not all on 0"),
        (lambda: Nonoverlapping([[0, 1], [1, 2]]), "exactly once"),
        (lambda: Nonoverlapping([[0], []]), "non-empty"),
        (lambda: Nonoverlapping([[0], [1]]).draw(3, 1), "hold 2 blocks"),
        (lambda: PCDMLasso(tau=2, sampling=Nice(3)).fit(*make_data("real")), "contradicts"),
    ],
)
def test_wrong_samplings(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@given(st.lists(st.floats(0.1, 10), min_size=1, max_size=30), st.integers(1, 8), st.integers(0, 99))
def test_blocks_come_up_at_their_rates_and_never_twice_in_a_set(rates, tau, seed):
    random, count = Random(seed), len(rates)
    rates, blocks = np.array(rates) / np.mean(rates), 2 * np.arange(count)
    members, bounds = random.at_rates(blocks, rates, random.uniform(count), tau, 50 * count)
    sets = np.split(members, bounds[1:-1])
    assert 50 * count <= len(members) == bounds[-1] < 50 * count + tau
    assert all(0 < len(each) == len(set(each)) <= tau for each in sets)
    visits = np.bincount(members, minlength=2 * count)[blocks]
    np.testing.assert_allclose(visits, len(members) / count * rates, atol=2 + rates.max())
