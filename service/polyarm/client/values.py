"""Python's values, NumPy's and pandas' as JSON. Neither library is imported."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from collections.abc import Set as AbstractSet
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any

import orjson

from polyarm.client.errors import InvalidRequestError
from polyarm.wire.answers import Fault

_MISSING_TYPES = ("NAType", "NaTType")
_ROWS_AT_ONCE = 1000
_IDS = ("decision_id", "unit", "event_id")


def as_json(**fields: Any) -> bytes:
    """orjson writes NaN as null. It has to go through, so that the server refuses it by name."""
    with suppress(TypeError):
        if b"null" not in (body := orjson.dumps(fields, _plain)):
            return body
    parts = []
    for name, value in fields.items():
        try:
            parts.append(json.dumps({name: value}, default=_plain, separators=(",", ":"))[1:-1])
        except (TypeError, ValueError) as error:
            raise invalid(name, f"this cannot be sent as JSON: {error}") from None
    return ("{" + ",".join(parts) + "}").encode()


def invalid(field: str, cause: str) -> InvalidRequestError:
    fault = Fault(pointer=f"/{field}", detail=cause)
    return InvalidRequestError(f"{fault.pointer}: {cause}.", code="invalid", errors=[fault])


def named(features: Any) -> Any:
    """A mapping or a pandas row, less what is missing: NaN, `pd.NA` or `pd.NaT`."""
    if not hasattr(features, "items"):
        return features
    kept = ((name, value) for name, value in features.items() if not _is_missing(value))
    return {name: named(value) if isinstance(value, Mapping) else value for name, value in kept}


def offered(arms: Any) -> Any:
    """Arms as a list. A set is sorted, so that a repeated call is the same request."""
    if isinstance(arms, Mapping):
        arms = [{"id": arm, "features": features} for arm, features in arms.items()]
    elif isinstance(arms, set | frozenset):
        arms = sorted(arms, key=str)
    elif isinstance(arms, str | bytes) or not isinstance(arms, Iterable):
        return arms
    return [
        {**arm, "features": named(arm["features"])}
        if isinstance(arm, Mapping) and isinstance(arm.get("features"), Mapping)
        else arm
        for arm in arms
    ]


def is_frame(value: object) -> bool:
    return hasattr(value, "columns") and hasattr(value, "itertuples")


def frame_requests(frame: Any) -> Iterator[dict[str, Any]]:
    """A gap is a field left out. It also makes pandas turn a column's whole ids into floats."""
    for row in frame.to_dict("records"):
        yield {
            name: int(v)
            if name in _IDS and type(v) is float and v % 1 == 0 and abs(v) < 2**53
            else v
            for name, v in row.items()
            if not _is_missing(v)
        }


def frame_lines(frame: Any) -> Iterator[bytes]:
    """A data frame as JSON Lines, which keep each value's type. Its index is left out."""
    names = [str(name) for name in frame.columns]
    if len(set(names)) < len(names):
        raise invalid("file", "two columns of the data frame have the same name")
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        rows = frame.iloc[start : start + _ROWS_AT_ONCE].itertuples(index=False, name=None)
        objects = (
            {name: None if _is_missing(v) else v for name, v in zip(names, row, strict=True)}
            for row in rows
        )
        try:
            yield "".join(json.dumps(item, default=_plain) + "\n" for item in objects).encode()
        except TypeError as error:
            raise invalid("file", f"this cannot be sent as JSON: {error}") from None


def _is_missing(value: object) -> bool:
    if isinstance(value, str):
        return False
    if isinstance(value, Decimal):
        return value.is_nan()
    if isinstance(value, float) or type(value).__name__.startswith("float"):
        return math.isnan(value)  # type: ignore[arg-type]
    return type(value).__name__ in _MISSING_TYPES


def _plain(value: Any) -> Any:
    if isinstance(value, Decimal | Fraction):
        return float(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, AbstractSet):
        return sorted(value, key=str)
    if type(value).__name__ in _MISSING_TYPES:
        return None
    if hasattr(value, "isoformat"):
        return value.isoformat()
    raise TypeError(f"a value of type {type(value).__name__}")
