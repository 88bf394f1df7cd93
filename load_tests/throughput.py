"""Durable /select and /reward beside the framework's ceiling: python -m load_tests.throughput

One worker: the sustained load of `peak`, and then four short ones. Each rate is set beside that of
a route which only validates the same body. A short load's is the median of several rounds.
"""

import argparse
import sys
import tempfile
from collections import defaultdict
from contextlib import ExitStack, suppress
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from load_tests import loads, peak, targets, wrk
from polyarm.client import Client
from tests.support.postgres import Cluster
from tests.support.servers import ServerProcess

DATABASES = "SQLite", "PostgreSQL"
KINDS = {
    "auto": loads.Numeric("auto"),
    "sme_ofu": loads.Numeric("sme_ofu"),
    "clicks": loads.Clicks(),
}


class Shape(NamedTuple):
    """`shares` of the ceiling are the targets for /select, by database.

    A lone request has none, since it is bound by its commit.
    """

    shares: tuple[float, float] | None
    models: int = 1
    connections: int = 32
    batch: int = 1


SHAPES = {
    "hot": Shape((0.6, 0.5)),
    "spread": Shape((0.5, 0.4), models=300),
    "lone": Shape(None, connections=1),
    "batches": Shape((1.5, 1.5), connections=4, batch=100),
}


def post(url, bodies, shape, seconds, once=False):
    """The rate counts decisions or rewards, and the times are those of whole requests."""
    size = shape.batch
    if size > 1:
        url += "/batch"
        bodies = [{"requests": bodies[k : k + size]} for k in range(0, len(bodies), size)]
    load = wrk.post(url, bodies, seconds, once, shape.connections)
    return load._replace(rate=load.rate * size, requests=load.requests * size)


def measure(server, kind, models, shape, seconds):
    """Select, and then reward other decisions. The counts show that each was really stored."""
    with Client(server.url) as client:

        def count(what):
            stored = client.list_models(limit=1000).items
            return sum(getattr(model, what) for model in stored if model.id in models)

        before = count("decisions")
        selects = post(server.url + "/select", loads.selects(kind, models), shape, seconds)
        assert count("decisions") >= before + selects.requests
        for spare in (1.5, 3, 10):
            enough = 100 * round(spare * selects.rate * seconds / 100 + 1)
            bodies = loads.rewards(client, kind, models, enough)
            server.settle()
            before = count("rewards")
            with suppress(wrk.RanOut):
                rewards = post(server.url + "/reward", bodies, shape, seconds, once=True)
                break
        else:
            raise wrk.RanOut
        assert count("rewards") >= before + rewards.requests
    return selects, rewards


def ages(name, options):
    """Each load has models of its own. Those of one load differ in age, by up to three times."""
    return {
        f"{name}-{title}-{k}": round(options.age / 3 ** (k / shape.models))
        for title, shape in SHAPES.items()
        for k in range(shape.models)
        if title in options.load
    }


def run(server, ceilings, database, name, options):
    """Check one kind of model, and return its rates by load and verb."""
    kind, runs, rates = KINDS[name], defaultdict(list), {}
    for title in options.load:
        shape = SHAPES[title]
        models = [f"{name}-{title}-{k}" for k in range(shape.models)]
        with Client(server.url) as client:
            loads.rewards(client, kind, models, len(models))  # into memory
        route = "/validate" if "dimension" in kind.settings else "/validate-named"
        for _ in range(options.rounds):
            server.settle()
            connections = 1 if shape.connections == 1 else 32
            top = wrk.post(ceilings.url + route, loads.selects(kind, ["m"]), 1, False, connections)
            found = measure(server, kind, models, shape, options.seconds)
            for verb, load in zip(("select", "reward"), found, strict=True):
                runs[verb].append([*load, top.rate, load.rate / top.rate, load.p99 / load.p50])
        for verb, part in [("select", 1), ("reward", 0.8)]:
            *load, top, share, spread = np.median(runs.pop(verb), axis=0)
            rates[title, verb] = wrk.Load(*load).rate
            what = f"{database}, {name}, {title}, /{verb}"
            print(f"       {what}: {wrk.Load(*load)}; {share:.2f} of {top:,.0f}", flush=True)
            if name != "clicks" and shape.shares:
                target = round(part * shape.shares[DATABASES.index(database)], 2)
                targets.at_least(f"{what}, over the ceiling", share, target)
            targets.at_most(f"{what}, p99 over p50", spread, 4)
    return rates


def with_units(server, database, options):
    """Every request has a new unit, so each makes a decision."""
    bodies, ratios = loads.selects(KINDS["auto"], ["auto-hot-0"]) * 4 * options.seconds, []
    for turn in range(options.rounds):
        rates = []
        for sent in (bodies, [body | {"unit": f"{turn}-{k}"} for k, body in enumerate(bodies)]):
            server.settle()
            rates.append(wrk.post(server.url + "/select", sent, options.seconds, True).rate)
        ratios.append(rates[1] / rates[0])
    targets.at_least(f"{database}, /select with a unit, over without", np.median(ratios), 0.75)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--age", type=int, default=3000, help="in rewards, at most 3000")
    for option, choices in [("database", DATABASES), ("model", KINDS), ("load", [*SHAPES, "peak"])]:
        parser.add_argument(f"--{option}", choices=choices, action="append")
    options = parser.parse_args()
    threadpool_limits(1)
    wanted = options.load or [*SHAPES, "peak"]
    options.load = [title for title in wanted if title in SHAPES]
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix=".bench-", dir="."))
        command = sys.executable, "-m", "load_tests.ceilings"
        ceilings = stack.enter_context(ServerProcess("", command=command))
        for database in options.database or DATABASES:
            if "peak" in wanted:
                peak.rates(ceilings, database)
            if not options.load:
                continue
            url = f"sqlite:///{folder}/load.db"
            if database == "PostgreSQL":
                url = stack.enter_context(Cluster()).new_database()
            for name in options.model or KINDS:
                loads.create(url, KINDS[name], ages(name, options))
            with ServerProcess(url) as server:
                hot = {
                    name: run(server, ceilings, database, name, options).get(("hot", "select"))
                    for name in options.model or KINDS
                }
                if hot.get("auto"):
                    with_units(server, database, options)
            if hot.get("auto") and hot.get("sme_ofu"):
                ratio = hot["auto"] / hot["sme_ofu"]
                targets.at_least(f"{database}, /select, auto over sme_ofu", ratio, 0.8)
    targets.finish()


if __name__ == "__main__":
    main()
