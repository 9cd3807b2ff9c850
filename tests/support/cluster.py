"""A real Dask scheduler and two worker processes, on loopback."""

from contextlib import contextmanager


@contextmanager
def dask_cluster(workers=2):
    """Yields the scheduler's address, for `--scheduler`."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster.scheduler_address
