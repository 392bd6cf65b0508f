"""Fits on a local Dask cluster: rounds, bytes a round and time, checked against local fits."""

from __future__ import annotations

import argparse
import resource
import time
from functools import partial
from itertools import pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np
import psutil
import scipy.sparse as sp
from distributed import Client, LocalCluster, wait
from sklearn.base import is_classifier

from pcdm_learn.dask import PCDMGLM, PCDMDualSVM, PCDMLasso, PCDMLogisticRegression

from . import data

ROWS, FEATURES, ROW_LENGTH = 50_000, 50_000, 100  # of a generated chunk
CHUNKS = 4
SETS = ["imdb", "news20", "amazon", "motor", "a9a", "covtype", "mnist", "california"]
SETS += ["leukemia", "mice"]
MODELS = {
    "logistic": PCDMLogisticRegression,
    "logistic-l1": partial(PCDMLogisticRegression, l1_ratio=1.0),
    "poisson": partial(PCDMGLM, 1e-4),
    "hinge": PCDMDualSVM,
    "squared-hinge": partial(PCDMDualSVM, loss="squared_hinge"),
    "logistic-net": partial(PCDMLogisticRegression, l1_ratio=0.2),
    "multinomial": PCDMLogisticRegression,
    "multinomial-l1": partial(PCDMLogisticRegression, l1_ratio=1.0),
}


def stack(parts: list[Any], shapes: list[tuple]) -> Any:
    meta = sp.csr_matrix((0, 0)) if len(shapes[0]) == 2 else np.empty(0)
    pairs = zip(parts, shapes, strict=True)
    return da.concatenate([da.from_delayed(part, shape, float, meta) for part, shape in pairs])


def report(name: str, model: Any, X: Any, y: Any, **offset: Any) -> None:
    def sent() -> int:
        return psutil.net_io_counters(pernic=True)["lo"].bytes_sent

    before, start = sent(), time.perf_counter()
    model.fit(X, y, **offset)
    seconds, megabytes = time.perf_counter() - start, (sent() - before) / model.n_rounds_ / 1e6
    print(f"| {name} | {model.n_rounds_} rounds | {megabytes:.1f} MB a round", end=" ")
    print(
        f"| {seconds:.1f} s | relative gap {model.dual_gap_ / model.objective_:.1e} |", flush=True
    )


def on_real_data(name: str, wanted: list[str]) -> None:
    X, values = data.load(name)
    ends = np.linspace(0, len(values), CHUNKS + 1).astype(int)
    parts = [X[first:end] for first, end in pairwise(ends)]
    placed = Client.current().scatter(parts)
    chunks = stack([dask.delayed(part) for part in placed], [part.shape for part in parts])
    wait(chunks := chunks.persist())
    for kind in wanted:
        model, y, offset = MODELS[kind](), data.signs(values), {}
        if kind.startswith("multinomial"):
            y = data.classes(name)
        elif not is_classifier(model):
            y, offset = claims() if name == "motor" else (values - values.min(), {})
        report(f"{name}, {kind}", model.set_params(random_state=0), chunks, y, **offset)
        local = model.local(**model.get_params()).fit(X, y, **offset)
        excess = model.objective_ - local.objective_
        assert -local.dual_gap_ - 1e-12 * local.objective_ <= excess, "the local gap is false"
        assert excess <= model.dual_gap_ + 1e-12 * local.objective_, "the gap is false"


def claims() -> tuple[np.ndarray, dict[str, np.ndarray]]:
    with np.load(data.FOLDER / "motor.npz") as file:
        return file["y"], {"offset": np.log(file["exposure"])}


def make_rows(seed: int) -> Any:
    random, width = np.random.default_rng(seed), FEATURES // ROW_LENGTH
    columns = random.integers(width, size=(ROWS, ROW_LENGTH), dtype=np.int32)
    columns += np.arange(ROW_LENGTH, dtype=np.int32) * width
    entries = (
        random.standard_normal(columns.size),
        columns.ravel(),
        np.arange(ROWS + 1) * ROW_LENGTH,
    )
    return sp.csr_matrix(entries, (ROWS, FEATURES))


def make_targets(rows: Any, seed: int) -> np.ndarray:
    coef = (np.arange(FEATURES) % 200 == 0) * 1.0
    return rows @ coef + 0.3 * np.random.default_rng([1, seed]).standard_normal(ROWS)


def on_generated_data(entries: int) -> None:
    count = entries // (ROWS * ROW_LENGTH)
    parts = [dask.delayed(make_rows)(seed) for seed in range(count)]
    targets = [dask.delayed(make_targets)(part, seed) for seed, part in enumerate(parts)]
    X, y = dask.persist(stack(parts, [(ROWS, FEATURES)] * count), stack(targets, [(ROWS,)] * count))
    wait([X, y])
    model = PCDMLasso(2e-4, random_state=0)
    report(f"Lasso, {entries / 1e6:.0f} M nonzeros", model, X, y)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{np.count_nonzero(model.coef_)} of 250 features; client and scheduler: {peak:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", nargs="+", default=SETS, help="names, or LIBSVM files")
    parser.add_argument("--models", nargs="+", default=list(MODELS)[:5], choices=list(MODELS))
    parser.add_argument("--entries", type=int, default=200_000_000)
    arguments = parser.parse_args()
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster):
        if arguments.entries:  # first, while this process is still small
            on_generated_data(arguments.entries)
        for name in arguments.data:
            on_real_data(name, arguments.models)


if __name__ == "__main__":
    main()
