"""What an OpenMP runtime finds as it loads: the cores, and how long its threads may spin."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import c_int

from threadpoolctl import ThreadpoolController

SPINS = 10_000  # turns of OpenMP's waiting loop before a thread sleeps; under a millisecond
_ASKED = os.environ.get("OMP_PROC_BIND", "").strip().lower()
_PLACED = "OMP_PLACES" in os.environ or "GOMP_CPU_AFFINITY" in os.environ
THREADS_ARE_BOUND = hasattr(os, "sched_setaffinity") and (_ASKED != "false" if _ASKED else _PLACED)


def _places() -> set[int]:
    """The CPUs that the loaded runtimes found before they bound anything."""
    cpus: set[int] = set()
    for runtime in ThreadpoolController().select(user_api="openmp").lib_controllers:
        library = runtime.dynlib
        for place in range(getattr(library, "omp_get_num_places", int)()):
            found = (c_int * library.omp_get_place_num_procs(place))()
            library.omp_get_place_proc_ids(place, found)
            cpus.update(found)
    return cpus


@contextmanager
def unbound() -> Iterator[None]:
    """With ``OMP_PROC_BIND``, the first runtime to load binds the main thread to one core. Any
    later runtime, and joblib, would take that core for the whole machine."""
    if not (THREADS_ARE_BOUND and (cpus := _places())):
        yield
        return
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, before | cpus)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


@contextmanager
def short_spins() -> Iterator[None]:
    """After a call of BLAS, its idle threads can crowd two of ours onto one core. By GNU's
    default, each would then spin through a whole time slice while it waits for the other."""
    if {"GOMP_SPINCOUNT", "OMP_WAIT_POLICY"} & os.environ.keys():
        yield
        return
    os.environ["GOMP_SPINCOUNT"] = str(SPINS)
    try:
        yield
    finally:
        del os.environ["GOMP_SPINCOUNT"]
