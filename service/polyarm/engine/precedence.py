"""Makes long jobs give way to selects and rewards.

A request gives up the GIL dozens of times, and beside a busy thread it waits for it each time.
"""

import threading
import time
from collections.abc import Callable

_SLICE_SECONDS = 0.025
"""Under traffic that never stops, a job pauses for this long, and then runs for as long."""

_POLL_SECONDS = 0.002
_SPARE_SHARE = 0.2

_BREATH_EVERY, _BREATH_SECONDS = 0.004, 0.0002
"""A thread that reads a file drops the GIL often, and takes it back before another has woken. The
event loop could then wait for a second to see that there is traffic at all."""


class Precedence(threading.local):
    """Each thread has its own slices."""

    def __init__(self, has_traffic: Callable[[], bool] = lambda: False) -> None:
        self._has_traffic, self._runs_until, self._breathed = has_traffic, 0.0, 0.0

    def sparingly(self, stopping: threading.Event) -> Callable[[], None]:
        """For work that nobody waits for: a call between its steps, which pauses under traffic."""
        used = time.thread_time()

        def pace() -> None:
            nonlocal used
            spent, used = time.thread_time() - used, time.thread_time()
            end = time.monotonic() + spent / _SPARE_SHARE
            while time.monotonic() < end and self._is_busy() and not stopping.wait(_SLICE_SECONDS):
                pass

        return pace

    def _is_busy(self) -> bool:
        """Whether requests keep coming. Between two of them there may be none in hand."""
        busy = 0
        for _ in range(4):
            time.sleep(_POLL_SECONDS)
            busy += self._has_traffic()
        return busy > 0

    def give_way(self) -> None:
        if (started := time.monotonic()) > self._breathed + _BREATH_EVERY:
            time.sleep(_BREATH_SECONDS)
            self._breathed = time.monotonic()
        if not self._has_traffic() or started < self._runs_until:
            return
        while self._has_traffic() and time.monotonic() < started + _SLICE_SECONDS:
            time.sleep(_POLL_SECONDS)
        if self._has_traffic():
            self._runs_until = time.monotonic() + _SLICE_SECONDS
