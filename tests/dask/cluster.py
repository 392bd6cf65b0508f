"""Worker processes on loopback."""

import dask
from distributed import Client, LocalCluster

from .. import processes


def connected(n_workers, threads_per_worker):
    processes.context()
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with dask.config.set({"distributed.worker.multiprocessing-method": processes.METHOD}):
        cluster = LocalCluster(
            n_workers=n_workers, threads_per_worker=threads_per_worker, **options
        )
        with cluster, Client(cluster, set_as_default=False) as client:
            yield client
