"""Feeds callers' batches into the lanes a portion at a time, so single requests get between."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, nullcontext

from polyarm.engine.traffic.lanes import MAX_TURN, Item, Lanes, Result, overloaded
from polyarm.errors import Refusal

_MAX_WAITING, _MAX_RUNNING = 64, 4
_HEAD_START_SECONDS = 0.5
_LARGE_BYTES = 2**20
"""Parsed, a body takes up to twenty times as much. So no large one overtakes another."""


class Batches:
    """While the server `is_held_up` by a lock, a slow batch does not count as running."""

    def __init__(self, max_queue: int, is_held_up: Callable[[], bool]) -> None:
        self._is_held_up = is_held_up
        self._portion = max(min(MAX_TURN, max_queue // (4 * _MAX_RUNNING)), 1)
        self._first_in_line, self._running = asyncio.Lock(), asyncio.Semaphore(_MAX_RUNNING)
        self._latest, self._count = asyncio.Event(), 0
        self._latest.set()
        self._large = asyncio.Lock()

    @asynccontextmanager
    async def admitted(self, size: int) -> AsyncIterator[None]:
        """One batch at a time, as two would only take turns at the GIL. A slow one is overtaken."""
        if self._count == _MAX_WAITING:
            raise overloaded()
        self._count += 1
        try:
            async with self._large if size > _LARGE_BYTES else nullcontext(), self._in_turn():
                yield
        finally:
            self._count -= 1

    @asynccontextmanager
    async def _in_turn(self) -> AsyncIterator[None]:
        async with self._first_in_line:
            await self._latest.wait()
            await self._running.acquire()
            done = self._latest = asyncio.Event()
        loop, is_running = asyncio.get_running_loop(), True
        timer: asyncio.TimerHandle

        def step_aside() -> None:
            nonlocal timer, is_running
            done.set()
            if self._is_held_up():
                is_running = False
                self._running.release()
            else:
                timer = loop.call_later(_HEAD_START_SECONDS, step_aside)

        timer = loop.call_later(_HEAD_START_SECONDS, step_aside)
        try:
            yield
        finally:
            timer.cancel()
            done.set()
            if is_running:
                self._running.release()

    async def feed(
        self, lanes: Lanes[Item, Result], items: Sequence[tuple[str, Item]]
    ) -> list[Result | Exception]:
        """Each item is for the model that it names. Its result may be its error."""
        results: list[Result | Exception] = []
        for start in range(0, len(items), self._portion):
            for future in [_submit(lanes, *item) for item in items[start : start + self._portion]]:
                try:
                    results.append(await future)
                except Exception as error:
                    results.append(error)
        return results


def _submit(lanes: Lanes[Item, Result], model: str, item: Item) -> asyncio.Future[Result]:
    try:
        return lanes.submit(model, item)
    except Refusal as refusal:
        future: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        future.set_exception(refusal)
        return future
