"""A long list of selects or rewards, sent a part at a time. The two clients carry out its steps."""

import inspect
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, Generic, TypeVar

from pydantic import BaseModel

from polyarm.client import calls
from polyarm.client.calls import Call
from polyarm.client.errors import ApiError, PolyarmError, UnavailableError, from_problem
from polyarm.client.retries import Fallbacks, pause_after
from polyarm.client.values import frame_requests, invalid, is_frame
from polyarm.wire import answers
from polyarm.wire.fields import MAX_BATCH, MAX_BODY_BYTES

T = TypeVar("T", bound=BaseModel)
Requests = Iterable[Mapping[str, Any]] | Any

_PART_BYTES = MAX_BODY_BYTES // 4
_OF_ONE_CALL = {"deadline", "fallback"}


class Batch(Generic[T]):
    """Every request has its id before the first is sent, so any part may be sent again."""

    def __init__(
        self,
        build: Callable[..., Call[T]],
        shape: type[answers.Batch[T]],
        requests: Requests,
        fallbacks: Fallbacks,
    ) -> None:
        if isinstance(requests, Mapping | str | bytes) or not isinstance(requests, Iterable):
            raise invalid("requests", "must be a list of mappings, or a data frame")
        self._shape, self._fallbacks = shape, fallbacks
        self._unanswered: dict[int, Call[T]] = {}
        self.results: list[Any] = []
        parameters = inspect.signature(build).parameters
        allowed = parameters.keys() - _OF_ONE_CALL
        needed = {name for name, given in parameters.items() if given.default is given.empty}
        rows: Any = requests
        for place, request in enumerate(frame_requests(rows) if is_frame(rows) else rows):
            try:
                call = build(**_checked(request, needed, allowed))
            except ApiError as error:
                self.results.append(error)
                continue
            self.results.append(call.if_fallen_back)
            if not fallbacks.holds_back(call):
                self._unanswered[place] = call

    def steps(self, retries: int) -> Iterator[tuple[float, Call[None]]]:
        """Each is a pause, and then a call. Items that found the server busy are sent again."""
        waiting = deque(self._unanswered)
        while waiting:
            part = self._part(waiting)
            for attempt in range(retries + 1):
                yield pause_after(attempt - 1) if attempt else 0.0, self._call(part)
                if not (part := [place for place in part if place in self._unanswered]):
                    break
            else:
                raise self.results[part[0]]

    @contextmanager
    def keeping_results(self) -> Iterator[None]:
        try:
            yield
        except PolyarmError as error:
            for place in self._unanswered:
                self.results[place] = error
            error.results = self.results
            raise

    def _part(self, waiting: deque[int]) -> list[int]:
        part: list[int] = []
        size = 0
        while waiting and len(part) < MAX_BATCH:
            size += len(self._unanswered[waiting[0]].body or b"")
            if part and size > _PART_BYTES:
                break
            part.append(waiting.popleft())
        return part

    def _call(self, part: list[int]) -> Call[None]:
        bodies = b",".join(self._unanswered[place].body or b"" for place in part)
        path, body = f"{self._unanswered[part[0]].path}/batch", b'{"requests":[%b]}' % bodies
        return Call("POST", path, partial(self._note, part), body=body)

    def _note(self, part: list[int], content: bytes) -> None:
        found = self._shape.model_validate_json(content).results
        for place, result in zip(part, found, strict=True):
            if not isinstance(result, answers.Refused):
                self._fallbacks.answered(self._unanswered.pop(place))
                self.results[place] = result
                continue
            self.results[place] = from_problem(result.error)
            if not isinstance(self.results[place], UnavailableError):
                del self._unanswered[place]


selects = partial(Batch, calls.select, answers.Batch[answers.Selection])
rewards = partial(Batch, calls.reward, answers.Batch[answers.Receipt])


def _checked(request: object, needed: set[str], allowed: set[str]) -> Mapping[str, Any]:
    if not isinstance(request, Mapping):
        raise invalid("requests", f"each must be a mapping, not {type(request).__name__}")
    for name in sorted(map(str, request.keys() - allowed)):
        raise invalid(name, "is not a known field; check the spelling, or leave it out")
    for name in sorted(needed - request.keys()):
        raise invalid(name, "is required")
    return request
