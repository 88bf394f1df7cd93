"""Reads request bodies: within a size limit, of the right type, and validated once."""

import asyncio
import re
from collections.abc import AsyncIterator
from typing import Any

from fastapi import Request
from pydantic import BaseModel

from polyarm.api.bulk import LARGE_BYTES
from polyarm.engine.runtime import Service
from polyarm.errors import Malformed, TooLarge, WrongMediaType
from polyarm.logfiles.decoding import marked_encoding
from polyarm.wire.fields import MAX_BODY_BYTES, new_id
from polyarm.wire.strict_json import parse_json
from polyarm.wire.validation import M, validate

SHAPES: dict[str, type[BaseModel]] = {}
"""The request bodies that the OpenAPI document refers to."""

# A page can post these types to any site without the browser asking first.
_FORM_TYPES = (b"", b"text/plain", b"application/x-www-form-urlencoded", b"multipart/form-data")
_ATTEMPT = re.compile(rb"(\d{10})\.(\d{3})-([0-9a-f]{20})[0-9a-f]{12}")
"""nginx's $msec-$request_id."""


def service_of(request: Request) -> Service:
    service: Service = request.scope["state"]["service"]
    return service


def json_body(shape: type[BaseModel], **examples: Any) -> dict[str, Any]:
    """Describes a body that the route reads with `read_json`."""
    SHAPES[shape.__name__] = shape
    content = {
        "schema": {"$ref": f"#/components/schemas/{shape.__name__}"},
        "examples": {name: {"value": value} for name, value in examples.items()},
    }
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


async def read_json(request: Request, shape: type[M], optional: bool = False) -> M:
    return await parse_body(request, await read_body(request), shape, optional)


async def read_body(request: Request) -> bytes:
    """FastAPI's own reading has no size limit, and echoes input that it then cannot encode."""
    state, chunks, size = request.scope["state"], [], 0
    async for chunk in _chunks(request, MAX_BODY_BYTES, b"identity"):
        chunks.append(chunk)
        if (size := size + len(chunk)) > LARGE_BYTES:
            state["room"].take(state, size)
    return b"".join(chunks)


async def parse_body(request: Request, data: bytes, shape: type[M], optional: bool = False) -> M:
    media = _media_type(request)
    if not data and optional:
        return validate(shape, {})
    if media != b"application/json" and not media.endswith(b"+json"):
        raise _wrong_type(media, "application/json")
    if not data.strip():
        raise Malformed("empty_body", "The body is empty. Send a JSON object, such as {}.")
    if len(data) <= LARGE_BYTES:
        return _parsed(data, shape)
    async with request.scope["state"]["room"].parsing:
        return await asyncio.to_thread(_parsed, data, shape)


def _parsed(data: bytes, shape: type[M]) -> M:
    if data[:2] != b'{"' and (encoding := marked_encoding(data)):
        try:
            data = data.decode(encoding).encode()
        except UnicodeError:
            raise Malformed("not_utf8", f"The body is broken {encoding}. Send UTF-8.") from None
    return validate(shape, parse_json(data))


def file_chunks(request: Request, limit: int) -> AsyncIterator[bytes]:
    if (media := _media_type(request)) in _FORM_TYPES:
        raise _wrong_type(media, "text/csv", ", or application/x-ndjson, with the file as the body")
    return _chunks(request, limit, b"identity", b"gzip")


def _media_type(request: Request) -> bytes:
    header: bytes = request.scope["state"]["headers"].get(b"content-type", b"")
    return header.partition(b";")[0].strip().lower()


def _wrong_type(media: bytes, wanted: str, alternative: str = "") -> WrongMediaType:
    given = repr(media[:80].decode("latin-1")) if media else "missing"
    return WrongMediaType(
        "wrong_content_type",
        f"The Content-Type is {given}. Send {wanted}{alternative}; with curl, add "
        f"-H 'Content-Type: {wanted}'.",
    )


async def _chunks(request: Request, limit: int, *encodings: bytes) -> AsyncIterator[bytes]:
    headers = request.scope["state"]["headers"]
    if headers.get(b"content-encoding", b"identity").lower() not in encodings:
        raise WrongMediaType(
            "compressed_body", "This Content-Encoding is not supported. Send it plain."
        )
    size = 0
    if int(headers.get(b"content-length", 0)) <= limit:
        async for chunk in request.stream():
            if (size := size + len(chunk)) > limit:
                break
            yield chunk
        else:
            return
    raise TooLarge("body_too_large", f"The body is over the limit of {limit >> 20} MiB. Send less.")


def decision_id_for(request: Request) -> str:
    """A new id. A proxy that may send the request twice names it, and both then get the same."""
    named = _ATTEMPT.fullmatch(request.scope["state"]["headers"].get(b"x-polyarm-attempt", b""))
    return f"{int(named[1] + named[2]):012x}{named[3].decode()}" if named else new_id()
