"""JSON with nothing read silently in one of two ways."""

import json
from typing import Any

import orjson

from polyarm.errors import Invalid, Malformed


def parse_json(data: bytes) -> Any:
    """NaN and infinity get through, so that validation can refuse them by their field's name."""
    try:
        parsed = orjson.loads(data)
        # A repeated key loses a colon on the way back, which is far quicker than checking keys.
        is_escaped = b"\\" in data and b"\\u003a" in data.lower()
        if not is_escaped and orjson.dumps(parsed).count(b":") == data.count(b":"):
            return parsed
    except (orjson.JSONDecodeError, orjson.JSONEncodeError):
        pass
    return _parse_slowly(data)


def _parse_slowly(data: bytes) -> Any:
    try:
        parsed = json.loads(data.decode(), object_pairs_hook=_no_repeats, parse_int=_whole)
        json.dumps(parsed, ensure_ascii=False).encode()
    except json.JSONDecodeError as error:
        raise Malformed(
            "malformed_json",
            f"This is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}. "
            "Look for a missing quote, a trailing comma or a comment.",
        ) from None
    except UnicodeDecodeError as error:
        cause = f"Byte {error.start + 1} is not UTF-8. Send JSON as UTF-8."
        raise Malformed("not_utf8", cause) from None
    except UnicodeEncodeError:
        raise Invalid("Some text has half of a surrogate pair. Send whole characters.") from None
    except RecursionError:
        raise Invalid("The JSON is nested too deep. Flatten it.") from None
    return parsed


def _whole(digits: str) -> int | float:
    return int(digits) if len(digits) <= 20 else float(digits)


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise Invalid(f"The key {key[:80]!a} appears twice in one object. Keep one.")
        result[key] = value
    return result
