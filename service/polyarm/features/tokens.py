"""JSON objects to tokens.

A number is the token `name` with its value. A category is the token `name=value` with the value 1.
Nested objects give dotted names, and numbers or objects in a list are named by position.
Free text and long lists of numbers can be set aside, for a model that can make more of them.
"""

from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np

from polyarm.features.words import is_prose
from polyarm.numeric import Floats
from polyarm.offer import Features

Tokens = dict[str, float]

_LONGEST = 96
_SHORT_LIST = 20
"""Two such lists still have a weight for every pair of their numbers."""

_NUMBERS = {float, int}


class Aside(NamedTuple):
    """By name: the lists, which then give no tokens, and the texts, which still give theirs."""

    lists: dict[str, Floats]
    texts: list[tuple[str, str]]


def tokenize(features: Features, aside: Aside | None = None) -> Tokens:
    """
    >>> tokenize({"user": {"age": 30, "member": True}, "tags": ["a", "b"], "city": None})
    {'tags=a': 1.0, 'tags=b': 1.0, 'user.age': 30.0, 'user.member=true': 1.0}
    """
    tokens: Tokens = {}
    if features:
        _add_object(tokens, "", features, aside)
    return tokens


def name_of(token: str) -> str:
    return token.partition("=")[0]


def family_of(token: str) -> str:
    """The feature's name, which all the positions of a list share."""
    return name_of(token).partition("[")[0]


def readable(token: str) -> str:
    return (
        token.replace("%3D", "=")
        .replace("=%absent", " is absent")
        .replace("=%present", " is present")
        .replace("~=%curve", ", curve ")
        .replace("=%product", "")
    )


def is_number(token: str) -> bool:
    return "=" not in token


def _is_long_list(items: list[Any]) -> bool:
    return len(items) > _SHORT_LIST and _NUMBERS.issuperset(map(type, items))


def _escaped(text: str) -> str:
    """Names and values that begin with one % are polyarm's own."""
    return "%" + text if text[:1] == "%" else text


def _as_name(key: str) -> str:
    return _escaped(key).replace("=", "%3D")


def _add_object(tokens: Tokens, prefix: str, features: Features, aside: Aside | None) -> None:
    for key in sorted(features):
        name, value = prefix + (key if key.isidentifier() else _as_name(key)), features[key]
        kind = type(value)
        if kind is float or kind is int:
            tokens[name] = float(value)
        elif kind is str and len(value) <= _LONGEST and value.isascii() and value.isalnum():
            tokens[f"{name}={value}"] = 1.0
        else:
            _add_value(tokens, name, value, aside)


def _add_value(tokens: Tokens, name: str, value: Any, aside: Aside | None) -> None:
    if isinstance(value, str):
        if aside and is_prose(value):
            aside.texts.append((name, value))
        if len(value) > _LONGEST:
            value = f"{value[: _LONGEST - 16]}…{blake2b(value.encode(), digest_size=8).hexdigest()}"
        tokens[f"{name}={_escaped(value)}"] = 1.0
    elif isinstance(value, bool):
        tokens[f"{name}={'true' if value else 'false'}"] = 1.0
    elif isinstance(value, int | float):
        tokens[name] = float(value)
    elif aside and isinstance(value, list) and _is_long_list(value):
        aside.lists[name] = np.array(value, np.float64)
    elif isinstance(value, list):
        for label in sorted(item for item in value if isinstance(item, str)):
            _add_value(tokens, name, label, aside)
        for position, item in enumerate(value):
            if not isinstance(item, str):
                _add_value(tokens, f"{name}[{position}]", item, aside)
    elif value is not None:
        _add_object(tokens, name + ".", value, aside)
