"""When to send a request again, when to give up, and what to answer then."""

import random
import threading
import time
from collections import OrderedDict
from typing import Any, Generic, TypeVar

import httpx

from polyarm.client.calls import Call, Name
from polyarm.client.errors import RETRIED, ApiError, PolyarmError, TransportError, refusal

T = TypeVar("T")

_FIRST_PAUSE, _LONGEST_PAUSE, _LONGEST_ASKED = 0.1, 3.0, 30
_REMEMBERED = 100_000


def pause_after(failures: int) -> float:
    return min(_FIRST_PAUSE * 2.0 ** min(failures, 10), _LONGEST_PAUSE) * random.uniform(0.5, 1.0)


class Attempts(Generic[T]):
    """The tries at one call."""

    def __init__(self, call: Call[T], retries: int) -> None:
        self._call, self._retries, self._failed = call, retries, 0
        self._end = None if call.deadline is None else time.monotonic() + call.deadline

    @property
    def seconds_left(self) -> float | None:
        return None if self._end is None else max(self._end - time.monotonic(), 1e-3)

    def succeeded(self, response: httpx.Response) -> bool:
        """What a delete finds gone may have gone in an earlier try, whose answer was lost."""
        gone = self._call.method == "DELETE" and response.status_code == 404
        return response.is_success or (gone and self._failed > 0)

    def pause_or_raise(self, outcome: httpx.Response | httpx.RequestError) -> float:
        pause = pause_after(self._failed)
        self._failed += 1
        if isinstance(outcome, httpx.Response):
            asked = outcome.headers.get("Retry-After", "")
            pause = max(pause, min(int(asked), _LONGEST_ASKED)) if asked.isdecimal() else pause
        left = self.seconds_left
        may_retry = self._failed <= self._retries and (left is None or pause < left)
        if isinstance(outcome, httpx.Response):
            if not (may_retry and outcome.status_code in RETRIED):
                raise refusal(outcome)
        elif not may_retry:
            url = outcome.request.url.copy_with(userinfo=b"", query=None)
            cause = str(outcome) or "it timed out"
            raise TransportError(f"No answer from {url}: {cause}. Is polyarm running?") from outcome
        return pause

    def overdue(self) -> TransportError:
        return TransportError(f"No answer came within the deadline of {self._call.deadline:g} s.")


class Fallbacks:
    """The latest decisions that fell back, so that their rewards can be held back.

    The server may have logged such a decision after all, with an arm that nobody was shown.
    """

    def __init__(self) -> None:
        self._made: OrderedDict[Name, None] = OrderedDict()
        self._guard = threading.Lock()

    def holds_back(self, call: Call[Any]) -> bool:
        fell_back = call.is_fallback or any(name in self._made for name in call.names)
        return fell_back and call.if_fallen_back is not None

    def answered(self, call: Call[Any]) -> None:
        if self._made and call.if_fallen_back is None:
            with self._guard:
                for name in call.names:
                    self._made.pop(name, None)

    def instead(self, call: Call[T], error: PolyarmError) -> T:
        """A refusal of the request itself is the caller's to mend, so it is raised."""
        is_outage = (
            not isinstance(error, ApiError) or error.status >= 500 or error.status in RETRIED
        )
        if call.fallback is None or not is_outage:
            raise error
        with self._guard:
            self._made.update(dict.fromkeys(call.names))
            while len(self._made) > _REMEMBERED:
                self._made.popitem(last=False)
        return call.fallback()
