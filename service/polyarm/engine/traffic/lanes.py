"""Gathers concurrent requests for one model into one transaction.

A model has one batch running at a time, and whatever arrives meanwhile forms the next. So a lone
request waits for nothing, a busy model shares each commit among many, and a slow model occupies
one thread. The work may stop early, and what it leaves goes first in the next batch.
"""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Generic, TypeVar

from polyarm.errors import Refusal, Unavailable

Item = TypeVar("Item")
Result = TypeVar("Result")

_MAX_BATCH = 128
_MAX_WAIT_SECONDS = 5.0
_BATCH_SECONDS = 0.25


def overloaded() -> Unavailable:
    return Unavailable("overloaded", "The server has too much to do. Send the request again soon.")


class _Lane(Generic[Item, Result]):
    def __init__(self) -> None:
        self.waiting: list[tuple[Item, asyncio.Future[Result], float]] = []
        self.seconds_each = 0.0
        self.task: asyncio.Task[None] | None = None


async def _gather(lane: _Lane[Item, Result]) -> None:
    """Let the loop answer, and read what has arrived, before a thread competes with it for the GIL.

    A request takes two turns to reach its lane. Nothing waits on a timer.
    """
    quiet = 0
    while quiet < 3 and len(lane.waiting) < _MAX_BATCH // 2:
        before = len(lane.waiting)
        await asyncio.sleep(0)
        quiet = quiet + 1 if len(lane.waiting) == before else 0


class Lanes(Generic[Item, Result]):
    def __init__(
        self,
        work: Callable[[str, Sequence[Item]], Sequence[Result | Refusal]],
        threads: Executor,
        max_waiting: int,
    ) -> None:
        self._work, self._threads, self._max_waiting = work, threads, max_waiting
        self._lanes: dict[str, _Lane[Item, Result]] = {}
        self._pending = 0

    def submit(self, model: str, item: Item) -> asyncio.Future[Result]:
        """Refuses at once if the wait would be long. One model may take half of the queue."""
        lane = self._lanes.get(model) or _Lane()
        queued = len(lane.waiting)
        if (
            self._pending >= self._max_waiting
            or 2 * queued >= self._max_waiting
            or queued * lane.seconds_each > _MAX_WAIT_SECONDS
        ):
            raise overloaded()
        loop = asyncio.get_running_loop()
        future: asyncio.Future[Result] = loop.create_future()
        lane.waiting.append((item, future, loop.time()))
        self._pending += 1
        if lane.task is None:
            self._lanes[model] = lane
            lane.task = loop.create_task(self._drain(model, lane))
        return future

    async def _drain(self, model: str, lane: _Lane[Item, Result]) -> None:
        loop = asyncio.get_running_loop()
        try:
            while lane.waiting:
                size = min(_MAX_BATCH, 8 + int(_BATCH_SECONDS / (lane.seconds_each + 1e-9)))
                batch, lane.waiting = lane.waiting[:size], lane.waiting[size:]
                started = loop.time()
                results: Sequence[Result | Exception]
                if started - batch[-1][2] > 2 * _MAX_WAIT_SECONDS:
                    results = [overloaded() for _ in batch]
                else:
                    items = [item for item, _, _ in batch]
                    results = await loop.run_in_executor(self._threads, self._run, model, items)
                    batch, lane.waiting[:0] = batch[: len(results)], batch[len(results) :]
                    lane.seconds_each = (loop.time() - started) / max(len(batch), 8)
                self._pending -= len(batch)
                for (_, future, _), result in zip(batch, results, strict=True):
                    if future.cancelled():
                        continue
                    if isinstance(result, Exception):
                        future.set_exception(result)
                    else:
                        future.set_result(result)
                if len(batch) > 1:
                    await _gather(lane)
        finally:
            del self._lanes[model]

    def _run(self, model: str, items: Sequence[Item]) -> Sequence[Result | Exception]:
        try:
            return self._work(model, items)
        except Exception as error:
            if isinstance(error, Refusal) or len(items) == 1:
                return [error] * len(items)
        # Something unforeseen rolled the batch back. One by one, only its cause fails.
        return [self._run(model, [item])[0] for item in items]
