"""What is asked of a cluster's scheduler, when there is one."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import dask

from .._blas import SharedSetting

# A round's vectors are meant to travel in the graph: data sent beside it dies with its worker.
_QUIET = {"distributed.admin.large-graph-warning-threshold": "1 TB"}
large_graphs = SharedSetting(lambda: dask.config.set(_QUIET))


def _client() -> Any:
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "who_has") else None


def workers() -> set[str]:
    client = _client()
    return set() if client is None else set(client.nthreads())


def homes(values: Sequence[Any]) -> list[Any]:
    """For each value, a context whose tasks go to the worker that holds it, while that lives.
    Without it, Dask would move chunks to even out the queues."""
    client, holders = _client(), {}
    if client is not None:
        holders = client.sync(client.scheduler.who_has, keys=[value.key for value in values])
    return [
        dask.annotate(workers=list(holders[value.key]), allow_other_workers=True)
        if holders.get(value.key)
        else nullcontext()
        for value in values
    ]
