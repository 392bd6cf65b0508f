"""How many threads a fit may use."""

from __future__ import annotations

import os
import threading
from functools import lru_cache
from pathlib import Path

import joblib
from joblib.parallel import get_active_backend

from ._core.runtime import openmp_max_threads, openmp_version
from ._openmp import unbound

TOPOLOGY = Path("/sys/devices/system/cpu")


def _affinity() -> frozenset[int]:
    return frozenset(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ())


def _siblings(cpu: int) -> str:
    try:
        return (TOPOLOGY / f"cpu{cpu}" / "topology" / "thread_siblings_list").read_text()
    except OSError:
        return f"only {cpu}"


@lru_cache
def _count_cores(affinity: frozenset[int], loky_limit: str | None) -> tuple[int, int]:
    """The CPUs that may be used, and the physical cores among them. Both read files, so the
    arguments say when to ask again."""
    with unbound():
        usable, cpus = joblib.cpu_count(), _affinity()
    if not cpus:
        return usable, joblib.cpu_count(only_physical_cores=True)
    cores = len(set(map(_siblings, cpus)))
    return usable, usable if cores == len(cpus) else min(usable, cores)


def usable_cores(physical: bool = False) -> int:
    return _count_cores(_affinity(), os.environ.get("LOKY_MAX_CPU_COUNT"))[physical]


def count_threads(n_jobs: int | None) -> int:
    """Resolve `n_jobs`. More threads than CPUs would only wait for each other, and two on one
    core share its caches, which are what the steps wait for."""
    cores = usable_cores()
    if n_jobs is not None:
        return min(n_jobs, cores) if n_jobs > 0 else max(1, cores + 1 + n_jobs)
    backend, configured = get_active_backend(prefer=None, require=None)
    # joblib gives a worker process its share of the cores in this variable, and a thread none.
    in_process = threading.current_thread() is threading.main_thread()
    told = "OMP_NUM_THREADS" in os.environ
    if backend.nesting_level and not (in_process and told):
        return 1
    if configured is not None and not backend.nesting_level:
        cores = count_threads(configured)
    elif not told:
        cores = usable_cores(physical=True)
    return min(cores, openmp_max_threads()) if openmp_version() else cores
