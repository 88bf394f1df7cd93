"""Cursors: opaque to callers, and safe in a URL."""

import base64
from typing import Any

import orjson

from polyarm.errors import Invalid
from polyarm.wire.fields import check_id


def encode_cursor(*parts: int | str) -> str:
    return base64.urlsafe_b64encode(orjson.dumps(parts)).decode().rstrip("=")


def decode_cursor(cursor: str, *types: type) -> Any:
    try:
        parts = orjson.loads(base64.urlsafe_b64decode(cursor + "=="))
        if type(parts) is list and tuple(map(type, parts)) == types and all(map(_fits, parts)):
            return tuple(parts)
    except ValueError:
        pass
    raise Invalid("is not a cursor of this list; pass on the 'next' of the last page.", "/cursor")


def _fits(part: int | str) -> bool:
    return bool(check_id(part)) if isinstance(part, str) else 0 <= part < 2**62
