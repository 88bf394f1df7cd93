"""The limits on a request, and the field types that enforce them."""

import itertools
import os
import re
import secrets
import time
from collections.abc import Callable
from datetime import datetime
from functools import lru_cache
from hashlib import blake2b
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

MAX_BODY_BYTES = 8 * 2**20
MAX_ARMS = 5000
MAX_STORED_ARMS_BYTES = 2**16
MAX_RANKED_IN_BULK = 100
MAX_SLOTS = 50
MAX_BATCH = 1000
MAX_DIMENSION = 256
MAX_ID_LENGTH = 256
MAX_MAGNITUDE = 1e18
MAX_NESTING = 8
MAX_FEATURES = 2000
MAX_TEXT_LENGTH = 10_000
MAX_METRICS, MAX_METRIC_LENGTH = 16, 64
MAX_REPORTS = 256

FALLBACK = "polyarm-fallback:"
"""Begins the id of a decision that a client made up, because polyarm did not answer."""

_SECRET, _SERIAL = secrets.token_bytes(16), itertools.count()
_LOST_PLUS = re.compile(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def new_id() -> str:
    """Ids that begin with the time go in at the end of an index, which keeps inserts cheap."""
    # A keyed hash cannot be guessed either, and unlike urandom it does not give up the GIL.
    now = time.time_ns()
    unique = blake2b(f"{now} {os.getpid()} {next(_SERIAL)}".encode(), key=_SECRET, digest_size=10)
    return f"{now // 1_000_000:012x}{unique.hexdigest()}"


def check_id(value: str) -> str:
    if not 0 < len(value) <= MAX_ID_LENGTH:
        raise ValueError(f"an id must have 1 to {MAX_ID_LENGTH} characters")
    if not value.isprintable() and _CONTROL.search(value):
        raise ValueError("an id must not contain control characters")
    if value != value.strip():
        raise ValueError("an id must not begin or end with white space")
    return value


def check_decision_id(value: str) -> str:
    if "." in value and not {".", ".."}.isdisjoint(value.split("/")):
        raise ValueError("this id goes into URLs, so no part between slashes may be '.' or '..'")
    return check_id(value)


def check_model_id(value: str) -> str:
    if "/" in value:
        raise ValueError("a model's id must not contain '/'; use '-' or ':' instead")
    return check_decision_id(value)


def check_metric_name(value: str) -> str:
    if not (0 < len(value) <= MAX_METRIC_LENGTH and value.isprintable() and value == value.strip()):
        raise ValueError(
            f"a metric's name must have 1 to {MAX_METRIC_LENGTH} printable characters, and must "
            "not begin or end with a space"
        )
    return value


def check_number(value: float) -> float:
    if not abs(value) <= MAX_MAGNITUDE:
        raise ValueError(f"a number must be finite and at most {MAX_MAGNITUDE:g} in magnitude")
    return value


def _time_text(value: object) -> object:
    """Pydantic would read 20260131 as seconds since 1970.

    In a query string, the plus of a zone that was not escaped arrives as a space.
    """
    if isinstance(value, datetime):
        return value
    if not isinstance(value, str) or (value.isdigit() and len(value) < 9):
        raise ValueError("must be a date or a time, such as 2026-01-31T09:00:00Z")
    return _LOST_PLUS.sub(r"\1+\2", value)


class FieldError(ValueError):
    """`path` leads from the object that is being checked to the value at fault."""

    def __init__(self, message: str, *path: str | int) -> None:
        super().__init__(message)
        self.path = list(path)


def check_features(features: dict[str, Any]) -> dict[str, Any]:
    if _count_values(features, 1) > MAX_FEATURES:
        raise FieldError(f"one object may hold at most {MAX_FEATURES} features")
    return features


def _count_values(node: dict[str, Any] | list[Any], depth: int) -> int:
    if depth > MAX_NESTING:
        raise FieldError(f"features may be nested at most {MAX_NESTING} deep")
    count = len(node)
    if count > MAX_FEATURES:
        return count
    if isinstance(node, list) and {float}.issuperset(map(type, node)):
        if sum(map(abs, node)) <= MAX_MAGNITUDE:  # an embedding, checked at one stroke
            return count
    elif isinstance(node, dict) and max(map(len, node), default=0) > MAX_ID_LENGTH:
        raise FieldError(f"a feature's name may have at most {MAX_ID_LENGTH} characters")
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        try:
            if isinstance(value, float | int):
                check_number(value)
            elif isinstance(value, str):
                if len(value) > MAX_TEXT_LENGTH:
                    raise FieldError(f"text may have at most {MAX_TEXT_LENGTH} characters")
            elif value is not None:
                count += _count_values(value, depth + 1) - 1
        except ValueError as error:
            located = error if isinstance(error, FieldError) else FieldError(str(error))
            located.path.insert(0, key)
            raise located from None
    return count


def _text_or_integer(check: Callable[[str], str]) -> PlainValidator:
    def read(value: object) -> str:
        if type(value) is str:
            return check(value)
        if type(value) is not int:
            raise ValueError("must be text in quotes, or a whole number")
        return str(value)

    return PlainValidator(read, json_schema_input_type=_Text | int)


_Text = Annotated[str, Field(strict=True, min_length=1, max_length=MAX_ID_LENGTH)]
PlainId = Annotated[_Text, Field(pattern=r"^[!-~]([ -~]*[!-~])?$")]
"""Some of what `check_id` accepts."""

ArmId = Annotated[str, _text_or_integer(lru_cache(4096)(check_id))]  # the same ones recur
UnitId = Annotated[str, _text_or_integer(check_id)]
DecisionId = Annotated[str, _text_or_integer(check_decision_id)]
DecisionText = Annotated[_Text, AfterValidator(check_decision_id)]
MetricName = Annotated[str, Field(strict=True), AfterValidator(check_metric_name)]
ModelId = Annotated[_Text, AfterValidator(check_model_id)]
Number = Annotated[
    float, Field(strict=True, allow_inf_nan=False, ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)
]
Reward = Annotated[
    Number,
    BeforeValidator(
        lambda value: float(value) if type(value) is bool else value,
        json_schema_input_type=Number | bool,
    ),
]
Time = Annotated[datetime, BeforeValidator(_time_text)]
NamedFeatures = Annotated[dict[str, Any], AfterValidator(check_features)]
Vector = Annotated[list[Number], Field(max_length=MAX_DIMENSION, fail_fast=True)]


def json_kind(value: object) -> str:
    """Picks the branch of a union, so that an error speaks of that branch alone."""
    return _KINDS.get(type(value), "<other>")


_KINDS: dict[type, str] = {
    dict: "<object>",
    list: "<list>",
    tuple: "<list>",
    str: "<text>",
    int: "<number>",
    float: "<number>",
    type(None): "<null>",
}
