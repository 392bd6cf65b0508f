"""How many threads a fit may use, and keeping BLAS out of their way."""

from __future__ import annotations

import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache
from typing import Any

import joblib
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from ._core.columns import openmp_max_threads, openmp_version

# GNU OpenMP's pool does not survive a fork: a second thread would never arrive.
_forked = bool(multiprocessing.parent_process()) and multiprocessing.get_start_method() == "fork"


@lru_cache
def _count_cores(affinity: int, loky_limit: str | None) -> int:
    # joblib reads the cgroup files on every call; the arguments say when to ask again.
    return joblib.cpu_count()


def usable_cores() -> int:
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 0
    return _count_cores(affinity, os.environ.get("LOKY_MAX_CPU_COUNT"))


def count_threads(n_jobs: int | None) -> int:
    """Resolve `n_jobs`. More threads than cores would only wait for each other."""
    cores = usable_cores()
    if n_jobs is not None:
        return min(n_jobs, cores) if n_jobs > 0 else max(1, cores + 1 + n_jobs)
    backend, configured = get_active_backend(prefer=None, require=None)
    # joblib gives a worker process its share of the cores in this variable, and a thread none.
    in_process = threading.current_thread() is threading.main_thread()
    if backend.nesting_level and not (in_process and "OMP_NUM_THREADS" in os.environ):
        return 1
    if configured is not None and not backend.nesting_level:
        cores = count_threads(configured)
    return min(cores, openmp_max_threads()) if openmp_version() else cores


class _Crowding:
    """Threads that compete with others for the cores are far slower than one thread alone."""

    WINDOW = 0.05  # seconds of steps that are judged together
    PAUSE = 1.0  # seconds on one thread, before more are tried again

    def __init__(self) -> None:
        self.seconds = self.stalled = self.until = 0.0

    def note(self, seconds: float, stalled: float) -> None:
        self.seconds, self.stalled = self.seconds + seconds, self.stalled + stalled
        if self.seconds > self.WINDOW:
            if self.stalled > 0.4 * self.seconds:
                self.until = time.monotonic() + self.PAUSE
            self.seconds = self.stalled = 0.0


crowding = _Crowding()


def team_for(lanes: int) -> int:
    """The threads to start for `lanes` shares of work. The result never depends on it."""
    return 1 if lanes == 1 or _forked or time.monotonic() < crowding.until else lanes


class SharedSetting:
    """A process-wide setting that overlapping fits share: the last one out restores it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self.setting, self.lock, self.users = setting, threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.active = self.setting()
                self.active.__enter__()
            self.users += 1

    def __exit__(self, *exception: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.active.__exit__(None, None, None)


@lru_cache
def _blas_pools() -> list[Any]:
    """The BLAS libraries with a pool of their own. The others' limits are not process-wide."""
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    return [blas for blas in found if getattr(blas, "threading_layer", "pthreads") == "pthreads"]


def _resize(pool: Any, threads: int) -> None:
    pool.set_num_threads(threads)
    # From version 3.8, threadpoolctl would otherwise ignore every other thread's limits.
    if hasattr(pool, "clear_controlling_thread"):
        pool.clear_controlling_thread()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Its idle threads would spin on the cores that ours need, and its results would vary
    with its thread count."""
    sizes = [(pool, size) for pool in _blas_pools() if (size := pool.get_num_threads()) != 1]
    for pool, _ in sizes:
        _resize(pool, 1)
    yield
    for pool, size in sizes:
        _resize(pool, size)


serial_blas = SharedSetting(_one_blas_thread)


def _after_fork() -> None:
    global _forked
    _forked = True
    serial_blas.lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
