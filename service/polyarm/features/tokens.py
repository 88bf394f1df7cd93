"""JSON objects to tokens.

A number is the token `name` with its value. A category is the token `name=value` with the value 1.
Nested objects give dotted names, and numbers or objects in a list are named by position.
"""

from hashlib import blake2b
from typing import Any

from polyarm.offer import Features

Tokens = dict[str, float]

_LONGEST = 96


def tokenize(features: Features) -> Tokens:
    """
    >>> tokenize({"user": {"age": 30, "member": True}, "tags": ["a", "b"], "city": None})
    {'tags=a': 1.0, 'tags=b': 1.0, 'user.age': 30.0, 'user.member=true': 1.0}
    """
    tokens: Tokens = {}
    if features:
        _add_object(tokens, "", features)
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
    )


def is_number(token: str) -> bool:
    return "=" not in token


def _escaped(text: str) -> str:
    """Names and values that begin with one % are polyarm's own."""
    return "%" + text if text[:1] == "%" else text


def _add_object(tokens: Tokens, prefix: str, features: Features) -> None:
    for key in sorted(features):
        name = prefix + _escaped(key).replace("=", "%3D")
        value = features[key]
        if type(value) is float:
            tokens[name] = value
        else:
            _add_value(tokens, name, value)


def _add_value(tokens: Tokens, name: str, value: Any) -> None:
    if isinstance(value, str):
        if len(value) > _LONGEST:
            value = f"{value[: _LONGEST - 16]}…{blake2b(value.encode(), digest_size=8).hexdigest()}"
        tokens[f"{name}={_escaped(value)}"] = 1.0
    elif isinstance(value, bool):
        tokens[f"{name}={'true' if value else 'false'}"] = 1.0
    elif isinstance(value, int | float):
        tokens[name] = float(value)
    elif isinstance(value, list):
        for label in sorted(item for item in value if isinstance(item, str)):
            _add_value(tokens, name, label)
        for position, item in enumerate(value):
            if not isinstance(item, str):
                _add_value(tokens, f"{name}[{position}]", item)
    elif value is not None:
        _add_object(tokens, name + ".", value)
