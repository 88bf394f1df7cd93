"""One auto model's rates beside an earlier release's: python -m load_tests.waiting [--count N]

Each server has a plain model, and one with a default reward and N decisions that wait. The earlier
release is taken from git. The load is that of `throughput`. The servers share the processors, so
each measurement starts when all of them are idle.
"""

import argparse
import json
import secrets
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psycopg

from load_tests import loads, targets, wrk
from polyarm.client import Client
from tests.support.postgres import Cluster
from tests.support.releases import check_out
from tests.support.servers import ServerProcess

KIND = loads.Numeric("auto")


def history():
    """A file for import, in which the best arm was played."""
    rows = (
        {"arm": played.arms[0], "features": played.vectors[0].tolist(), "reward": reward}
        for played, reward in map(KIND.past, KIND.rounds)
    )
    return "\n".join(map(json.dumps, rows)).encode()


def fill(server, count, file):
    with Client(server.url) as client:
        for model, default in [("plain", None), ("waiting", 0)]:
            client.create_model(model, dimension=6, default_reward=default)
            client.import_decisions(model, history())
        assert client.import_decisions("waiting", file).imported == count


def settle(servers):
    time.sleep(1)  # until the next sweep
    for server in servers:
        server.settle()


def measure(server, model, seconds, everyone):
    """Select, and then reward the decisions that this made."""
    run, rng = secrets.token_hex(4), np.random.default_rng(0)
    bodies = loads.selects(KIND, [model]) * (2 * seconds + 1)
    bodies = [body | {"decision_id": f"{run}{k:06}"} for k, body in enumerate(bodies)]
    settle(everyone)
    selects = wrk.post(server.url + "/select", bodies, 2 * seconds, once=True)
    made, cursor = [], None
    with Client(server.url) as client:
        while len(made) < selects.requests - 1000:
            page = client.list_decisions(model, limit=1000, cursor=cursor, order="newest")
            made, cursor = made + page.items, page.next
    rewards = [
        {
            "model": model,
            "decision_id": d.decision_id,
            "reward": KIND.theta @ d.features + rng.uniform(-1, 1),
        }
        for d in reversed(made)
        if d.decision_id.startswith(run)
    ]
    settle(everyone)
    return selects.rate, wrk.post(server.url + "/reward", rewards, 1, once=True).rate


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", choices=["SQLite", "PostgreSQL"])
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(
            stack.enter_context(tempfile.TemporaryDirectory(prefix=".bench-", dir="."))
        ).resolve()
        cluster, servers, on_postgres = stack.enter_context(Cluster()), {}, []
        for version, variables in [("now", {}), ("before", {"PYTHONPATH": str(check_out(folder))})]:
            urls = {
                "SQLite": f"sqlite:///{folder}/{version}.db",
                "PostgreSQL": cluster.new_database(),
            }
            on_postgres.append(urls["PostgreSQL"])
            for name, url in urls.items():
                if options.only in (None, name):
                    servers[name, version] = stack.enter_context(ServerProcess(url, **variables))
        file, x = (
            folder / "waiting.csv",
            np.random.default_rng(0).uniform(-0.4, 0.4, (options.count, 6)),
        )
        np.savetxt(file, x, "a," + ",%.4f" * 6, header="arm,reward,x0,x1,x2,x3,x4,x5", comments="")
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda server: fill(server, options.count, file), servers.values()))
        for url in on_postgres:  # or this would run beside the measurements
            with psycopg.connect(url, autocommit=True) as sql:
                sql.execute("VACUUM ANALYZE")
                sql.execute("CHECKPOINT")
        rates = defaultdict(list)
        for _ in range(options.rounds):
            for model in ("plain", "waiting"):
                for (name, version), server in sorted(servers.items()):
                    rates[name, model, version].append(measure(server, model, 2, servers.values()))
    for name, model in sorted({key[:2] for key in rates}):
        now, before = (np.median(rates[name, model, v], axis=0) for v in ("now", "before"))
        for route, ours, theirs in zip(("select", "reward"), now, before, strict=True):
            shown = f"{name}, {model}, /{route}: {ours:,.0f} a second, over {theirs:,.0f}"
            rounds = {
                v: [round(r[route == "reward"]) for r in rates[name, model, v]]
                for v in ("now", "before")
            }
            print(f"       by round: {rounds}")
            targets.at_least(shown, ours / theirs, 0.8)
    targets.finish()


if __name__ == "__main__":
    main()
