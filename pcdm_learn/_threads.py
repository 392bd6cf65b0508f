"""How many threads a fit may use, and keeping BLAS out of their way."""

from __future__ import annotations

import os
import threading
from functools import lru_cache
from typing import Any

import joblib
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from ._core.columns import openmp_max_threads, openmp_version

_forked = False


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
    backend, configured = get_active_backend()
    # joblib gives a worker process its share of the cores in this variable, and a thread none.
    in_process = threading.current_thread() is threading.main_thread()
    if backend.nesting_level and not (in_process and "OMP_NUM_THREADS" in os.environ):
        return 1
    if configured is not None and not backend.nesting_level:
        cores = count_threads(configured)
    return min(cores, openmp_max_threads()) if openmp_version() else cores


def team_for(lanes: int) -> int:
    """The threads to start for `lanes` shares of work. The result never depends on it."""
    return 1 if _forked else lanes


class _SerialBlas:
    """Holds BLAS to one thread while any fit runs.

    Its idle threads spin for milliseconds on the cores that ours need, and its results
    would vary with its thread count. The limit is process-wide, so fits count themselves
    in and out, and the last one restores it.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.fits = 0
        self.libraries: list[Any] | None = None
        self.limits: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self.lock:
            if self.libraries is None:
                self.libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            if not self.fits:
                counts = [(library, library.get_num_threads()) for library in self.libraries]
                self.limits = [(library, count) for library, count in counts if count != 1]
                for library, _ in self.limits:
                    library.set_num_threads(1)
            self.fits += 1

    def __exit__(self, *exception: object) -> None:
        with self.lock:
            self.fits -= 1
            if not self.fits:
                for library, count in self.limits:
                    library.set_num_threads(count)


serial_blas = _SerialBlas()


def _after_fork() -> None:
    # GNU OpenMP's pool does not survive a fork: a second thread would never arrive.
    global _forked
    _forked = True
    serial_blas.lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
