"""Gathers concurrent requests, for any models, into one transaction.

Each model's requests wait in its lane, in order. A turn takes what is waiting in all lanes, and
whatever arrives meanwhile forms the next. So a lone request waits for nothing, and busy traffic
shares each commit, however many models it is spread over.

The work may stop early, and what it leaves goes first in the lane's next turn. A lane that is slow,
or that a shared turn left out, takes that turn alone, and so occupies one thread. If its model is
locked, it gives the thread back and tries again a little later.

A visit to a thread would be a fifth of a lone request's time, so a quick one stays on the loop.
"""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Generic, TypeVar

from polyarm.engine.models.access import Locked
from polyarm.errors import Refusal, Unavailable

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_TURN = 128
_MAX_WAIT_SECONDS = 5.0
_LANE_SECONDS = 0.25

_HEAD_START_SECONDS = 0.05
"""After this, the next turn no longer waits for the one that is running."""

_SLOW_SECONDS = 0.005
"""For one request. A model that took longer stays out of shared turns until it has been quicker."""

_SLOW_REMEMBERED = 10_000
_RETRY_SECONDS = 0.05


def overloaded() -> Unavailable:
    return Unavailable("overloaded", "The server has too much to do. Send the request again soon.")


class Turn(Generic[Item, Result]):
    """The items of one transaction, by model, and what the work has made of the first of each.

    If others wait for it, it is `hurried`, and leaves out a model that would hold them up.
    """

    def __init__(self, items: Mapping[str, Sequence[Item]], hurried: bool = False) -> None:
        self.items, self.hurried = items, hurried
        self.results: dict[str, Sequence[Result | Exception]] = {}
        self.seconds_each: dict[str, float] = {}
        self.is_put_off = False

    def answer(self, model: str, results: Sequence[Result | Exception], started: float) -> None:
        self.results[model] = results
        self.seconds_each[model] = (time.monotonic() - started) / max(len(results), 1)


class _Lane(Generic[Item, Result]):
    def __init__(self) -> None:
        self.items: list[Item] = []
        self.callers: list[tuple[asyncio.Future[Result], float]] = []
        self.in_turn = 0
        self.seconds_each = 0.0
        self.left_out = False


