"""Click models at peak traffic, through each decision's whole life: python -m load_tests.peak

Five stored arms, a context of device, country and hour, and a window of 5 s. Each device has its
own order of the rates 2 to 6%. Selects are sent as fast as they are answered, and their clicks
0.3 s later. The clock stops when the last window has closed, and each model's results are read.
"""

import argparse
import asyncio
import sqlite3
import sys
import tempfile
import time
from collections import deque
from contextlib import ExitStack, closing, contextmanager
from itertools import count, cycle
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import numpy as np
import orjson
import uvloop

from load_tests import targets, wrk
from polyarm.client import Client
from polyarm.simulator.traffic import Clicks
from tests.support.postgres import Cluster
from tests.support.servers import ServerProcess

DATABASES = "SQLite", "PostgreSQL"
ARMS = ["plain", "sale", "bundle", "trial", "video"]
SETTINGS = {"arms": ARMS, "default_reward": 0, "reward_window_seconds": 5}
_CLICK_SECONDS, _VISITORS = 0.3, 100_000
_names = count()


class Load(NamedTuple):
    """It ends after so many `seconds` or `decisions`. With a `rate`, it is held to that."""

    models: int = 1
    batch: int = 100
    connections: int = 1
    seconds: float = 40
    decisions: float = np.inf
    rate: float = np.inf
    seed: int = 0


class Played(NamedTuple):
    """`regret` is over a uniform split's. `sent` is the rate while selects were being sent."""

    rate: float
    sent: float
    decisions: int
    regret: float


RATES = {
    "one model": (Load(), 0.4),
    "20 models": (Load(models=20), 0.3),
    "single requests": (Load(batch=1, connections=32), 0.3),
    "300 models": (Load(models=300), None),
}


class _Connection:
    """A client of the fewest steps, since it shares the processor with the server."""

    @classmethod
    async def to(cls, url):
        self, parts = cls(), urlsplit(url)
        self._reader, self._writer = await asyncio.open_connection(parts.hostname, parts.port)
        return self

    async def post(self, path, bodies, is_batch):
        body = orjson.dumps({"requests": bodies} if is_batch else bodies[0])
        self._writer.write(
            b"POST %b%b HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
            b"Content-Length: %d\r\n\r\n%b" % (path, b"/batch" * is_batch, len(body), body)
        )
        head = await self._reader.readuntil(b"\r\n\r\n")
        size = int(head.partition(b"content-length: ")[2].partition(b"\r")[0])
        data = await self._reader.readexactly(size)
        assert head.startswith(b"HTTP/1.1 200") and b'"error"' not in data, data[:500]
        return orjson.loads(data)["results"] if is_batch else [orjson.loads(data)]

    def close(self):
        self._writer.close()


class _Shop:
    def __init__(self, load, names):
        rounds = Clicks(context=True, by_device=True).play(load.seed, _VISITORS)
        self.visitors = cycle([(now.context, now.means.tolist()) for now in rounds])
        self.load, self.names, self.rng = load, cycle(names), np.random.default_rng(load.seed)
        self.decisions = self.clicks = 0
        self.regret = self.uniform = 0.0
        self.waiting, self.is_selecting, self.started = deque(), True, time.monotonic()

    async def run(self, urls):
        load = self.load
        count = max(load.connections, len(urls))
        async with asyncio.TaskGroup() as group:
            for k in range(max(count // 4, len(urls))):
                group.create_task(self._report(urls[k % len(urls)]))
            await asyncio.gather(*(self._select(urls[k % len(urls)]) for k in range(count)))
            sending, self.is_selecting = time.monotonic() - self.started, False
        return sending

    async def _select(self, url):
        load, server = self.load, await _Connection.to(url)
        while self.decisions < load.decisions and time.monotonic() < self.started + load.seconds:
            early = self.started + self.decisions / load.rate - time.monotonic()
            self.decisions += load.batch
            if early > 0:
                await asyncio.sleep(early)
            visits = [next(self.visitors) for _ in range(load.batch)]
            asked = [{"model": next(self.names), "context": context} for context, _ in visits]
            answers = await server.post(b"/select", asked, load.batch > 1)
            later = time.monotonic() + _CLICK_SECONDS
            for (_, rates), made, lot in zip(
                visits, answers, self.rng.random(load.batch).tolist(), strict=True
            ):
                rate = rates[ARMS.index(made["arm"])]
                self.regret += max(rates) - rate
                self.uniform += max(rates) - sum(rates) / len(rates)
                if lot < rate:
                    click = {key: made[key] for key in ("model", "decision_id")}
                    self.waiting.append((later, click | {"reward": 1}))
        server.close()

    async def _report(self, url):
        """It connects anew after a pause, since the server drops a connection that is idle."""
        server, used, waiting = None, 0.0, self.waiting
        while self.is_selecting or waiting:
            clicks, now = [], time.monotonic()
            while waiting and waiting[0][0] <= now and len(clicks) < self.load.batch:
                clicks.append(waiting.popleft()[1])
            if not clicks:
                await asyncio.sleep(max(waiting[0][0] - now, 0.001) if waiting else _CLICK_SECONDS)
                continue
            if now > used + 2:
                server and server.close()
                server = await _Connection.to(url)
            receipts = await server.post(b"/reward", clicks, self.load.batch > 1)
            self.clicks += sum(receipt["status"] == "applied" for receipt in receipts)
            used = time.monotonic()
        server and server.close()


def play(urls, load):
    """Against new models. It checks that every decision, click and default was counted once."""
    tag = f"peak-{next(_names)}-"
    names = [f"{tag}{k}" for k in range(load.models)]
    with Client(urls[0]) as client:
        for name in names:
            client.create_model(name, seed=load.seed, **SETTINGS)
        shop = _Shop(load, names)
        sending = uvloop.run(shop.run(urls))
        while True:
            models = [m for m in client.list_models(limit=1000).items if m.id.startswith(tag)]
            if sum(model.rewards for model in models) >= shop.decisions:
                break
            assert time.monotonic() - shop.started < 10 * load.seconds + 60, (
                "the windows have not closed"
            )
            time.sleep(0.1)
        tallied = sum(client.get_results(name).decisions for name in names)
        seconds = time.monotonic() - shop.started
    assert tallied == shop.decisions, tallied
    totals = [sum(getattr(m, what) for m in models) for what in ("decisions", "default_rewards")]
    assert totals == [shop.decisions, shop.decisions - shop.clicks], (totals, shop.clicks)
    made = shop.decisions
    return Played(made / seconds, made / sending, made, shop.regret / shop.uniform)


@contextmanager
def _servers(database, replicas=1):
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix=".bench-", dir="."))
        url = f"sqlite:///{folder}/peak.db"
        if database == "PostgreSQL":
            url = stack.enter_context(Cluster()).new_database()
        yield [stack.enter_context(ServerProcess(url)) for _ in range(replicas)], Path(folder)


