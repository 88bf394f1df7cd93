"""Decides which offers are worth storing once, apart from the decisions that make them."""

from polyarm.offer import Offer
from polyarm.store.codec import encode_offer

_SMALLEST_BYTES = 192
"""Below this, a reference saves too little."""

_REMEMBERED = 1024
_sightings: dict[int, int] = {}


def arms_to_share(offer: Offer, size: int, is_sure_to_repeat: bool) -> bytes | None:
    """The offer's arms, if they are large and keep coming. `size` is that of the whole offer."""
    if size < _SMALLEST_BYTES:
        return None
    arms = encode_offer(offer._replace(context={}))
    if len(arms) < _SMALLEST_BYTES:
        return None
    if len(_sightings) > _REMEMBERED:
        _sightings.clear()
    times = _sightings[hash(arms)] = _sightings.get(hash(arms), 0) + 1
    return arms if is_sure_to_repeat or times > 2 else None
