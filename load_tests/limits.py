"""The largest legal requests, many at once, under a memory cap: python -m load_tests.limits"""

import tempfile
import time

import httpx

from load_tests import targets
from tests.support import limits
from tests.support.postgres import Cluster
from tests.support.servers import ServerProcess

COPIES = 12


def run(name, database):
    with (
        ServerProcess(database, "--log-level", "error") as server,
        httpx.Client(base_url=server.url, timeout=600) as http,
        limits.watched(server) as watch,
    ):
        started, slowest = time.perf_counter(), 0.0
        for request in limits.largest_requests(http, COPIES):
            figures = f"{time.perf_counter() - started:5.1f} s, {watch.memory >> 20:4} MiB so far"
            print(f"       {figures}, others {watch.slowest:.2f} s at worst: {request}", flush=True)
            started, slowest, watch.slowest = time.perf_counter(), max(slowest, watch.slowest), 0.0
    targets.at_most(f"{name}, memory in MiB", watch.memory >> 20, limits.MEMORY_CAP >> 20)
    targets.at_most(f"{name}, seconds for /healthz and another model, at worst", slowest, 3)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix=".bench-", dir=".") as folder, Cluster() as cluster:
        run("SQLite", f"sqlite:///{folder}/limits.db")
        run("PostgreSQL", cluster.new_database())
    targets.finish()
