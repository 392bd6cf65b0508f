"""How time and memory grow with the nonzeros; and two checks that are too heavy for CI."""

from __future__ import annotations

import argparse
import resource
import time
import warnings
from functools import partial

import numpy as np
import scipy.sparse as sp

from pcdm_learn import PCDMDualSVM, PCDMLasso, PCDMLeastSquares, PCDMLogisticRegression
from pcdm_learn.datasets import make_sparse_lasso, make_text_classification

from .kernel import extra_memory, size_of


def growth() -> None:
    """Ten times the columns on as many rows, and then ten times the rows as well."""
    for n_samples, n_features in ((200_000, 200_000), (200_000, 2_000_000), (2_000_000, 2_000_000)):
        problem = make_sparse_lasso(n_samples, n_features, entries_per_column=100, random_state=0)
        X, y, common = problem.X, problem.y, {"fit_intercept": False, "random_state": 0}
        plain = PCDMLasso(
            problem.alpha, accelerate=False, tol=0, max_iter=3, check_every=3, **common
        )
        epoch = np.median([np.ptp(plain.fit(X, y).history_["time"]) / 3 for _ in range(3)])
        model, start = PCDMLasso(problem.alpha, tol=1e-6, **common), time.perf_counter()
        error, seconds = (
            model.fit(X, y).objective_ / problem.objective - 1,
            time.perf_counter() - start,
        )
        memory = extra_memory(partial(model.fit, X, y))
        print(
            f"| {n_samples:,} × {n_features:,} | {X.nnz / 1e6:.0f} M | epoch {epoch:.3f} s "
            f"| fit {seconds:.2f} s | error {error:.0e} "
            f"| extra {memory / 1e6:.0f} MB, {memory / size_of(X):.2f} of X |",
            flush=True,
        )


def past_32_bits() -> None:
    """A float32 matrix of over 2³¹ entries (17 GB), whose last column is the one that matters."""
    n_samples, n_features = 2**16, 2**15 + 8
    random = np.random.default_rng(0)
    base = random.standard_normal(n_samples + n_features, np.float32)
    dense = np.lib.stride_tricks.sliding_window_view(base, n_samples)[:n_features].copy().T
    y = 3.0 * dense[:, -1] - dense[:, 0]
    sparse = sp.csc_array(dense.shape, dtype=np.float32)
    # SciPy would widen the indices along with the offsets, to 26 GB.
    sparse.data, sparse.indices = (
        dense.T.ravel(),
        np.tile(np.arange(n_samples, dtype=np.int32), n_features),
    )
    sparse.indptr = np.arange(n_features + 1, dtype=np.int64) * n_samples
    for name, X in (("dense", dense), ("CSC", sparse)):
        start = time.perf_counter()
        model = PCDMLasso(0.1).fit(X, y)
        support = model.coef_.nonzero()[0]
        print(
            f"{name}, {dense.size:,} entries, {time.perf_counter() - start:.0f} s:",
            support,
            model.coef_[support],
        )


def repeated_fits() -> None:
    X, y = make_text_classification(3500, 2000, random_state=0)
    models = PCDMLasso(0.005), PCDMDualSVM(0.1), PCDMLeastSquares(10), PCDMLogisticRegression(0.1)
    for count in range(1, 1101):
        models[count % 4].fit(X, y)
        if count in (100, 1100):
            print(
                f"peak after {count} fits:",
                resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
                "kB",
            )


def main() -> None:
    checks = {"growth": growth, "past-32-bits": past_32_bits, "repeated-fits": repeated_fits}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", nargs="?", choices=checks, default="growth")
    warnings.simplefilter("ignore")
    checks[parser.parse_args().check]()


if __name__ == "__main__":
    main()
