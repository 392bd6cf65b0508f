"""The step loop alone: nanoseconds a nonzero, the gain from threads, memory and bandwidth."""

from __future__ import annotations

import argparse
import statistics
import time
import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import scipy.sparse as sp

from pcdm_learn import PCDMDualSVM, PCDMLasso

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
    arrays, best = [np.ones(2**26) for _ in range(threads)], np.inf
    with ThreadPoolExecutor(threads) as pool:
        for _ in range(5):
            start = time.perf_counter()
            list(pool.map(np.max, arrays))
            best = min(best, time.perf_counter() - start)
    return threads * arrays[0].nbytes / best


def measure(model: Any, X: Any, y: np.ndarray, repeats: int) -> dict[int, tuple[float, float]]:
    """Median seconds of a whole fit and of an epoch, by thread count."""
    times: dict[int, list[tuple[float, float]]] = {1: [], 2: []}
    for _ in range(repeats):
        for threads, runs in times.items():
            start = time.perf_counter()
            clock = model.set_params(n_jobs=threads).fit(X, y).history_["time"]
            runs.append((time.perf_counter() - start, (clock[-1] - clock[0]) / model.max_iter))
    return {k: tuple(map(statistics.median, zip(*runs, strict=True))) for k, runs in times.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default="imdb", help="a data set's name, or a LIBSVM file")
    parser.add_argument("--epochs", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    task, epochs = Task(Case("lasso", arguments.data, 200)), arguments.epochs
    common = {"accelerate": False, "tol": 0, "max_iter": epochs, "check_every": epochs}
    bandwidth = {threads: read_bandwidth(threads) for threads in (1, 2)}
    print(
        f"Read bandwidth: {bandwidth[1] / 1e9:.1f} GB/s on 1 thread, {bandwidth[2] / 1e9:.1f} on 2"
    )
    for model, X, other in (
        (PCDMLasso(task.strength, tau=256, random_state=0, **common), task.columns, task.rows),
        (PCDMDualSVM(tau=32, random_state=0, **common), task.rows, task.columns),
    ):
        print(f"{type(model).__name__}, tau={model.tau}, {epochs} epochs")
        times = measure(model, X, task.y, arguments.repeats)
        for threads, (_, epoch) in times.items():
            share = size_of(X) / epoch / bandwidth[threads]
            print(f"  {threads} thread(s): {1e9 * epoch / X.size:.2f} ns a nonzero, "
                  f"{share:.0%} of the bandwidth")  # fmt: skip
        whole, steps = np.divide(times[1], times[2])
        print(f"  2 threads against 1: {whole:.2f}× for the whole fit, {steps:.2f}× for the steps")
        for layout, matrix in (("its own", X), ("the other", other)):
            extra = extra_memory(lambda: model.fit(matrix, task.y))  # noqa: B023
            print(f"  extra memory in {layout} layout: {extra / 1e6:.0f} MB, "
                  f"{extra / size_of(X):.2f} copies of X")  # fmt: skip


if __name__ == "__main__":
    main()
