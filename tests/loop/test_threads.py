"""Threads, processes, signals and failures around a fit."""

import os
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_info, threadpool_limits

import pcdm_learn as pcdm
from pcdm_learn import _blas, _cores, _openmp, _threads
from pcdm_learn import _prices as prices
from pcdm_learn._core.runtime import is_on_one_cpu, openmp_version
from pcdm_learn._estimators import scores
from pcdm_learn._loop import fit
from pcdm_learn._paper import steps
from pcdm_learn.datasets import make_text_classification

from ..estimators.test_inputs import fitted_state
from ..processes import output_of
from ..reference import EVERY, make, make_data

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and resource limits")
PRELUDE = """
import os, sys, warnings, numpy as np, pcdm_learn as pcdm
X, y = pcdm.datasets.make_text_classification(6000, 3000, random_state=0)
def fit(**options):
    return pcdm.PCDMDualSVM(**{"n_jobs": 2, "random_state": 0, **options}).fit(X, y)
"""


def blas_threads():
    return {pool.get_num_threads() for pool in _blas._blas_pools()}


def run_script(script, **environment):
    return output_of(PRELUDE + textwrap.dedent(script), **environment)


@pytest.fixture
def side_by_side(eager_threads, monkeypatch):
    monkeypatch.setattr(prices, "SIDE_BY_SIDE_PROBLEMS", 0)
    monkeypatch.setattr(prices, "SIDE_BY_SIDE_FOLDS", 0)


@pytest.fixture
def threaded_blas():
    with threadpool_limits(2, "blas"):
        yield


@pytest.mark.usefixtures("side_by_side", "threaded_blas")
def test_fits_in_python_threads_give_the_same_bits():
    fits = [make(name, n_jobs=2) for name in EVERY]
    fits += [
        (make(name, n_jobs=2)[0], *make_data(kind, 300, 5))
        for name, kind in (("lasso", "tasks"), ("hinge", "classes"))
    ]
    limits = threadpool_info()
    alone = [clone(model).fit(X, y, callback=lambda state: None).coef_ for model, X, y in fits]
    with ThreadPoolExecutor(4) as pool:
        together = pool.map(lambda job: job[0].fit(*job[1:]).coef_, fits)
    for one, other in zip(alone, together, strict=True):
        np.testing.assert_array_equal(one, other)
    assert threadpool_info() == limits


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize("team", [1, 2])
@pytest.mark.parametrize("name", ["lasso", "hinge", "multinomial", "group lasso"])
def test_fewer_threads_than_lanes_give_the_same_bits(name, team, monkeypatch):
    model, X, y = make(name, n_jobs=3, tau=3, monotone="strict", max_iter=50_000)
    expected = model.fit(X, y).coef_
    monkeypatch.setattr(steps, "team_for", lambda lanes: team)
    np.testing.assert_array_equal(model.fit(X, y).coef_, expected)


def test_the_gil_is_released():
    X, y = make_text_classification(6000, 3000, random_state=0)
    # Without a forced switch, the other thread runs only while the fit lets go of the GIL.
    interval, seen, ready = sys.getswitchinterval(), [], threading.Event()

    main = threading.get_ident()

    def look():
        while not ready.wait(0.001):
            seen.append(sys._current_frames()[main].f_code.co_name)

    sys.setswitchinterval(100)
    watcher = threading.Thread(target=look)
    watcher.start()
    try:
        pcdm.PCDMDualSVM(accelerate=False, n_jobs=1, random_state=0).fit(X, y)
    finally:
        ready.set()
        sys.setswitchinterval(interval)
        watcher.join()
    assert "take" in seen


@pytest.mark.skipif(not openmp_version(), reason="built without OpenMP")
def test_thread_limits_are_honoured():
    cores = joblib.cpu_count()
    assert [_cores.count_threads(n) for n in (1, -1, -2, 1000)] == [
        1,
        cores,
        max(1, cores - 1),
        cores,
    ]
    with threadpool_limits(1):
        assert _cores.count_threads(None) == 1
    with joblib.parallel_config(n_jobs=1):
        assert _cores.count_threads(None) == 1


