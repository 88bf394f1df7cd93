"""The engine as an event loop sees it: threads, queues with limits, and upkeep."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

from polyarm.engine.jobs import rebuilding, reviewing, tallying, upkeep
from polyarm.engine.models.access import Core, Observer
from polyarm.engine.models.cache import Cache
from polyarm.engine.precedence import Precedence
from polyarm.engine.traffic import rewarding, selecting
from polyarm.engine.traffic.batches import Batches
from polyarm.engine.traffic.deciding import Answer, Ask
from polyarm.engine.traffic.lanes import Lanes, overloaded
from polyarm.engine.traffic.rewarding import Report, Verdict
from polyarm.engine.warmup import warm_up
from polyarm.errors import SetupError
from polyarm.geometry.program import Program
from polyarm.store import backup
from polyarm.store.opening import check_ready, is_sqlite, open_database, parse_url, revisions

P = ParamSpec("P")
T = TypeVar("T")

_SWEEP_SECONDS, _TALLY_SECONDS = 1.0, 10.0
_GIVE_WAY = 2
"""While requests come in, a sweep with more to do pauses for this many times its own length."""

_PATIENCE_SECONDS = 30


class _Pool:
    """Threads with a short queue in front."""

    def __init__(self, core: Core, name: str, threads: int, max_pending: int) -> None:
        self.threads = ThreadPoolExecutor(threads, name)
        self._core, self._room = core, max_pending

    async def __call__(
        self, work: Callable[Concatenate[Core, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        if self._room == 0:
            raise overloaded()
        self._room -= 1
        try:
            call = partial(work, self._core, *args, **kwargs)
            return await asyncio.get_running_loop().run_in_executor(self.threads, call)
        finally:
            self._room += 1

    async def stream(self, items: Iterator[bytes]) -> AsyncIterator[bytes]:
        """Never refused: the answer has begun."""
        loop = asyncio.get_running_loop()
        while item := await loop.run_in_executor(self.threads, next, items, b""):
            yield item


class _Background:
    """One thread, for one kind of work on one model at a time."""

    def __init__(self, core: Core, work: Callable[[Core, str], None]) -> None:
        self.threads = ThreadPoolExecutor(1, work.__name__)
        self._core, self._work, self._waiting = core, work, set[str]()

    def __call__(self, name: str) -> None:
        if name not in self._waiting:
            self._waiting.add(name)
            self.threads.submit(self._run, name)

    def _run(self, name: str) -> None:
        with upkeep.guarded(name):
            self._work(self._core, name)
        self._waiting.remove(name)


class Service:
    """Traffic, `quick` reads, `reports` and `slow` jobs each have threads of their own."""

    def __init__(self, core: Core, max_queue: int) -> None:
        self.core = core
        self._traffic = ThreadPoolExecutor(8, "traffic")
        lanes = self._traffic, max_queue, self._may_run_here
        self._selects = Lanes(partial(selecting.select, core), *lanes)
        self._rewards = Lanes(partial(rewarding.reward, core), *lanes)
        core.precedence = Precedence(lambda: self._selects.is_busy or self._rewards.is_busy)
        self.batches = Batches(max_queue, lambda: bool(core.waiting))
        self.quick = _Pool(core, "quick", 4, max_queue)
        self.slow = _Pool(core, "slow", 3, 16)
        self.reports = _Pool(core, "reports", 2, 64)
        self._probe = _Pool(core, "probe", 1, 64)
        self._renew = _Background(core, rebuilding.renew)
        self._tally = _Background(core, reviewing.keep_up)
        self._served = 0

    def select(self, model: str, ask: Ask) -> asyncio.Future[Answer]:
        self._served += 1
        return self._selects.submit(model, ask)

    def reward(self, model: str, report: Report) -> asyncio.Future[Verdict]:
        self._served += 1
        return self._rewards.submit(model, report)

    async def select_all(self, asks: Sequence[tuple[str, Ask]]) -> list[Answer | Exception]:
        self._served += 1
        return await self.batches.feed(self._selects, asks)

    async def reward_all(self, reports: Sequence[tuple[str, Report]]) -> list[Verdict | Exception]:
        self._served += 1
        return await self.batches.feed(self._rewards, reports)

    async def check_ready(self) -> None:
        await self._probe(lambda core: core.database.run(check_ready))

    async def keep_up(self, stopping: asyncio.Event) -> None:
        tallied_at = -math.inf
        while not stopping.is_set():
            more, started, served = False, time.monotonic(), self._served
            with upkeep.guarded(None):
                more = await asyncio.to_thread(upkeep.sweep, self.core, self._renew, self._tally)
                if started > tallied_at + _TALLY_SECONDS:
                    tallied_at = started
                    for name in await asyncio.to_thread(tallying.lagging, self.core):
                        self._tally(name)
            giving_way = _GIVE_WAY * (time.monotonic() - started) * (self._served > served)
            pause = min(0.01 + giving_way, _SWEEP_SECONDS) if more else _SWEEP_SECONDS
            with suppress(TimeoutError):
                await asyncio.wait_for(stopping.wait(), pause)

    def close(self) -> None:
        pools = self.quick, self.reports, self.slow, self._probe, self._renew, self._tally
        for threads in (self._traffic, *(pool.threads for pool in pools)):
            threads.shutdown(cancel_futures=True)

    def _may_run_here(self, model: str) -> bool:
        """Whether the event loop has nothing to wait for in this model's turn, but the disk."""
        copy = self.core.cache.held(model)
        return self.core.database.is_at_hand and copy is not None and copy.is_small


def migrate(database_url: str) -> str:
    """Return the schema's version."""
    open_database(database_url).close()
    return revisions()[0]


def back_up(database_url: str, target: Path) -> None:
    backup.back_up(database_url, target)


def prepare(database_url: str, workers: int) -> None:
    """Migrate and compile once, so that workers start quickly and a bad setup fails early."""
    if workers > 1 and is_sqlite(parse_url(database_url)):
        raise SetupError(
            "SQLite allows one worker. Leave out --workers, or use PostgreSQL with "
            "--database postgresql://..."
        )
    open_database(database_url, _PATIENCE_SECONDS).close()
    warm_up()


@asynccontextmanager
async def running(core: Core, max_queue: int) -> AsyncIterator[Service]:
    service, stopping = Service(core, max_queue), asyncio.Event()
    sweeper = asyncio.create_task(service.keep_up(stopping))
    try:
        yield service
    finally:
        stopping.set()
        core.stopping.set()
        await sweeper
        service.close()
        core.database.close()


def open_core(
    database_url: str, cache_bytes: tuple[int, int], observer: Observer, pool_size: int
) -> Core:
    database = open_database(database_url, _PATIENCE_SECONDS, pool_size)
    core = Core(database, Cache(*cache_bytes), observer, most_waiting=min(pool_size // 3, 3) or 1)
    warm_up()
    Program.on_fallback = observer.fell_back
    return core
