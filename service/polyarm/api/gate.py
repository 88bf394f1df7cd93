"""What every request passes through: an id, the access check, a metric and a log line."""

import logging
import random
import re
import time
from collections.abc import Awaitable, Callable, Mapping

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from polyarm.api import logs, metrics, problems
from polyarm.api.access import Access
from polyarm.api.bulk import Room

Endpoint = Callable[[Request], Awaitable[Response]]

logger = logging.getLogger("polyarm.request")
_SAFE_ID = re.compile(rb"[\w.:-]{1,64}")


class Gate:
    """A POST to a path in `direct` goes straight to its endpoint, which takes only the request.

    FastAPI's routing and middleware would otherwise cost about as much as the decision itself.
    """

    def __init__(self, app: ASGIApp, access: Access, direct: Mapping[str, Endpoint]) -> None:
        self._app, self._access, self._direct = app, access, direct
        self._room = Room()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, status, route = time.perf_counter(), 0, "other"
        headers = dict(scope["headers"])
        request_id = headers.get(b"x-request-id", b"")
        if not _SAFE_ID.fullmatch(request_id):
            request_id = b"%016x" % random.getrandbits(64)
        state = scope.setdefault("state", {})
        state["request_id"], state["headers"] = request_id.decode(), headers
        state["room"] = self._room

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                extra = (b"x-request-id", request_id), (b"x-content-type-options", b"nosniff")
                message["headers"] = [*message["headers"], *extra]
            await send(message)

        try:
            self._access.check(scope["path"], headers)
            if scope["method"] == "POST" and (endpoint := self._direct.get(scope["path"])):
                route = scope["path"]
                await (await endpoint(Request(scope, receive)))(scope, receive, send_with_id)
            else:
                await self._app(scope, receive, send_with_id)
        except Exception as error:
            refusal = problems.answer(scope, error)
            if status:
                raise  # the answer has begun, so only a broken connection can say it is not whole
            await refusal(scope, receive, send_with_id)
        finally:
            self._room.release(state)
            route = getattr(scope.get("route"), "path_format", route)
            _record(scope, route, status, time.perf_counter() - started)


def _record(scope: Scope, route: str, status: int, seconds: float) -> None:
    metrics.observe_request(scope["method"], route, status, seconds)
    level = logging.WARNING if status >= 500 else logging.INFO
    if status == 200 and route in ("/healthz", "/readyz"):
        level = logging.DEBUG
    if logger.isEnabledFor(level):
        state = scope["state"]
        fields = {
            "request_id": state["request_id"],
            "method": scope["method"],
            "path": scope["path"],
            "status": status,
            "ms": round(seconds * 1000, 2),
        }
        for name in ("model", "error_code"):
            if name in state:
                fields[name] = state[name]
        logs.write_soon(level, logger.name, "request", fields)