class Lanes(Generic[Item, Result]):
    """It is used on the event loop alone. `may_run_here` says if a model's turn may be, too."""

    def __init__(
        self,
        work: Callable[[Turn[Item, Result]], None],
        threads: Executor,
        max_waiting: int,
        may_run_here: Callable[[str], bool] = lambda _: False,
    ) -> None:
        self._work, self._threads, self._max_waiting = work, threads, max_waiting
        self._may_run_here, self._was_quick = may_run_here, False
        self._lanes: dict[str, _Lane[Item, Result]] = {}
        self._ready: dict[str, _Lane[Item, Result]] = {}
        self._slow: OrderedDict[str, None] = OrderedDict()
        self._pending = 0
        self._next: asyncio.Handle | None = None
        self._latest: Turn[Item, Result] | None = None

    @property
    def is_busy(self) -> bool:
        """This alone may be asked from any thread."""
        return self._pending > 0

    def submit(self, model: str, item: Item) -> asyncio.Future[Result]:
        """Refuses at once if the wait would be long. One model may take half of the queue."""
        lane = self._lanes.get(model) or _Lane()
        queued = len(lane.items) - lane.in_turn
        if (
            self._pending >= self._max_waiting
            or 2 * queued >= self._max_waiting
            or queued * lane.seconds_each > _MAX_WAIT_SECONDS
        ):
            raise overloaded()
        loop = asyncio.get_running_loop()
        future: asyncio.Future[Result] = loop.create_future()
        lane.items.append(item)
        lane.callers.append((future, time.monotonic()))
        self._pending += 1
        if model not in self._lanes:
            self._lanes[model] = self._ready[model] = lane
            self._next = self._next or loop.call_soon(self._start, loop)
        return future

    def _start(self, loop: asyncio.AbstractEventLoop) -> None:
        self._next = self._latest = None
        shared, room = {}, MAX_TURN
        for model, lane in list(self._ready.items()):
            if lane.left_out or model in self._slow:
                self._threads.submit(self._run, loop, Turn({model: self._take(model, MAX_TURN)}))
            elif room:
                shared[model] = self._take(model, room)
                room -= len(shared[model])
        if not shared:
            return
        if self._pending == 1 and self._was_quick and self._may_run_here(*shared):
            turn: Turn[Item, Result] = Turn(shared, hurried=True)
            started = time.monotonic()
            self._attempt(turn)
            self._finish(loop, turn, started)
        else:
            self._latest = Turn(shared, hurried=len(shared) > 1)
            self._next = loop.call_later(_HEAD_START_SECONDS, self._start, loop)
            self._threads.submit(self._run, loop, self._latest)

    def _take(self, model: str, most: int) -> list[Item]:
        lane = self._ready.pop(model)
        items = lane.items[: min(most, 8 + int(_LANE_SECONDS / (lane.seconds_each + 1e-9)))]
        lane.in_turn = len(items)
        return items

    def _run(self, loop: asyncio.AbstractEventLoop, turn: Turn[Item, Result]) -> None:
        started = time.monotonic()
        self._attempt(turn)
        loop.call_soon_threadsafe(self._finish, loop, turn, started)

    def _attempt(self, turn: Turn[Item, Result]) -> None:
        try:
            self._work(turn)
        except Locked:
            turn.is_put_off = True
        except Exception as error:
            turn.results.clear()
            is_outage = isinstance(error, Refusal) and error.code == "database_unavailable"
            if turn.hurried and not is_outage:
                return  # each model tries again alone
            for model, items in turn.items.items():
                if isinstance(error, Refusal) or len(items) == 1:
                    turn.results[model] = [error] * len(items)
                else:  # something unforeseen. One by one, only its cause fails.
                    singles: list[Turn[Item, Result]] = [Turn({model: [item]}) for item in items]
                    for single in singles:
                        self._attempt(single)
                    turn.results[model] = [
                        s.results.get(model, [Locked(model)])[0] for s in singles
                    ]

    def _finish(
        self, loop: asyncio.AbstractEventLoop, turn: Turn[Item, Result], started: float
    ) -> None:
        now, count = time.monotonic(), sum(map(len, turn.results.values()))
        for model in turn.items:
            lane, results = self._lanes[model], turn.results.get(model, ())
            lane.in_turn, lane.left_out = 0, not results
            lane.seconds_each = (now - started) / max(count, 8)
            self._deliver(lane, results)
            if lane.items and now - lane.callers[0][1] > 2 * _MAX_WAIT_SECONDS:
                stale = (c for c in lane.callers if now - c[1] > 2 * _MAX_WAIT_SECONDS)
                self._deliver(lane, [overloaded() for _ in stale])
            if lane.items and turn.is_put_off:
                loop.call_later(_RETRY_SECONDS, self._wake, loop, model)
            elif lane.items:
                self._ready[model] = lane
            else:
                del self._lanes[model]
        self._note_speeds(turn)
        self._was_quick = count == 1 and now - started < _SLOW_SECONDS
        if turn is self._latest and self._next:
            self._next.cancel()
            self._next = self._latest = None
        if self._next is None and (self._ready or count > 1):
            self._next = loop.call_soon(self._gather, loop, self._pending, 0)

    def _wake(self, loop: asyncio.AbstractEventLoop, model: str) -> None:
        self._ready[model] = self._lanes[model]
        self._next = self._next or loop.call_soon(self._start, loop)

    def _deliver(self, lane: _Lane[Item, Result], results: Sequence[Result | Exception]) -> None:
        for (future, _), result in zip(lane.callers, results, strict=False):
            if future.cancelled():
                continue
            if isinstance(result, Exception):
                future.set_exception(result)
            else:
                future.set_result(result)
        del lane.items[: len(results)], lane.callers[: len(results)]
        self._pending -= len(results)

    def _note_speeds(self, turn: Turn[Item, Result]) -> None:
        for model, seconds in turn.seconds_each.items():
            self._slow.pop(model, None)
            if seconds > _SLOW_SECONDS:
                self._slow[model] = None
        while len(self._slow) > _SLOW_REMEMBERED:
            self._slow.popitem(last=False)

    def _gather(self, loop: asyncio.AbstractEventLoop, before: int, quiet: int) -> None:
        """Let the loop answer, and read what has come, before a thread competes for the GIL.

        A request takes two rounds of the loop to reach its lane. Nothing waits on a timer.
        """
        quiet = quiet + 1 if self._pending == before else 0
        if quiet < 3 and self._pending < MAX_TURN // 2:
            self._next = loop.call_soon(self._gather, loop, self._pending, quiet)
        else:
            self._start(loop)