def _ceiling(ceilings):
    rounds = Clicks(context=True).play(0, 3000)
    bodies = [{"model": "peak-0-0", "context": now.context} for now in rounds]
    return np.median([wrk.post(ceilings.url + "/validate-context", bodies, 1).rate for _ in "abc"])


def _size(file):
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    return file.stat().st_size


def rates(ceilings, database, seconds=40, only=None):
    for title in only or RATES:
        load, target = RATES[title]
        with _servers(database) as ((server,), folder):
            top = _ceiling(ceilings)
            found = play([server.url], load._replace(seconds=seconds))
            server.settle()
            top = (top + _ceiling(ceilings)) / 2
            status = Path(f"/proc/{server.process.pid}/status").read_text()
            memory = int(status.partition("VmHWM:")[2].split()[0]) >> 10
            server.kill()
            size = sum(map(_size, folder.glob("peak.db")))
        what = f"{database}, peak, {title}"
        print(
            f"       {what}: {found.rate:,.0f} a second ({found.sent:,.0f} while sending), "
            f"{found.rate / top:.2f} of {top:,.0f}; {memory} MiB; regret {found.regret:.2f}",
            flush=True,
        )
        if target:
            targets.at_least(f"{what}, over the ceiling", found.rate / top, target)
        if size and load == Load():
            targets.at_most(f"{what}, bytes for a decision", size / found.decisions, 450)


def regrets(seeds, decisions, only=None):
    """Flat out, and then the same visitors at a quarter of that rate."""
    cases = {f"batches of {size:,}": ("SQLite", 1, size) for size in (10, 100, 1000)}
    cases["two replicas"] = "PostgreSQL", 2, 100
    for title in only or cases:
        database, replicas, batch = cases[title]
        with _servers(database, replicas) as (servers, _):
            urls, found = [server.url for server in servers], []
            for seed in range(seeds):
                load = Load(batch=batch, seconds=600, decisions=decisions, seed=seed)
                fast = play(urls, load)
                found.append((fast.regret, play(urls, load._replace(rate=fast.sent / 4)).regret))
        flat_out, at_ease = np.mean(found, axis=0)
        what = f"{title}, {seeds} runs: regret flat out ({flat_out:.2f}) over at a quarter"
        targets.at_most(f"{what} ({at_ease:.2f})", flat_out / at_ease, 1.25)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["rates", "regret"])
    parser.add_argument("--seconds", type=int, default=40)
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--decisions", type=int, default=40_000, help="in a run for regret")
    parser.add_argument("--database", choices=DATABASES, action="append")
    parser.add_argument("--only", action="append", help="a row's title")
    options = parser.parse_args()
    if options.part == "regret":
        regrets(options.seeds, options.decisions, options.only)
    else:
        with ServerProcess("", command=(sys.executable, "-m", "load_tests.ceilings")) as ceilings:
            for database in options.database or DATABASES:
                rates(ceilings, database, options.seconds, options.only)
    targets.finish()


if __name__ == "__main__":
    main()
