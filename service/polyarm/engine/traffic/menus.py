"""Decides which offers are worth storing once, apart from the decisions that make them."""

from polyarm.offer import Offer
from polyarm.store.codec import encode_offer
from polyarm.store.menus import Menu

_SMALLEST_STORED, _SMALLEST_SENT = 48, 192
"""In bytes. Smaller arms save too little by a reference, or by the search for one."""

_REMEMBERED = 1024
_sightings: dict[int, int] = {}


def stored(offer: Offer, now: int) -> Menu | None:
    """For a model's own arms."""
    arms = encode_offer(offer)
    return Menu.of(arms, now) if len(arms) >= _SMALLEST_STORED else None


def sent(offer: Offer, size: int, slots: int, now: int) -> Menu | None:
    """For a caller's arms, if they are large and keep coming. `size` is that of the whole offer."""
    if size < _SMALLEST_SENT:
        return None
    arms = encode_offer(offer._replace(context={}))
    if len(arms) < _SMALLEST_SENT:
        return None
    if len(_sightings) > _REMEMBERED:
        _sightings.clear()
    times = _sightings[hash(arms)] = _sightings.get(hash(arms), 0) + 1
    return Menu.of(arms, now) if slots > 1 or times > 2 else None
