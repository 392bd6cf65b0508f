"""Compiled mechanism: no policy lives here."""

from .._openmp import short_spins, unbound

with unbound(), short_spins():  # this loads the OpenMP runtime
    from . import runtime

runtime.keep_freed_memory(16 << 20)
