"""The cores of a process whose OpenMP threads are bound to them.

With ``OMP_PROC_BIND``, the first OpenMP runtime to load binds the main thread to one core. Any
later runtime, and joblib, would take that core for the whole machine.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import c_int

from threadpoolctl import ThreadpoolController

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
    if not (THREADS_ARE_BOUND and (cpus := _places())):
        yield
        return
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, before | cpus)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)
