"""Every row meets its own target and weight, and is computed once."""

import os
import pickle
import signal
import uuid

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from dask.sizeof import sizeof
from numpy.testing import assert_allclose

import pcdm_learn.dask as remote
from pcdm_learn._data.gram import whole_gram
from pcdm_learn.dask import _rows
from pcdm_learn.dask._chunks import Chunks
from pcdm_learn.dask._shard import Shard, _bytes_held

from ..estimators.test_inputs import fitted_state
from .cluster import connected

pytestmark = pytest.mark.filterwarnings("error:Pairing the rows")

N = 600
RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame({"key": RANDOM.permutation(N), "group": RANDOM.integers(0, 9, N)})
TABLE["a"], TABLE["b"] = RANDOM.normal(size=(2, N))
TABLE["y"], TABLE["w"] = 3 * TABLE.a - TABLE.b, RANDOM.random(N) + 0.5
TABLE["noisy"] = TABLE.y + RANDOM.normal(size=N)
FEATURES = ["a", "b"]


def lazy(table=TABLE, npartitions=2, **options):
    return dd.from_pandas(table, npartitions=npartitions, **options)


def merged(frame):
    targets = ["y", "noisy", "w"]
    return frame.drop(columns=targets).merge(lazy(TABLE[["key", *targets]]), on="key")


REORDERINGS = {
    "merge": merged,
    "shuffle": lambda frame: frame.shuffle("group"),
    "sort": lambda frame: frame.sort_values("group"),
    "set_index": lambda frame: frame.set_index("group"),
    "groupby": lambda frame: frame.groupby("key").sum(split_out=2),
    "merge and filter": lambda frame: merged(frame).query("a < 9").reset_index(drop=True),
}


@pytest.fixture(scope="module")
def client():
    yield from connected(n_workers=2, threads_per_worker=2)


@pytest.fixture
def on_cluster(client):
    with (
        client.as_current(),
        dask.config.set({"dataframe.shuffle.method": "p2p"}, scheduler=client),
    ):
        yield client


@pytest.fixture(params=["local", "cluster"])
def anywhere(request):
    if request.param == "cluster":
        request.getfixturevalue("on_cluster")


def assert_paired(X, y):
    model = remote.PCDMLeastSquares().fit(X, y)
    assert_allclose(model.coef_, [3, -1])
    return model


def assert_refused(message, *inputs):
    model = remote.PCDMLeastSquares().fit(TABLE[FEATURES], TABLE.y)
    if isinstance(inputs[0], da.Array):
        del model.feature_names_in_
    state = fitted_state(model)
    for method in (model.fit, model.score):
        with pytest.raises(ValueError, match=f"Cannot align the rows of {message}"):
            method(*inputs)
    assert fitted_state(model) == state


@pytest.mark.parametrize("name", REORDERINGS)
def test_reordered_rows_keep_their_targets_and_weights(name):
    frame = REORDERINGS[name](lazy())
    given, known = ((each[FEATURES], each.noisy, each.w) for each in (frame, TABLE))
    model, local = remote.PCDMLeastSquares().fit(*given), remote.PCDMLeastSquares().fit(*known)
    assert_allclose(model.coef_, local.coef_)
    assert model.score(*given) == pytest.approx(local.score(*known))


@pytest.mark.parametrize("name", remote.__all__)
def test_every_estimator_computes_each_partition_once(name, anywhere, tmp_path):
    def counted(part):
        (tmp_path / uuid.uuid4().hex).touch()
        return part

    labels = name in ("PCDMDualSVM", "PCDMLogisticRegression")
    options = {"C": 0.001, "tol": 0.05} if labels else {"alpha": 0.1, "tol": 1e-10}
    options |= {"family": "gaussian"} if name == "PCDMGLM" else {}
    frame = merged(lazy().map_partitions(counted, meta=TABLE[:0]))
    given, known = ((f[FEATURES], f.y > 0 if labels else f.y, f.w) for f in (frame, TABLE))
    model, local = (getattr(remote, name)(**options).fit(*each) for each in (given, known))
    assert len(list(tmp_path.iterdir())) == 2
    assert model.objective_ == pytest.approx(local.objective_, rel=2 * options["tol"])
    assert model.score(*given) == pytest.approx(model.score(*known))
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.parametrize("kind", ["frame", "array", "array of a frame", "columns unknown"])
def test_a_source_that_never_repeats_its_order_is_read_once(kind, tmp_path):
    def scrambled(part):
        (tmp_path / uuid.uuid4().hex).touch()
        return part.take(np.random.default_rng().permutation(len(part)), axis=0)

    table = TABLE[[*FEATURES, "y"]]
    source = lazy(table).map_partitions(scrambled, meta=table[:0])
    if kind == "frame":
        X, y = source[FEATURES], source.y
    else:
        array = da.from_array(table.to_numpy(), (300, 3)).map_blocks(
            scrambled, meta=np.ones((0, 0))
        )
        array = source.to_dask_array() if kind == "array of a frame" else array
        X, y = array[:, :2], array[:, 2]
        X = X[:, da.ones(2, dtype=bool, chunks=1)] if kind == "columns unknown" else X
    assert assert_paired(X, y).score(X, y) == pytest.approx(1)
    assert len(list(tmp_path.iterdir())) == 4


