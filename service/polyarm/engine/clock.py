"""Time as the log keeps it: microseconds since 1970, by the database's clock."""

import threading
import time

_JITTER = 2_000_000
"""Readings that differ by less are of the same clock, taken with different delays."""

_DOUBT = 30_000_000
"""How long this host's clock must keep to a jump before it is believed."""


def ticks() -> int:
    """Microseconds on a clock that never jumps."""
    return time.monotonic_ns() // 1000


class Clock:
    """Never gives the same time twice, so the log's order by time is the order of arrival."""

    def __init__(self) -> None:
        self._offset = time.time_ns() // 1000 - ticks()
        self._last = 0
        self._jumped_at: int | None = None
        self._guard = threading.Lock()

    def follow(self, database_time: int | None) -> None:
        """Take the database's time. SQLite has only this host's, and a brief jump is ignored."""
        with self._guard:
            now = ticks()
            offset = (time.time_ns() // 1000 if database_time is None else database_time) - now
            if database_time is None and abs(offset - self._offset) > _JITTER:
                self._jumped_at = self._jumped_at or now
                if now - self._jumped_at < _DOUBT:
                    return
            self._offset, self._jumped_at = offset, None

    def now(self) -> int:
        with self._guard:
            read = self._read()
            self._last = self._last + 1 if 0 <= self._last - read < _JITTER else read
            return self._last

    def _read(self) -> int:
        return ticks() + self._offset
