"""Personalizer's features, which are a list of objects, as one object."""

from collections.abc import Iterable
from typing import Any


def merged(objects: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """A name given twice keeps both values."""
    values: dict[str, list[Any]] = {}
    for item in objects:
        for name, value in item.items():
            values.setdefault(name, []).append(value)
    return {name: _joined(found) for name, found in values.items()}


def _joined(values: list[Any]) -> Any:
    objects = next((k for k, v in enumerate(values) if not isinstance(v, dict)), len(values))
    first, rest = (
        (merged(values[:objects]), values[objects:]) if objects > 1 else (values[0], values[1:])
    )
    if not rest:
        return first
    return [*first, *rest] if isinstance(first, list) else [first, *rest]
