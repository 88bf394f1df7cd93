"""Reads the log: by page, by id, or all of it."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import orjson

from polyarm.engine.clock import micros, moment
from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import PAGE, parse_settings, require_head
from polyarm.engine.models.offers import describe_ranking, features_of
from polyarm.engine.paging import decode_cursor, encode_cursor
from polyarm.errors import no_such_decision
from polyarm.store import log
from polyarm.store.codec import decode_offer
from polyarm.store.log import Entry, Event, Place, RewardRow
from polyarm.store.models import Head
from polyarm.store.session import Session
from polyarm.store.tables import Window
from polyarm.wire.answers import Decision, Page

_Item = TypeVar("_Item", Entry, Event)

_FIRST_PAGE = 16
_PAGE_BYTES = 4 * 2**20


def head_of(core: Core, name: str) -> Head:
    return core.database.run(lambda session: require_head(session, name))


def page(core: Core, name: str, limit: int, cursor: str | None, newest: bool) -> Page[Decision]:
    after = decode_cursor(cursor, int, str) if cursor else None
    head = head_of(core, name)
    found = core.database.run(lambda session: log.by_time(session, head, after, limit + 1, newest))
    following = encode_cursor(*_place(found[limit - 1])) if len(found) > limit else None
    cutoff = window_cutoff(core, head)
    return Page(items=[Decision(**describe(e, cutoff)) for e in found[:limit]], next=following)


def read(core: Core, name: str, decision_id: str) -> Decision:
    head = head_of(core, name)
    entry = core.database.run(lambda s: log.find(s, head.key, [decision_id])).get(decision_id)
    if entry is None or entry.decision.batch > head.batches:
        raise no_such_decision(name, decision_id)
    return Decision(**describe(entry, window_cutoff(core, head)))


def export(core: Core, head: Head) -> Iterator[list[dict[str, Any]]]:
    """What was learned comes first and in that order, so that an import learns the same."""
    cutoff = window_cutoff(core, head)
    for pages in (learned_pages(core, head), pages_by_time(core, head, unlearned_only=True)):
        for entries in pages:
            yield [describe(entry, cutoff) for entry in entries]


def learned_pages(core: Core, head: Head) -> Iterator[list[Entry]]:
    def fetch(session: Session, last: Entry | None, limit: int) -> list[Entry]:
        start = (last.reward.position or 0) if last and last.reward else 0
        return log.learned(session, head.key, start, head.position, limit)

    return _pages(core, fetch)


def event_pages(core: Core, head: Head, after: int) -> Iterator[list[Event]]:
    def fetch(session: Session, last: Event | None, limit: int) -> list[Event]:
        return log.events(session, head.key, last.position if last else after, head.position, limit)

    return _pages(core, fetch)


def pages_by_time(core: Core, head: Head, unlearned_only: bool = False) -> Iterator[list[Entry]]:
    """Stops at the decision that is newest now, however fast new ones come."""
    newest = core.database.run(lambda session: log.by_time(session, head, None, 1, True))

    def fetch(session: Session, last: Entry | None, limit: int) -> list[Entry]:
        after = _place(last) if last else None
        found = log.by_time(session, head, after, limit, unlearned_only=unlearned_only)
        return [e for e in found if e.decision.created_at <= newest[0].decision.created_at]

    return _pages(core, fetch) if newest else iter(())


def window_cutoff(core: Core, head: Head) -> int:
    """Decisions made before this time are past their window."""
    return core.clock.now() - micros(parse_settings(head.settings).reward_window_seconds)


def describe(entry: Entry, cutoff: int) -> dict[str, Any]:
    """The fields of `Decision`."""
    decision, reward = entry.decision, entry.reward or RewardRow(entry.decision.id)
    offer = decode_offer(decision.offer)
    features, ranking = features_of(offer), orjson.loads(decision.ranking or b"[]")
    arms = [{"id": arm, "features": f} for arm, f in zip(offer.arms, features, strict=True)]
    if reward.position is not None:
        status = "defaulted" if reward.defaulted else "rewarded"
    elif decision.state == Window.DEFERRED:
        status = "deferred"
    else:
        is_open = decision.state == Window.OPEN and decision.created_at >= cutoff
        status = "open" if is_open else "expired"
    return {
        "decision_id": decision.id,
        "created_at": moment(decision.created_at),
        "arm": decision.arm,
        "probability": decision.probability,
        "reward": reward.value,
        "status": status,
        "late_reward": reward.late_value,
        "contradiction": bool(reward.contradiction),
        "epsilon": decision.epsilon,
        "score": ranking[0][1] if ranking else None,
        "ranking": describe_ranking(ranking),
        "context": dict(offer.context),
        "features": features[offer.arms.index(decision.arm)],
        "arms": arms if decision.all_arms else None,
    }


def _pages(
    core: Core, fetch: Callable[[Session, _Item | None, int], list[_Item]]
) -> Iterator[list[_Item]]:
    """Each page is its own short read, of a size that suits the size of the offers."""
    last: _Item | None = None
    limit = _FIRST_PAGE
    while entries := core.database.run(lambda session: fetch(session, last, limit)):  # noqa: B023
        yield entries
        last = entries[-1]
        largest = max(len((e.entry if isinstance(e, Event) else e).decision.offer) for e in entries)
        limit = min(PAGE, 1 + _PAGE_BYTES // largest)


def _place(entry: Entry) -> Place:
    return entry.decision.created_at, entry.decision.id
