"""Durable /select and /reward beside the framework's ceiling: python -m load_tests.throughput

One worker, 32 connections, d=6 and 20 arms. Every figure is the median of rounds in which all the
contenders take a turn, so that a slow minute of the machine does not favour one.
"""

import argparse
import json
import sys
import tempfile
from collections import defaultdict
from contextlib import ExitStack

import numpy as np

from load_tests import targets, wrk
from polyarm.client import Client
from polyarm.simulator.scenarios import SCENARIOS
from tests.support.postgres import Cluster
from tests.support.servers import ServerProcess

WORLD = SCENARIOS["unit"][0]
SHARES = {"SQLite": (0.5, 0.3), "PostgreSQL": (0.3, 0.2)}


def select_bodies(model, rounds):
    return [
        {
            "model": model,
            "arms": [
                {"id": arm, "features": x}
                for arm, x in zip(now.arms, now.vectors.tolist(), strict=True)
            ],
        }
        for now in rounds
    ]


def history(rounds):
    """A file for import, in which the best arm was played."""
    best = ((now, now.means.argmax()) for now in rounds)
    rows = (
        {"arm": n.arms[i], "features": list(n.vectors[i]), "reward": n.rewards[i]} for n, i in best
    )
    return "\n".join(map(json.dumps, rows)).encode()


def measure(server, policy, model, rounds, seconds):
    """Select on a model that has learned, then reward the decisions that this made."""
    theta = np.linalg.lstsq(rounds[0].vectors, rounds[0].means)[0]
    rng = np.random.default_rng(0)
    with Client(server.url) as client:
        client.create_model(model, policy=policy, dimension=6, **WORLD.settings)
        client.import_decisions(model, history(rounds))
        selects = wrk.post(server.url + "/select", select_bodies(model, rounds), 2 * seconds)
        log = map(json.loads, b"".join(client.export_decisions(model)).splitlines())
        bodies = [
            {
                "model": model,
                "decision_id": row["decision_id"],
                "reward": theta @ row["features"] + rng.uniform(-1, 1),
            }
            for row in log
            if row["reward"] is None
        ]
        rewards = wrk.post(server.url + "/reward", bodies, seconds, once=True)
        assert client.get_model(model).rewards >= len(rounds) + rewards.requests
    return selects, rewards


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    rounds, runs = list(WORLD.play(0, 3000)), defaultdict(list)
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix=".bench-", dir="."))
        urls = f"sqlite:///{folder}/load.db", stack.enter_context(Cluster()).new_database()
        servers = {
            n: stack.enter_context(ServerProcess(u)) for n, u in zip(SHARES, urls, strict=True)
        }
        command = sys.executable, "-m", "load_tests.ceilings"
        ceilings = stack.enter_context(ServerProcess("", command=command))
        for turn in range(options.rounds):
            for route in ("validate", "vw"):
                bodies = select_bodies("m", rounds)
                runs[route].append(wrk.post(f"{ceilings.url}/{route}", bodies, 2 * options.seconds))
            for name, server in servers.items():
                for policy in ("sme_ofu", "auto"):
                    loads = measure(server, policy, f"{policy}-{turn}", rounds, options.seconds)
                    for route, load in zip(("select", "reward"), loads, strict=True):
                        runs[f"{name} {policy} /{route}"].append(load)

    loads = {name: wrk.Load(*np.median(all_runs, axis=0)) for name, all_runs in runs.items()}
    for name, load in loads.items():
        print(f"{name:28} {load}")
    for database, shares in SHARES.items():
        for policy in ("sme_ofu", "auto"):
            for route, share in zip(("select", "reward"), shares, strict=True):
                load = loads[name := f"{database} {policy} /{route}"]
                targets.at_least(
                    f"{name}, over validate", load.rate / loads["validate"].rate, share
                )
                targets.at_most(f"{name}, p99 over p50", load.p99 / load.p50, 4)
        auto, sme = (loads[f"{database} {policy} /select"].rate for policy in ("auto", "sme_ofu"))
        targets.at_least(f"{database} /select, auto over sme_ofu", auto / sme, 0.8)
    targets.finish()


if __name__ == "__main__":
    main()
