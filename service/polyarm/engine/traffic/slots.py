"""Several places on one page. Each gets a decision of its own, with its name in the context.

The first has the request's id, and each other one that id, a colon and the slot's name.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import orjson

from polyarm.errors import Invalid
from polyarm.offer import SLOT, Features, Offer
from polyarm.store.log import DecisionRow
from polyarm.wire.fields import MAX_BODY_BYTES, check_decision_id


class Slot(NamedTuple):
    """With no `baseline`, a holdout gets the model's, or else the first arm that is left."""

    name: str
    features: Features | None = None
    excluded: Collection[str] = ()
    baseline: str | None = None


def ids(first: str, names: Sequence[str]) -> list[str]:
    return [first, *(f"{first}:{name}" for name in names[1:])]


def page_of(row: DecisionRow) -> dict[str, str]:
    """Each slot that was filled along with this decision, and its id. Empty if it has no slot."""
    names = orjson.loads(row.slots or "[]")
    if row.slot not in names:
        return {}
    first = row.id if row.slot == names[0] else row.id.removesuffix(f":{row.slot}")
    return dict(zip(names, ids(first, names), strict=True))


def check(decision_id: str, slots: Sequence[Slot], context: Features | None) -> None:
    names = [slot.name for slot in slots]
    for place, joined in enumerate(ids(decision_id, names)):
        if names[place] in names[:place]:
            raise Invalid("is named twice; give each slot its own name.", f"/slots/{place}")
        try:
            check_decision_id(joined)
        except ValueError as error:
            cause = f"its id is the decision's, a colon and its name, and {error}."
            raise Invalid(cause, f"/slots/{place}") from None
    if context and SLOT in context:
        raise Invalid("is where polyarm puts each slot's name; rename it.", f"/context/{SLOT}")


def check_size(offer_bytes: int, slots: Sequence[Slot]) -> None:
    if offer_bytes * len(slots) > MAX_BODY_BYTES:
        cause = f"each weighs the whole offer, which may come to {MAX_BODY_BYTES >> 20} MiB in all."
        raise Invalid(f"{cause} Offer fewer arms.", "/slots")


def narrowed(
    offer: Offer, slots: Sequence[Slot], chosen: Sequence[str]
) -> tuple[Offer, int, list[int]]:
    """What is offered in the next slot, where its baseline is in that, and which arms are not.

    A later slot that excludes some arms might be left with none, so its baseline is kept for it.
    """
    slot, *later = slots[len(chosen) :]
    taken = {*chosen, *slot.excluded, *(other.baseline for other in later if other.excluded)}
    left_out = [i for i, arm in enumerate(offer.arms) if arm in taken]
    own = offer.without(left_out)
    if not own.arms:
        raise Invalid(f"no arm is left for {slot.name!r}. Offer more arms.", "/slots")
    baseline = own.arms.index(slot.baseline) if slot.baseline in own.arms else 0
    if offer.vectors is not None:
        return own, baseline, left_out
    context = {**offer.context, SLOT: slot.name}
    if slot.features:
        context[f"{SLOT}_features"] = slot.features
    return own._replace(context=context), baseline, left_out
