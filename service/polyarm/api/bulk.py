"""Keeps large JSON from filling the memory, or stalling the event loop."""

import asyncio
import ctypes
import sys
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec

import orjson
from fastapi import Response
from pydantic import BaseModel

from polyarm.engine.models.access import Core
from polyarm.engine.traffic.lanes import overloaded
from polyarm.wire.fields import MAX_BODY_BYTES

P = ParamSpec("P")

LARGE_BYTES = 64 * 2**10
_ROOM_BYTES = 4 * MAX_BODY_BYTES
"""For the large bodies of all requests in hand. Parsed, they take up to twenty times as much."""

_HUGE_BYTES = MAX_BODY_BYTES // 2
_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
"""glibc keeps what a thread has freed for that thread, so each would hold its own peak for good."""


class Room:
    """One worker's. It is used on the event loop alone."""

    def __init__(self) -> None:
        self._free = _ROOM_BYTES
        self.parsing = asyncio.Lock()

    def take(self, state: dict[str, Any], size: int) -> None:
        """Hold `size` bytes in all for a request, until `release`."""
        more = size - state.get("room_taken", 0)
        if more > self._free:
            raise overloaded()
        self._free -= more
        state["room_taken"] = size

    def release(self, state: dict[str, Any]) -> None:
        taken = state.pop("room_taken", 0)
        self._free += taken
        if taken > _HUGE_BYTES and _TRIM:
            asyncio.get_running_loop().run_in_executor(None, _TRIM, 0)


def json_response(fields: dict[str, Any], status: int = 200) -> Response:
    body = orjson.dumps(fields, option=orjson.OPT_UTC_Z)
    return Response(body, status, media_type="application/json")


def as_response(
    work: Callable[Concatenate[Core, P], BaseModel | dict[str, Any]],
) -> Callable[Concatenate[Core, P], Response]:
    """So that a large answer is written out in the thread that made it."""

    def respond(core: Core, /, *args: P.args, **kwargs: P.kwargs) -> Response:
        found = work(core, *args, **kwargs)
        return json_response(dict(found) if isinstance(found, BaseModel) else found)

    return respond
