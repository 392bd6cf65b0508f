"""Threads and memory on a machine with many cores, by counts: their number is forced."""

import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.base import clone
from threadpoolctl import threadpool_info, threadpool_limits

import pcdm_learn as pcdm
from pcdm_learn import _cores
from pcdm_learn import _prices as prices
from pcdm_learn._core.runtime import openmp_version
from pcdm_learn._loop import fit
from pcdm_learn.datasets import make_text_classification

from ..reference import make
from .test_threads import PRELUDE, run_script

threaded = pytest.mark.skipif(
    sys.platform != "linux" or not openmp_version(), reason="needs /proc and OpenMP"
)


@pytest.fixture
def many_cores(monkeypatch):
    monkeypatch.setattr(_cores, "usable_cores", lambda physical=False: 64)
    monkeypatch.setattr(prices, "ENTRIES_PER_THREAD", 10_000)


@threaded
def test_one_budget_of_threads_serves_every_fit():
    counts = run_script(
        """
        from pcdm_learn import _cores, _prices, _threads
        _cores.usable_cores = lambda physical=False: 32
        _prices.ENTRIES_PER_THREAD = 10_000
        _prices.SIDE_BY_SIDE_PROBLEMS = _prices.SIDE_BY_SIDE_FOLDS = 0
        _threads.crowding.note = _threads.crowding.suspect = lambda *_: None
        alive = lambda: set(os.listdir("/proc/self/task"))
        fit(n_jobs=1)  # BLAS starts its own threads again after a fork
        before, seen = alive(), set()
        pcdm.PCDMLasso(1e-3).fit(X, y, callback=lambda state: seen.update(alive()))
        print(len(seen - before))
        for _ in range(2):
            pcdm.PCDMDualSVM(0.01, tol=0.1).fit(X, np.arange(6000) % 20)
            print(len(alive() - before))
            seen = alive()
        pcdm.PCDMDualSVM(0.01, tol=0.1).fit(X, np.arange(6000) % 20)
        print(len(alive() - before), len(seen - alive()))
        """,
        OMP_NUM_THREADS="32",
        OMP_WAIT_POLICY="passive",
    )
    # A pool starts a thread only if none is idle, so it may fill up over several fits.
    one_problem, *classes, ended = map(int, counts.split())
    assert one_problem == 31 and max(classes) <= 31 + 19 and ended == 0


@pytest.mark.usefixtures("many_cores")
@pytest.mark.parametrize(("threads", "expected"), [(2, (2, 1)), (7, (3, 2)), (32, (3, 10))])
def test_classes_share_out_the_cores(threads, expected, monkeypatch):
    X, _ = make_text_classification(6000, 3000, random_state=0)
    monkeypatch.setattr(prices, "SIDE_BY_SIDE_PROBLEMS", 0)
    found, original = [], fit.Fit.map
    monkeypatch.setattr(fit.Fit, "map", lambda *given: found.append(given[3:]) or original(*given))
    model, y = pcdm.PCDMDualSVM(0.01, n_jobs=threads, random_state=0), np.arange(6000) % 3
    alone = model.fit(X, y, callback=lambda state: None).coef_
    np.testing.assert_array_equal(model.fit(X, y).coef_, alone)
    assert found[1] == expected


@pytest.mark.usefixtures("many_cores")
@pytest.mark.parametrize(
    "model",
    [
        pcdm.PCDMLasso(1e-3),
        pcdm.PCDMGroupLasso(4, 2e-3),
        pcdm.PCDMDualSVM(0.01),
        pcdm.PCDMLogisticRegression(0.1),
        pcdm.PCDMLassoCV(alphas=[2e-3], cv=8),
    ],
    ids=lambda model: type(model).__name__,
)
def test_memory_does_not_grow_with_the_threads(model, monkeypatch):
    for price in ("BAND_ROOM", "SIDE_BY_SIDE_ROOM", "SIDE_BY_SIDE_FOLDS"):
        monkeypatch.setattr(prices, price, 0)  # what any machine can spare
    X, y = make_text_classification(15_000, 40_000, words=50, random_state=0)
    X, peaks = sp.csc_array(X) if "Lasso" in repr(model) else X, []
    for threads in (2, 64):
        tracemalloc.start()
        clone(model).set_params(n_jobs=threads, random_state=0).fit(X, y)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.15 * peaks[0] + X.data.nbytes


def test_the_default_is_one_thread_a_physical_core(tmp_path, monkeypatch):
    for cpu in range(8):
        (folder := tmp_path / f"cpu{cpu}" / "topology").mkdir(parents=True)
        (folder / "thread_siblings_list").write_text(f"{cpu % 4},{cpu % 4 + 4}\n")
    monkeypatch.setattr(_cores, "TOPOLOGY", tmp_path)
    monkeypatch.setattr(_cores, "_count_cores", _cores._count_cores.__wrapped__)
    monkeypatch.setattr(_cores, "openmp_max_threads", lambda: 8)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    for cpus, quota, expected in ((range(8), 8, 4), ([0, 4, 1], 3, 2), (range(8), 3, 3)):
        monkeypatch.setattr(_cores, "_affinity", lambda cpus=cpus: frozenset(cpus))
        monkeypatch.setattr(joblib, "cpu_count", lambda quota=quota: quota)
        assert [_cores.count_threads(n) for n in (None, -1)] == [expected, quota]
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    assert _cores.count_threads(None) == 8


@threaded
@pytest.mark.skipif(_cores.usable_cores(physical=True) < 2, reason="needs two cores")
def test_bound_threads_still_have_a_core_each():
    script = """
from pcdm_learn._cores import count_threads
fit()
cores = {min(os.sched_getaffinity(int(task))) for task in os.listdir("/proc/self/task")}
print(count_threads(None), len(cores))
"""
    # A whole new interpreter, since scikit-learn's OpenMP binds the thread as it loads.
    environment = os.environ | {"OMP_PROC_BIND": "true", "OMP_NUM_THREADS": "2"}
    command, project = [sys.executable, "-c", PRELUDE + script], Path(pcdm.__file__).parents[1]
    output = subprocess.check_output(command, env=environment, cwd=project, timeout=120)
    assert output.split() == [b"2", b"2"]


def test_the_model_gives_thin_bands_fewer_threads():
    lanes = [prices.best_lanes(64, 256, 256 * length) for length in (50, 500, 50_000)]
    assert 2 < lanes[0] < lanes[1] < lanes[2] <= 64 and lanes[0] < 16


def test_overlapping_fits_leave_the_limit_of_blas_as_they_found_it():
    model, X, y = make("ridge")
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(8) as pool:
        before = threadpool_info()
        list(pool.map(lambda _: clone(model).fit(X, y), range(100)))
        assert threadpool_info() == before
