"""Offers and learned state as bytes: JSON, a NUL, then raw little-endian arrays.

Floats survive exactly, and nothing in the bytes can run as code.
"""

import json
import struct
import zlib
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import orjson

from polyarm.metrics import Allowance, Reports, Standing
from polyarm.numeric import Floats, compiled
from polyarm.offer import Features, Offer
from polyarm.state import State

_ARRAY = "=array"
_KINDS = "<f8", "<i8"

DIGEST_BYTES = 16
_REFERENCE, _PAST_DIGEST = b"@", 1 + DIGEST_BYTES
_DECODED_BYTES = 2**18
"""The largest menu that is kept as objects, which take many times as much."""

_LONE_PLACE = struct.Struct("<Bdd")
_STEPS_PER_HALVING, _NEVER = 1024, 2**16 - 1
_HAS_HOLDOUT, _IS_PACKED, _IS_BOUNDED = 1, 2, 4
_HOLDOUT = struct.Struct("<ffH")
_PACKED_FROM = 64


class Chances(NamedTuple):
    """Each arm's chance outside the holdout, the holdout's share, and the place of its arm.

    In a later slot, the arms of the earlier ones have changed that share to `held`. If shares
    had a say it `is_bounded`, and an arm with no chance was as good as not offered.
    """

    free: Sequence[float] | Floats
    holdout: float = 0.0
    held: float = 0.0
    baseline: int = 0
    is_bounded: bool = False

    @property
    def overall(self) -> list[float]:
        """With the holdout counted in."""
        if not self.held:
            return list(self.free)
        found = [(1 - self.held) * chance for chance in self.free]
        found[self.baseline] += self.held
        return found


def encode_offer(offer: Offer) -> bytes:
    """Keys are sorted, so equal offers have equal bytes."""
    if offer.vectors is not None:
        return orjson.dumps(offer.arms) + b"\0" + offer.vectors.astype("<f8", copy=False).tobytes()
    return orjson.dumps([offer.arms, offer.context, offer.features], option=orjson.OPT_SORT_KEYS)


def refer(digest: bytes, context: Features, left_out: Sequence[int]) -> bytes:
    """An offer that is a menu's arms, less those at these places."""
    return (
        _REFERENCE + digest + orjson.dumps([context or {}, left_out], option=orjson.OPT_SORT_KEYS)
    )


def lacking_menu(data: bytes) -> bytes | None:
    """The digest of the menu that must follow, after a NUL, before this can be decoded."""
    lacks = data[:1] == _REFERENCE and data.find(b"\0", _PAST_DIGEST) < 0
    return data[1:_PAST_DIGEST] if lacks else None


def decode_offer(data: bytes) -> Offer:
    """Offers from one menu share their parts, so none may be changed."""
    if data[:1] != _REFERENCE:
        return _decode_plain(data)
    head, _, menu = data[_PAST_DIGEST:].partition(b"\0")
    context, left_out = orjson.loads(head)
    offer = (_decode_menu if len(menu) <= _DECODED_BYTES else _decode_plain)(menu)
    offer = offer.without(left_out)
    return offer._replace(context=context) if offer.vectors is None else offer


def _decode_plain(data: bytes) -> Offer:
    head, numeric, numbers = data.partition(b"\0")
    if numeric:
        arms = orjson.loads(head)
        return Offer(arms, np.frombuffer(numbers, "<f8").reshape(len(arms), -1).copy())
    arms, context, features = orjson.loads(head)
    return Offer(arms, None, context, features)


_decode_menu = lru_cache(maxsize=32)(_decode_plain)


def encode_ranking(places: Sequence[Sequence[Any]]) -> bytes:
    """Each is an arm, its score, its estimate and its probability. A row has the first's ends."""
    return _LONE_PLACE.pack(0, *places[0][1:3]) if len(places) == 1 else orjson.dumps(places)


def decode_ranking(data: bytes | None, arm: str, probability: float | None) -> list[Any]:
    if data and not data[0]:
        return [[arm, *_LONE_PLACE.unpack(data)[1:], probability]]
    return list(orjson.loads(data or b"[]"))


def encode_chances(chances: Chances) -> bytes:
    """A byte of flags, the holdout if there is one, and two bytes an arm: −1024·log₂ of its chance.

    That is within 0.04% of any chance above 10⁻¹⁹. Long lists are compressed.
    """
    steps, flags, head = bytes(_steps(np.asarray(chances.free)).data), 0, b""
    if chances.holdout:
        flags, head = _HAS_HOLDOUT, _HOLDOUT.pack(*chances[1:4])
    if len(steps) >= _PACKED_FROM:
        flags, steps = flags | _IS_PACKED, zlib.compress(steps, 1)
    return (flags | _IS_BOUNDED * chances.is_bounded).to_bytes() + head + steps


def decode_chances(data: bytes) -> Chances:
    holdout = _HOLDOUT.unpack_from(data, 1) if data[0] & _HAS_HOLDOUT else (0.0, 0.0, 0)
    body = data[1 + _HOLDOUT.size * (data[0] & _HAS_HOLDOUT) :]
    body = zlib.decompress(body) if data[0] & _IS_PACKED else body
    steps = struct.unpack(f"<{len(body) // 2}H", body)
    free = list(map(_chances().__getitem__, steps))
    return Chances._make((free, *holdout, bool(data[0] & _IS_BOUNDED)))


@cache
def _chances() -> list[float]:
    return [*np.exp2(np.arange(_NEVER) / -_STEPS_PER_HALVING).tolist(), 0.0]


@compiled
def _steps(chances: Floats) -> Any:
    found = np.empty(2 * chances.size, np.uint8)
    for a in range(chances.size):
        step = min(round(-_STEPS_PER_HALVING * np.log2(max(chances[a], 1e-300))), _NEVER)
        found[2 * a], found[2 * a + 1] = step & 255, step >> 8
    return found


def encode_standing(standing: Standing) -> bytes:
    return orjson.dumps(standing, tuple)


def decode_standing(data: bytes) -> Standing:
    return _standing(*orjson.loads(data))


def encode_reports(reports: Reports) -> bytes:
    """The first standing is left out while it is the only one."""
    first, now, late = reports
    return orjson.dumps([None if first == now else first, now, late], tuple)


def decode_reports(data: bytes) -> Reports:
    first, now, late = orjson.loads(data)
    return Reports(_standing(*(first or now)), _standing(*now), late)


def _standing(metrics: dict[str, float], allowances: list[Any], *rest: Any) -> Standing:
    return Standing(metrics, tuple(map(Allowance._make, allowances)), *rest)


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
