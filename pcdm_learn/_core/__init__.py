"""Compiled mechanism: no policy lives here."""

from .._binding import unbound

with unbound():  # this loads the OpenMP runtime, which then counts the cores
    from . import columns  # noqa: F401
