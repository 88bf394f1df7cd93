"""Long logs, many models and large imports: python -m load_tests.scale [log] [models]

A small and a large database are served side by side and asked in turn, one request at a time.
"""

import argparse
import gc
import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from load_tests import targets
from polyarm.client import Client
from polyarm.simulator.worlds import Linear
from tests.support.postgres import Cluster
from tests.support.servers import ServerProcess

THETA = np.array([0.7, -0.4, 0.2, 0.9, -0.8, 0.1])
OFFERS = [dict(zip(now.arms, now.vectors, strict=True)) for now in Linear().play(0, 1000)]
RNG = np.random.default_rng(0)


def write_history(path, rows):
    with path.open("w") as file:
        file.write("arm,reward,x0,x1,x2,x3,x4,x5\n")
        x = RNG.uniform(-0.5, 0.5, (rows, 6))
        table = np.column_stack(
            [RNG.integers(20, size=rows), x @ THETA + RNG.uniform(-1, 1, rows), x]
        )
        np.savetxt(file, table, ["%d", *["%.6f"] * 7], ",")
        file.flush()
        os.fsync(file.fileno())  # so that writing it out does not overlap the measurement
    return path


def one_round(client, model):
    offer = OFFERS[RNG.integers(len(OFFERS))]
    decision = client.select(model, offer)
    client.reward(model, decision.decision_id, offer[decision.arm] @ THETA + RNG.uniform(-1, 1))


def dashboard(client, model):
    client.get_model(model), client.get_progress(model), client.list_weights(model)
    client.list_decisions(model, limit=10, order="newest")


def seconds(work, *arguments):
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def restart(server):
    server.kill()
    return seconds(lambda: server.start().wait())


def fill_log(server, client, rows, folder, name):
    """Import, while another model is asked ten times a second. Return the peak memory."""
    for model in ("m0", "other"):
        client.create_model(model, dimension=6)
    client.select("other", OFFERS[0])
    file, waits, memory = write_history(Path(folder, "past.csv"), rows), [], []
    with ThreadPoolExecutor(1) as pool:
        importing = pool.submit(seconds, client.import_decisions, "m0", file)
        while not importing.done():
            waits.append(seconds(client.select, "other", OFFERS[0]))
            memory.append(server.memory())
            time.sleep(0.1)
    assert client.get_model("m0").rewards == rows
    first = seconds(client.get_results, "m0")
    assert client.get_results("m0").decisions == rows
    print(f"       {name}, the first /results of {rows:,} decisions: {first * 1e3:.0f} ms")
    print(
        f"       {name}, import of {rows:,} rows: {max(memory) >> 20} MiB at most; /select on "
        f"another model took {np.median(waits) * 1e3:.0f} ms as a median"
    )
    targets.at_most(f"{name}, import of {rows:,}, the slowest /select, ms", max(waits) * 1e3, 100)
    targets.at_least(f"{name}, import of {rows:,}, rows a second", rows / importing.result(), 5000)
    return max(memory)


def fill_models(client, count):
    def make(k):
        client.create_model(f"m{k}", dimension=6)
        one_round(client, f"m{k}")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(make, range(count)))


def compare(name, servers, clients, model_counts, rounds):
    """Every model is asked once, so all are in use. The timed rounds then take them in turn."""
    starts = [[restart(server) for server in servers] for _ in range(3)]
    pairs = list(zip(clients, model_counts, strict=True))
    with ThreadPoolExecutor(4) as pool:
        for client, count in pairs:
            list(pool.map(client.select, [f"m{k}" for k in range(count)], [["a"]] * count))
    asked = [[seconds(one_round, c, f"m{k % count}") for c, count in pairs] for k in range(rounds)]
    read = [[seconds(dashboard, c, "m0") for c in clients] for _ in range(30)]
    told = [[seconds(c.get_results, "m0") for c in clients] for _ in range(30)]
    for what, (small, large) in {
        "/results, ms": np.median(told, axis=0) * 1e3,
        "a select and its reward, ms": np.median(asked, axis=0) * 1e3,
        "the dashboard's reads, ms": np.median(read, axis=0) * 1e3,
        "start-up, s": np.median(starts, axis=0),
        "memory, MiB": [server.memory() / 2**20 for server in servers],
    }.items():
        targets.at_most(f"{name}, {what} {small:.3g} and {large:.3g}, ratio", large / small, 1.5)


def run(part, name, urls, folder):
    with ExitStack() as stack:
        servers = [
            stack.enter_context(ServerProcess(url, "--log-level", "warning")) for url in urls
        ]
        clients = [stack.enter_context(Client(server.url)) for server in servers]
        if part == "log":
            jobs = zip(servers, clients, (100_000, 1_000_000), strict=True)
            small, large = (fill_log(*job, folder, name) for job in jobs)
            targets.at_most(f"{name}, import, memory at ten times the rows", large / small, 1.5)
            compare(f"{name}, 100,000 and 1,000,000 decisions", servers, clients, (1, 1), 500)
        else:
            for client, count in zip(clients, (1000, 10_000), strict=True):
                fill_models(client, count)
            compare(f"{name}, 1,000 and 10,000 models", servers, clients, (1000, 10_000), 500)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["log", "models"])
    parser.add_argument("--database", choices=["SQLite", "PostgreSQL"], action="append")
    options = parser.parse_args()
    gc.freeze()  # or a full collection in this process would be timed as a slow answer
    for part in options.parts:
        for name in options.database or ["SQLite", "PostgreSQL"]:
            with ExitStack() as stack:
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix=".bench-", dir="."))
                urls = [f"sqlite:///{folder}/{size}.db" for size in ("small", "large")]
                if name == "PostgreSQL":
                    cluster = stack.enter_context(Cluster())
                    urls = [cluster.new_database() for _ in urls]
                run(part, name, urls, folder)
    targets.finish()


if __name__ == "__main__":
    main()
