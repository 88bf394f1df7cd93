"""What Vowpal Wabbit's two formats share: features in namespaces, and arms that may have no id."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from polyarm.wire.fields import MAX_ID_LENGTH

MINUS_COST = "The reward is minus the cost."
TEXT = "_text"
"""DSJSON's name for free text."""

_ID_NAMES = "id", "arm", "action", "action_id"


def gather(features: Sequence[tuple[str, str, Any]]) -> dict[str, Any]:
    """From (namespace, name, value) to named features, as /select would be sent them.

    >>> gather([("u", "age", 30), ("u", "id", "a"), ("p", "id", "b")])
    {'age': 30, 'u.id': 'a', 'p.id': 'b'}
    """
    spaces = Counter(name for _, name in {(space, name) for space, name, _ in features})
    values: dict[str, list[Any]] = {}
    for space, name, value in features:
        values.setdefault(f"{space}.{name}" if space and spaces[name] > 1 else name, []).append(
            value
        )
    return {name: _one(found) for name, found in values.items()}


def name_arms(tags: Sequence[str | None], features: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """An arm's id is its tag, its feature called id, its only feature, or else its place from 1."""
    if _tell_apart(tags):
        ids, taken = [str(tag) for tag in tags], None
    else:
        lone = {name for item in features for name in item}
        names = [*_ID_NAMES, *(lone if len(lone) == 1 else ())]
        taken = next((n for n in names if _tell_apart([item.get(n) for item in features])), None)
        ids = [str(item[taken]) if taken else str(k) for k, item in enumerate(features, 1)]
        if taken == TEXT:  # its words are still worth learning
            return [{"id": arm, "features": item} for arm, item in zip(ids, features, strict=True)]
        flags = [next(iter(item)) for item in features if list(item.values()) == [True]]
        if not taken and len(flags) == len(features) and _tell_apart(flags):
            return [{"id": flag} for flag in flags]
    return [
        {
            "id": arm,
            "features": {n: v for n, v in item.items() if n != taken and (n, v) != ("id", arm)},
        }
        for arm, item in zip(ids, features, strict=True)
    ]


def _tell_apart(values: Sequence[Any]) -> bool:
    texts = {v for v in values if type(v) in (str, int) and 0 < len(str(v)) <= MAX_ID_LENGTH}
    return len(texts) == len(values)


def _one(values: list[Any]) -> Any:
    """Vowpal Wabbit adds up a feature that comes twice."""
    if len(values) == 1 or all(value is True for value in values):
        return values[0]
    return sum(values) if all(type(value) is float for value in values) else values
