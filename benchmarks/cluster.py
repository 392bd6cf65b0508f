"""Fits on a local Dask cluster: rounds, bytes a round, time, and the client's memory."""

from __future__ import annotations

import argparse
import resource
import time
from itertools import pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np
import psutil
import scipy.sparse as sp
from distributed import Client, LocalCluster, wait

from pcdm_learn.dask import PCDMDualSVM, PCDMLasso

ROWS, FEATURES, ROW_LENGTH = 50_000, 50_000, 100  # of a generated chunk


def stack(parts: list[Any], shapes: list[tuple]) -> Any:
    meta = sp.csr_matrix((0, 0)) if len(shapes[0]) == 2 else np.empty(0)
    pairs = zip(parts, shapes, strict=True)
    return da.concatenate([da.from_delayed(part, shape, float, meta) for part, shape in pairs])


def report(name: str, model: Any, X: Any, y: Any) -> None:
    def sent() -> int:
        return psutil.net_io_counters(pernic=True)["lo"].bytes_sent

    before, start = sent(), time.perf_counter()
    model.fit(X, y)
    seconds, megabytes = time.perf_counter() - start, (sent() - before) / model.n_rounds_ / 1e6
    print(f"| {name} | {model.n_rounds_} rounds | {megabytes:.1f} MB a round", end=" ")
    print(
        f"| {seconds:.1f} s | relative gap {model.dual_gap_ / model.objective_:.1e} |", flush=True
    )


def on_real_data(name: str) -> None:
    from .cases import Case
    from .task import Task

    task = Task(Case("lasso", name, 20))
    ends = np.linspace(0, len(task.y), 9).astype(int)
    parts = [task.rows[first:end] for first, end in pairwise(ends)]
    placed = Client.current().scatter(parts)
    X = stack([dask.delayed(part) for part in placed], [part.shape for part in parts]).persist()
    wait(X)
    report("Lasso, α_max/20", PCDMLasso(task.strength, random_state=0), X, task.y)
    for intercept in (False, True):
        model = PCDMDualSVM(fit_intercept=intercept, tol=1e-3, random_state=0)
        report(f"SVM, C = 1, fit_intercept={intercept}", model, X, task.y)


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
    parser.add_argument("--data", default="imdb", help="a data set's name, or a LIBSVM file")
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
        on_real_data(arguments.data)


if __name__ == "__main__":
    main()
