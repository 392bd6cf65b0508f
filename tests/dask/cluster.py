"""Worker processes on loopback."""

from distributed import Client, LocalCluster


def connected(n_workers, threads_per_worker):
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    cluster = LocalCluster(n_workers=n_workers, threads_per_worker=threads_per_worker, **options)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client
