"""Time as the log keeps it: microseconds since 1970."""

import threading
import time
from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Clock:
    """Never gives the same time twice, so the log's order by time is the order of arrival."""

    def __init__(self) -> None:
        self._last = 0
        self._guard = threading.Lock()

    def now(self) -> int:
        with self._guard:
            self._last = max(self._last + 1, self._read())
            return self._last

    def _read(self) -> int:
        return time.time_ns() // 1000


def micros(seconds: float) -> int:
    return round(seconds * 1e6)


def moment(microseconds: int) -> datetime:
    return _EPOCH + timedelta(microseconds=microseconds)
