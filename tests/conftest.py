import pytest


@pytest.fixture(scope="module")
def cluster():
    """A client of two worker processes on the loopback address."""
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as workers, Client(workers) as client:
        yield client
