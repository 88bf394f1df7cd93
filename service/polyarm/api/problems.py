"""Errors as HTTP answers. The only place that maps one to the other."""

import logging
from http import HTTPStatus
from typing import Any

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import Scope

from polyarm import errors
from polyarm.api import dialects
from polyarm.wire.validation import explain

logger = logging.getLogger("polyarm.request")

MEDIA_TYPE = "application/problem+json"

_STATUS: dict[type[Exception], int] = {
    errors.Malformed: 400,
    errors.Unauthorized: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.Conflict: 409,
    errors.TooLarge: 413,
    errors.WrongMediaType: 415,
    errors.Invalid: 422,
    errors.Unavailable: 503,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


def answer(scope: Scope, error: Exception) -> Response:
    problem = describe(scope, error)
    status, scope["state"]["error_code"] = problem["status"], problem["code"]
    headers = dict(_HEADERS.get(status, {}))
    if isinstance(error, HTTPException):
        headers |= error.headers or {}
    if theirs := dialects.translated(scope["path"], problem):
        return Response(orjson.dumps(theirs[1]), theirs[0], headers, "application/json")
    return Response(orjson.dumps(problem), status, headers, MEDIA_TYPE)


def describe(scope: Scope, error: Exception) -> dict[str, Any]:
    """The fields of `Problem`. Anything but a refusal is a bug, and its text stays in the log."""
    if isinstance(error, RequestValidationError):
        error = explain([{**item, "loc": item["loc"][1:]} for item in error.errors()])
    elif isinstance(error, ClientDisconnect):
        error = errors.Malformed("incomplete_body", "The connection closed before the body ended.")
    status = next((found for kind, found in _STATUS.items() if isinstance(error, kind)), 500)
    request_id = scope["state"]["request_id"]
    if isinstance(error, errors.Refusal):
        code, detail = error.code, error.detail
    elif isinstance(error, HTTPException):
        status, code = error.status_code, "no_such_route"
        detail = f"There is no route {scope['method']} {scope['path']!r}. See /docs for the routes."
    else:
        code, detail = "internal_error", "This is a fault in polyarm. The log has the request id."
        logger.error("failed", exc_info=error, extra={"fields": {"request_id": request_id}})
    problem: dict[str, Any] = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": detail.encode(errors="replace").decode(),
        "code": code,
        "request_id": request_id,
    }
    if isinstance(error, errors.Invalid):
        problem["errors"] = [{"pointer": where, "detail": cause} for where, cause in error.errors]
    return problem


def install(app: FastAPI) -> None:
    async def handle(request: Request, error: Exception) -> Response:
        return answer(request.scope, error)

    async def leave_to_the_gate(_: Request, error: Exception) -> Response:
        """Starlette would answer and then raise all the same, which resets the connection."""
        raise error

    app.add_exception_handler(Exception, leave_to_the_gate)
    for kind in (errors.Refusal, RequestValidationError, HTTPException, ClientDisconnect):
        app.add_exception_handler(kind, handle)
