"""The step loop alone: its costs, its gain from each number of threads, bandwidth and memory."""

from __future__ import annotations

import argparse
import statistics
import time
import timeit
import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from pcdm_learn import PCDMDualSVM, PCDMLasso
from pcdm_learn import _prices as prices
from pcdm_learn._core.columns import Columns
from pcdm_learn._core.sets import Random
from pcdm_learn._cores import count_threads
from pcdm_learn._data.blocks import Blocks
from pcdm_learn._data.data import Side
from pcdm_learn._data.sides import side_design
from pcdm_learn._models.iterate import QuadraticIterate
from pcdm_learn._models.penalties.base import BlockPenalty
from pcdm_learn.sampling import Nice

from .cases import Case
from .task import Task


def size_of(X: Any) -> int:
    return X.data.nbytes + X.indices.nbytes + X.indptr.nbytes if sp.issparse(X) else X.nbytes


def extra_memory(fit: Callable[[], Any]) -> int:
    """The peak of what `fit` allocates. The core takes all its memory from NumPy."""
    tracemalloc.start()
    try:
        fit()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def read_bandwidth(threads: int) -> float:
    """Bytes a second, scanning arrays that are far larger than the caches."""
    arrays, best = [np.ones(2**26 // max(1, threads // 4)) for _ in range(threads)], np.inf
    with ThreadPoolExecutor(threads) as pool:
        for _ in range(5):
            start = time.perf_counter()
            list(pool.map(np.max, arrays))
            best = min(best, time.perf_counter() - start)
    return threads * arrays[0].nbytes / best


def thread_counts() -> list[int]:
    """1, 2, 4, ... and all the physical cores."""
    most = count_threads(None)
    return sorted({*(2**k for k in range(most.bit_length())), most})


def measure(model: Any, X: Any, y: np.ndarray, repeats: int) -> dict[int, tuple[float, float]]:
    """Median seconds of a whole fit and of an epoch, by thread count."""
    times: dict[int, list[tuple[float, float]]] = {threads: [] for threads in thread_counts()}
    for _ in range(repeats):
        for threads, runs in times.items():
            start = time.perf_counter()
            clock = model.set_params(n_jobs=threads).fit(X, y).history_["time"]
            runs.append((time.perf_counter() - start, (clock[-1] - clock[0]) / model.max_iter))
    return {k: tuple(map(statistics.median, zip(*runs, strict=True))) for k, runs in times.items()}


def set_seconds(lanes: int, tau: int, length: int) -> float:
    """Of one iteration on a matrix that stays in the cache, with every step moving."""
    random, count = np.random.default_rng(0), max(4 * tau, 20_000 // length)
    rows = np.arange(length) * 64 + random.integers(64, size=(count, length))
    starts = np.arange(count + 1) * length
    matrix = Columns(
        random.normal(size=rows.size), rows.ravel().astype(np.int32), starts, 64 * length
    )
    design, sets = side_design(Side(matrix, lanes)), 2_000_000 // (tau * (length + 20))
    x, residual = np.zeros((count, 1)), random.normal(size=(1, 64 * length))
    stepper = QuadraticIterate(design, BlockPenalty(Blocks(count)), x, residual).stepper
    stepper.least_shared = prices.SHARED_PROXES
    members, bounds = Nice(tau)._draw(Random(0), design.all.copy(), sets * tau)
    run = partial(stepper.run, members, bounds, 1e6 * design.norms, lanes, lanes, count, -1.0)
    return min(timeit.repeat(run, number=1, repeat=9)) / sets


def costs() -> None:
    """Those of the planner's model, and the gains that it predicts."""
    short, long = set_seconds(1, 64, 8), set_seconds(1, 64, 256)
    entry = (long - short) / (64 * 2 * 248)
    print(f"An entry: {1e9 * entry:.2f} ns. A block: {1e9 * (short / 64 - 16 * entry):.0f} ns.")
    for lanes in thread_counts()[1:]:
        meeting = set_seconds(lanes, 2, 2 * lanes) - set_seconds(1, 2, 2)
        print(f"A meeting of {lanes} threads: {1e9 * meeting:.0f} ns.")
    print("The model's gain on 2, 4, ..., 64 cores, with the threads that it would take:")
    for length, tau in ((100, 32), (100, 256), (1000, 32), (1000, 256), (10_000, 256)):
        gains, cost = [], tau * length
        for cores in (2, 4, 8, 16, 32, 64):
            most = min(cores, length // prices.LEAST_LANE_LENGTH, cost // prices.LEAST_LANE_WORK)
            lanes = prices.best_lanes(most, tau, cost)
            gain = prices.set_time(1, tau, cost) / prices.set_time(lanes, tau, cost)
            gains.append(f"{gain:.1f} ({lanes})")
        print(f"  {length} entries a block, tau={tau}:", ", ".join(gains))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default="imdb", help="a data set's name, or a LIBSVM file")
    parser.add_argument("--epochs", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    costs()
    task, epochs = Task(Case("lasso", arguments.data, 200)), arguments.epochs
    common = {"accelerate": False, "tol": 0, "max_iter": epochs, "check_every": epochs}
    bandwidth = {threads: read_bandwidth(threads) for threads in thread_counts()}
    print("Read bandwidth:", ", ".join(f"{b / 1e9:.1f} GB/s on {k}" for k, b in bandwidth.items()))
    for model, X, other in (
        (PCDMLasso(task.strength, tau=256, random_state=0, **common), task.columns, task.rows),
        (PCDMDualSVM(tau=32, random_state=0, **common), task.rows, task.columns),
    ):
        print(f"{type(model).__name__}, tau={model.tau}, {epochs} epochs")
        times = measure(model, X, task.y, arguments.repeats)
        for threads, (_, epoch) in times.items():
            share = size_of(X) / epoch / bandwidth[threads]
            whole, steps = np.divide(times[1], times[threads])
            print(f"  {threads} thread(s): {1e9 * epoch / X.size:.2f} ns a nonzero, "
                  f"{share:.0%} of the bandwidth; a gain of {whole:.2f}× for the whole fit, "
                  f"{steps:.2f}× for the steps")  # fmt: skip
        for layout, matrix in (("its own", X), ("the other", other)):
            extra = extra_memory(lambda: model.fit(matrix, task.y))  # noqa: B023
            print(f"  extra memory in {layout} layout: {extra / 1e6:.0f} MB, "
                  f"{extra / size_of(X):.2f} copies of X")  # fmt: skip


if __name__ == "__main__":
    main()
