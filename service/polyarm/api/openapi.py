"""The OpenAPI document: FastAPI's own, plus the bodies, errors and keys that it cannot see."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic.json_schema import models_json_schema

from polyarm import __version__
from polyarm.api import problems
from polyarm.api.access import is_open
from polyarm.api.bodies import SHAPES
from polyarm.wire.answers import Problem

_DESCRIPTION = """
Create a model with `PUT /models/{model}`, ask it to choose with `POST /select`, and tell it what
happened with `POST /reward`. Each example is named after the model that it is for.
"""
_ERRORS = {
    "400": "The body cannot be read.",
    "401": "The key is missing or unknown.",
    "403": "The key, host or origin may not do this.",
    "404": "There is no such model or decision.",
    "405": "The path is another route's.",
    "409": "The request conflicts with what is stored.",
    "413": "The body is too large.",
    "415": "The content type is wrong.",
    "422": "A field is invalid. `errors` points to it.",
    "503": "The database is down or the server is overloaded. Retry after `Retry-After`.",
}
_OF_A_BODY = ("400", "413", "415")


def document(app: FastAPI) -> dict[str, Any]:
    spec = get_openapi(
        title="polyarm", version=__version__, description=_DESCRIPTION, routes=app.routes
    )
    shapes = [(shape, "validation") for shape in (*SHAPES.values(), Problem)]
    schemas = spec["components"]["schemas"]
    schemas |= models_json_schema(shapes, ref_template="#/components/schemas/{model}")[1]["$defs"]  # type: ignore[arg-type]
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    spec["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}

    content = {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for path, operations in spec["paths"].items():
        for operation in operations.values():
            statuses = [s for s in _ERRORS if "requestBody" in operation or s not in _OF_A_BODY]
            if is_open(path):
                statuses = ["503"]
            else:
                operation["security"] = [{"key": []}]
            for status in statuses:
                operation["responses"][status] = {
                    "description": _ERRORS[status],
                    "content": content,
                }
    return spec
