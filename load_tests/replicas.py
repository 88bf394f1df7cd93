"""What a second process adds on PostgreSQL, and what it costs: python -m load_tests.replicas"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from load_tests import loads, wrk
from load_tests.throughput import KINDS, SHAPES, measure
from polyarm.client import Client
from tests.support.postgres import Cluster
from tests.support.servers import ServerProcess, eventually

MODELS = {"hot": ["hot"], "spread": [f"spread-{k}" for k in range(300)]}


def _rates(server, title):
    """It first loads the models, and catches up on what the other server has taught them."""
    kind, models = KINDS["auto"], MODELS[title]
    wrk.post(server.url + "/select", loads.selects(kind, models), 2)
    return [load.rate for load in measure(server, kind, models, SHAPES[title], 1)]


def two_workers(url):
    """Both servers have the same models, and take turns."""
    with ServerProcess(url) as one, ServerProcess(url, "--workers", "2") as two:
        eventually(lambda: two.log().count("startup complete") == 2, 120)
        for title in MODELS:
            rates = [[_rates(server, title) for server in (one, two)] for _ in range(3)]
            by_verb = np.median(rates, axis=0).T
            for verb, (single, double) in zip(("select", "reward"), by_verb, strict=True):
                print(
                    f"{title}, /{verb}: {double:,.0f} a second with two workers, over "
                    f"{single:,.0f} with one: {double / single:.2f}",
                    flush=True,
                )


def catching_up(url, step=100, steps=40):
    """One replica takes rewards. The other's next select then takes longer than the one after."""
    with (
        ServerProcess(url) as first,
        ServerProcess(url) as second,
        Client(first.url) as teacher,
        Client(second.url) as follower,
    ):

        def seconds(kind, model):
            started = time.perf_counter()
            follower.select(model, **kind.offers[0])
            return time.perf_counter() - started

        for name, kind in KINDS.items():
            rewards, extra = loads.rewards(teacher, kind, [name], step * steps), 0.0
            first.settle()
            seconds(kind, name)
            for start in range(0, len(rewards), step):
                teacher.reward_batch(rewards[start : start + step])
                extra += seconds(kind, name) - seconds(kind, name)
            print(f"{name}: a replica catches up on {len(rewards) / extra:,.0f} rewards a second")


if __name__ == "__main__":
    threadpool_limits(1)
    with Cluster() as cluster:
        url = cluster.new_database()
        names = [*MODELS["hot"], *MODELS["spread"]]
        loads.create(url, KINDS["auto"], {name: 3000 - 5 * k for k, name in enumerate(names)})
        for name, kind in KINDS.items():
            loads.create(url, kind, {name: 3000})
        two_workers(url)
        catching_up(url)