def test_what_has_a_known_order_is_paired_by_position():
    X, y, frame = TABLE[FEATURES], TABLE.y, lazy()
    for target in (y, y.to_numpy(), list(y), y.set_axis(y.index + 7), dask.delayed(y), lazy(y, 3)):
        assert_paired(frame[FEATURES], target)
    assert_paired(X, frame.y)
    assert_allclose(remote.PCDMLeastSquares().fit(X, y, frame.w.mean()).coef_, [3, -1])
    assert_paired(frame[FEATURES].reset_index(drop=True), lazy(y, 3).reset_index(drop=True))
    assert_paired(da.from_array(X.to_numpy(), (250, 1)), da.from_array(y.to_numpy(), 70))
    assert_paired(frame[frame.key < 150][FEATURES], y[TABLE.key < 150].to_numpy())
    by_key = TABLE.sort_values("key").y.to_numpy()
    assert_paired(frame.set_index("key")[FEATURES], by_key)
    assert_paired(merged(frame).sort_values("key")[FEATURES], by_key)
    kept = merged(frame).persist()
    assert_paired(kept[FEATURES].values, kept.y.compute())
    array = merged(frame)[[*FEATURES, "y"]].values
    assert_paired(array[:, :2], array[:, 2])


def test_an_order_left_to_chance_is_refused():
    frame = merged(lazy())
    X, y = frame[FEATURES], frame.y
    for inputs in (
        (X, y.compute()),
        (X.values, y.values),
        (X, y.to_dask_array()),
        (X.compute(), y),
    ):
        assert_refused("X with those of y: . comes from a shuffle", *inputs)
    assert_refused("X with those of sample_weight", X, y, np.ones(N))
    for tied in (lazy().sort_values("group"), lazy().sort_values("key").shuffle("group")):
        assert_refused("X with those of y", tied[FEATURES], tied.y.compute().to_numpy())


def test_indexes_that_disagree_are_refused():
    frame, mixed = lazy(), TABLE.sample(frac=1, random_state=0)
    for X, y in (
        (lazy(mixed)[FEATURES], mixed.y),  # from_pandas sorts
        (frame[FEATURES], lazy(mixed, sort=False).y),
        (frame[frame.key < 300][FEATURES], frame[frame.key >= 300].y),
    ):
        assert_refused("X with those of y: their indexes disagree", X, y)


@pytest.mark.parametrize("method", ["p2p", "tasks"])
def test_shuffles_that_repeat_their_order(method, request):
    if method == "p2p":
        request.getfixturevalue("on_cluster")
    frame = lazy().shuffle("group", shuffle_method=method)
    assert_paired(frame[FEATURES].values, frame.y.values)
    with pytest.warns(UserWarning, match="Pairing the rows of X with those of y by position"):
        assert_paired(frame[FEATURES], frame.y.compute().to_numpy())
    other = lazy().shuffle("key", shuffle_method=method)
    with pytest.raises(ValueError, match="lengths of their partitions disagree"):
        remote.PCDMLasso().fit(frame[FEATURES].values, other.y.values)


def test_predictions_beside_their_rows():
    frame = merged(lazy())
    model = remote.PCDMLeastSquares().fit(frame[FEATURES], frame.y)
    meta = frame.dtypes.to_dict() | {"guess": float}
    result = frame.map_partitions(lambda p: p.assign(guess=model.predict(p[FEATURES])), meta=meta)
    assert_allclose(*result[["guess", "y"]].compute().to_numpy().T)


def test_a_worker_lost_during_a_shuffle_on_disk_stops_the_fit(monkeypatch):
    monkeypatch.setattr(_rows, "workers", iter([{"one", "two"}, {"one"}]).__next__)
    frame = lazy().shuffle("group")
    with pytest.raises(RuntimeError, match="lost during a shuffle on disk"):
        remote.PCDMLasso().fit(frame[FEATURES], frame.y)


def test_a_chunk_that_comes_back_in_another_order_stops_the_fit(on_cluster):
    def scrambled(part):
        return part.sample(frac=1, ignore_index=True)

    def kill_a_holder(state):
        if state.epoch == 0:
            shards = [key for key in on_cluster.who_has() if str(key).startswith("_shard")]
            holder = on_cluster.who_has()[shards[-1]][0]
            os.kill(on_cluster.run(os.getpid, workers=[holder])[holder], signal.SIGKILL)

    frame = lazy().map_partitions(scrambled, meta=TABLE[:0])
    model = remote.PCDMLasso(0.1).fit(TABLE[FEATURES], TABLE.y)
    state = fitted_state(model)
    with pytest.raises(RuntimeError, match="another order, which no longer match y"):
        model.fit(frame[FEATURES], frame.y, callback=kill_a_holder)
    assert fitted_state(model) == state


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("name", ["PCDMLasso", "PCDMLeastSquares", "PCDMDualSVM"])
def test_a_shard_is_measured_at_the_size_it_will_have(name, layout, monkeypatch):
    X, shards, load = np.random.default_rng(0).normal(size=(400, 50)), [], Chunks.load

    def measured(chunks, *arguments):
        load(chunks, *arguments)
        shards.extend((shard, sizeof(shard)) for shard in dask.compute(*chunks.shards))

    monkeypatch.setattr(Chunks, "load", measured)
    chunks = da.from_array(X, (400, 50)).map_blocks(layout, meta=X[:0])
    getattr(remote, name)(tol=0.5).fit(chunks, X[:, 0] > 0, np.ones(400))
    ((shard, first),) = shards
    assert shard.designs and _bytes_held(shard) <= first <= 1.15 * _bytes_held(shard)
    assert sizeof(pickle.loads(pickle.dumps(shard))) == first


def test_a_shards_size_counts_each_array_once():
    X = np.random.default_rng(0).normal(size=(1000, 500))
    assert sizeof(Shard(X, None, X.shape, 1, ["samples"])) == pytest.approx(X.nbytes, rel=0.03)
    shard = Shard(X, None, X.shape, 1)
    assert sizeof(shard) == pytest.approx(2 * X.nbytes, rel=0.03)
    whole_gram(shard.features(True))
    assert sizeof(shard) == pytest.approx(2.5 * X.nbytes, rel=0.03)
