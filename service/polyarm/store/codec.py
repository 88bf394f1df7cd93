"""Offers and learned state as bytes: JSON, a NUL, then raw little-endian arrays.

Floats survive exactly, and nothing in the bytes can run as code.
"""

import json
from typing import Any

import numpy as np
import orjson

from polyarm.offer import Offer
from polyarm.state import State

_ARRAY = "=array"
_KINDS = "<f8", "<i8"


def encode_offer(offer: Offer) -> bytes:
    """Keys are sorted, so equal offers have equal bytes."""
    if offer.vectors is not None:
        return orjson.dumps(offer.arms) + b"\0" + offer.vectors.astype("<f8", copy=False).tobytes()
    return orjson.dumps([offer.arms, offer.context, offer.features], option=orjson.OPT_SORT_KEYS)


def decode_offer(data: bytes) -> Offer:
    head, numeric, numbers = data.partition(b"\0")
    if numeric:
        arms = orjson.loads(head)
        return Offer(arms, np.frombuffer(numbers, "<f8").reshape(len(arms), -1).copy())
    arms, context, features = orjson.loads(head)
    return Offer(arms, None, context, features)


def encode_state(state: State) -> bytes:
    chunks: list[bytes] = []
    size = 0

    def describe(value: Any) -> Any:
        nonlocal size
        if isinstance(value, np.generic):
            return value.item()
        kind = "<f8" if value.dtype.kind == "f" else "<i8"
        chunks.append(value.astype(kind, copy=False).tobytes())
        size += value.size * 8
        return {_ARRAY: [kind, value.shape, size - value.size * 8, value.size]}

    head = json.dumps(state, default=describe, separators=(",", ":"))
    return b"".join([head.encode(), b"\0", *chunks])


def decode_state(data: bytes) -> State:
    start = data.index(b"\0") + 1

    def revive(node: dict[str, Any]) -> Any:
        found = node.get(_ARRAY)  # a caller's feature may have this name, but not this value
        if not (isinstance(found, list) and found and found[0] in _KINDS):
            return node
        kind, shape, offset, count = found
        return np.frombuffer(data, kind, count, start + offset).reshape(shape).copy()

    state: State = json.loads(data[: start - 1], object_hook=revive)
    return state
