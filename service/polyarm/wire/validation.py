"""Pydantic's errors as JSON pointers and plain causes. The input is never echoed."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from polyarm.errors import Invalid
from polyarm.wire.fields import MAX_MAGNITUDE

M = TypeVar("M", bound=BaseModel)

_BRANCHES = {"<object>", "<list>", "<text>", "<number>", "<null>", "[key]"}
_CAUSES = {
    "extra_forbidden": "is not a known field; check the spelling, or leave it out",
    "missing": "is required",
    "model_type": "must be a JSON object",
    "dict_type": "must be a JSON object",
    "float_type": "must be a number, with no quotes",
    "int_type": "must be a whole number, with no quotes or decimal point",
    "string_type": "must be text, in quotes",
    "finite_number": "must be a finite number",
}


def validate(shape: type[M], data: object) -> M:
    try:
        return shape.model_validate(data)
    except ValidationError as error:
        raise refusal(error) from None


def refusal(error: ValidationError) -> Invalid:
    return explain(error.errors(include_url=False, include_input=False))


def explain(errors: Sequence[Mapping[str, Any]]) -> Invalid:
    faults = [_fault(error) for error in errors[:20]]
    detail = "; ".join(f"{where or 'the body'}: {cause}" for where, cause in faults[:5])
    return Invalid(detail + ".", errors=faults)


def pointer(path: Sequence[object]) -> str:
    parts = (str(part)[:300].replace("~", "~0").replace("/", "~1") for part in path)
    return "".join("/" + part for part in parts).encode(errors="replace").decode()


def _fault(error: Mapping[str, Any]) -> tuple[str, str]:
    path = [part for part in error["loc"] if part not in _BRANCHES]
    context = error.get("ctx", {})
    if "error" in context and error["type"] == "value_error":
        return pointer(path + getattr(context["error"], "path", [])), str(context["error"])
    if MAX_MAGNITUDE in (context.get("le"), -context.get("ge", 0)):
        return pointer(path), f"must be at most {MAX_MAGNITUDE:g} in magnitude"
    if error["type"] == "too_long":
        return pointer(path), f"may have at most {context['max_length']} items"
    return pointer(path), _CAUSES.get(error["type"], error["msg"].replace("Input should", "must"))
