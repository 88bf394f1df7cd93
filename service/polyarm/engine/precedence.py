"""Makes long jobs give way to selects and rewards.

A request gives up the GIL dozens of times, and beside a busy thread it waits for it each time.
"""

import threading
import time
from collections.abc import Callable

_SLICE_SECONDS = 0.025
"""Under traffic that never stops, a job pauses for this long, and then runs for as long."""

_POLL_SECONDS = 0.002


class Precedence(threading.local):
    """Each thread has its own slices."""

    def __init__(self, has_traffic: Callable[[], bool] = lambda: False) -> None:
        self._has_traffic, self._runs_until = has_traffic, 0.0

    def give_way(self) -> None:
        if not self._has_traffic() or (started := time.monotonic()) < self._runs_until:
            return
        while self._has_traffic() and time.monotonic() < started + _SLICE_SECONDS:
            time.sleep(_POLL_SECONDS)
        if self._has_traffic():
            self._runs_until = time.monotonic() + _SLICE_SECONDS