@pytest.mark.parametrize(
    "backend, limit", [("threading", None), ("threading", "1"), ("threading", "8"), ("loky", None)]
)
def test_joblib_workers_share_the_cores(backend, limit, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    if limit:
        monkeypatch.setenv("OMP_NUM_THREADS", limit)
    counts = joblib.Parallel(2, backend=backend)([joblib.delayed(_cores.count_threads)(None)] * 2)
    assert max(counts) <= max(1, joblib.cpu_count() // 2)


@pytest.mark.usefixtures("side_by_side")
@pytest.mark.parametrize("name", EVERY)
def test_a_callback_that_raises_leaves_no_trace(name):
    model, X, y = make(name, n_jobs=2)
    state, threads = fitted_state(model.fit(X, y)), set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        model.fit(X, y, callback=lambda state: state.epoch and 1 / 0)
    assert fitted_state(model) == state
    assert set(threading.enumerate()) <= threads


@linux
def test_ctrl_c_and_fork():
    assert run_script("""
        import signal, threading, time
        expected = fit().coef_
        for options in ({}, {"n_init": 8}):
            threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:  # without the signal, this runs for days
                fit(tol=0, max_iter=10**9, check_every=10**9, accelerate=False, **options)
            except KeyboardInterrupt:
                print("interrupted")
        print(np.array_equal(fit().coef_, expected), flush=True)
        if not os.fork():
            os._exit(7 * np.array_equal(fit().coef_, expected))
        print(os.waitstatus_to_exitcode(os.wait()[1]))
    """).split() == ["interrupted", "interrupted", "True", "7"]


@linux
@pytest.mark.skipif("LD_PRELOAD" in os.environ, reason="the sanitizer reserves all addresses")
def test_a_failed_allocation_is_a_memory_error():
    assert run_script("""
        import resource, scipy.sparse as sp
        model = fit()
        kept = model.coef_
        resource.setrlimit(resource.RLIMIT_AS, (2**33, 2**33))
        try:
            model.fit(sp.csr_array((X.data, X.indices, X.indptr), (6000, 2**31 - 1)), y)
        except MemoryError:
            print(model.coef_ is kept, model.fit(X, y).converged_)
    """).split() == ["True", "True"]


@linux
@pytest.mark.skipif(not openmp_version(), reason="built without OpenMP")
@pytest.mark.parametrize(("given", "expected"), [(None, _openmp.SPINS), ("77", 77)])
def test_idle_threads_spin_briefly_unless_the_user_says_otherwise(given, expected, tmp_path):
    script = f"""
        import os
        os.environ.pop("OMP_WAIT_POLICY", None)
        os.dup2(os.open({str(tmp_path / "said")!r}, os.O_WRONLY | os.O_CREAT), 2)
        import pcdm_learn
        print(os.environ.get("GOMP_SPINCOUNT"))
    """
    environment = {"OMP_DISPLAY_ENV": "verbose"} | ({"GOMP_SPINCOUNT": given} if given else {})
    assert output_of(textwrap.dedent(script), **environment).strip() == str(given)
    if "GOMP_" not in (said := (tmp_path / "said").read_text()):
        pytest.skip("the runtime is not GNU's, or scikit-learn has loaded it")
    assert f"GOMP_SPINCOUNT = '{expected}'" in said


def test_portable_instructions_and_a_smaller_team():
    script = "pcdm.show_versions(); print(fit(tol=1e-9).objective_)"
    *versions, found = run_script(script, PCDM_SIMD="portable", OMP_THREAD_LIMIT="1").splitlines()
    assert "    instructions: portable" in versions
    X, y = make_text_classification(6000, 3000, random_state=0)
    assert float(found) == pytest.approx(pcdm.PCDMDualSVM(tol=1e-9).fit(X, y).objective_, rel=2e-9)


@pytest.mark.usefixtures("threaded_blas")
def test_blas_is_limited_and_restored_whichever_thread_fits():
    (model, X, y), seen = make("ridge"), []
    before = blas_threads()
    with ThreadPoolExecutor(1) as pool:
        for call in (lambda fit: fit(), lambda fit: pool.submit(fit).result()) * 2:
            call(lambda: model.fit(X, y, callback=lambda state: seen.append(blas_threads())))
        with threadpool_limits(1):
            seen.append(blas_threads())
    assert set().union(*seen) <= {1} and blas_threads() == before


@pytest.mark.skipif(not openmp_version(), reason="built without OpenMP")
def test_a_preference_for_threads_is_no_limit():
    with joblib.parallel_config(prefer="threads"):
        count = _cores.count_threads(None)
    assert count == _cores.count_threads(None)


@pytest.mark.usefixtures("side_by_side")
def test_classes_run_side_by_side_inside_a_pipeline(monkeypatch):
    teams, original = [], fit.Fit.map
    monkeypatch.setattr(fit.Fit, "map", lambda *given: teams.append(given[3]) or original(*given))
    make_pipeline(make("hinge", n_jobs=2)[0]).fit(*make_data("classes"))
    assert teams == [2]


def test_stalled_threads_give_way_to_one_for_a_while(monkeypatch):
    now = [100.0]
    monkeypatch.setattr(_threads, "crowding", crowding := _threads._Crowding())
    monkeypatch.setattr(_threads, "time", SimpleNamespace(monotonic=lambda: now[0]))
    for pauses in ([0.1, 0.3, 0.9, 1.0, 1.0], [0.1]):
        crowding.note(seconds=0.1, stalled=0.01)
        assert _threads.team_for(4) == 4
        for pause in pauses:
            crowding.note(seconds=0.1, stalled=0.09)
            now[0] += pause - 0.01
            assert _threads.team_for(4) == 1
            now[0] += 0.02
            assert _threads.team_for(4) == 4


def test_a_team_that_starts_on_one_cpu_gives_way_until_it_no_longer_does(monkeypatch):
    now, answers = [100.0], [False, True, True, True, False, False, False]
    monkeypatch.setattr(_threads, "crowding", crowding := _threads._Crowding())
    monkeypatch.setattr(_threads, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(_threads, "is_on_one_cpu", lambda team: answers.pop(0))
    assert _threads.team_for(4) == 4
    crowding.suspect()
    for team in (4, 1, 1, 1, 4, 4, 4, 4, 4):
        assert _threads.team_for(4) == _threads.team_for(4) == team
        now[0] += 0.03
    assert not answers


def test_only_long_calls_of_a_fit_keep_a_team_that_starts_on_one_cpu(monkeypatch):
    monkeypatch.setattr(_threads, "crowding", _threads._Crowding())
    monkeypatch.setattr(_threads, "time", SimpleNamespace(monotonic=lambda: 100.0))
    monkeypatch.setattr(_threads, "is_on_one_cpu", lambda team: True)
    with _threads.fit_threads():
        assert (_threads.team_for(4), _threads.team_for(4, work=1e9)) == (1, 4)


@pytest.mark.usefixtures("threaded_blas")
def test_a_large_prediction_leaves_the_threads_of_blas_asleep(monkeypatch):
    (model, X, y), seen, before = make("ridge"), [], blas_threads()
    monkeypatch.setattr(scores, "check_finite", lambda *_: seen.append(blas_threads()))
    model.fit(X, y).predict(np.ones((prices.PREDICTED_STRIP // X.shape[1] + 1, X.shape[1])))
    assert seen and set().union(*seen) <= {1} and blas_threads() == before


@pytest.mark.skipif(sys.platform != "linux" or not openmp_version(), reason="needs both")
def test_a_team_that_is_held_to_one_cpu_is_seen():
    def held():
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # of this thread and its team
        return is_on_one_cpu(3)

    with ThreadPoolExecutor(1) as fresh:
        assert fresh.submit(held).result()


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize("options", [{}, {"tau": 24}, {"tau": 24, "accelerate": False}])
@pytest.mark.parametrize("name", ["lasso", "hinge", "ridge", "l1 logistic"])
def test_giving_way_changes_no_bit(name, options, monkeypatch):
    model = make(name, n_jobs=2, tol=1e-2, max_iter=50_000, **options)[0]
    X, y = make_data(EVERY[name][1], 1200, 300, density=0.1)
    monkeypatch.setattr(_threads.crowding, "note", lambda seconds, stalled: None)
    monkeypatch.setattr(_threads, "is_on_one_cpu", lambda team: False)
    found = []
    for until in (0.0, np.inf):
        monkeypatch.setattr(_threads.crowding, "until", until)
        found.append(model.fit(sp.csr_array(X), y).coef_)
    np.testing.assert_array_equal(*found)
