"""Reads the log: by page, by id, or all of it."""

from collections.abc import Callable, Iterator
from typing import Any, Concatenate, ParamSpec, TypeVar

import orjson

from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import PAGE, parse_settings
from polyarm.engine.models.offers import describe_ranking, features_of
from polyarm.engine.models.outcomes import Aim, reward_of
from polyarm.engine.paging import decode_cursor, encode_cursor
from polyarm.errors import Unavailable, no_such_decision
from polyarm.metrics import REWARD, Objective
from polyarm.store import history, log, models
from polyarm.store.codec import decode_chances, decode_offer
from polyarm.store.history import Step
from polyarm.store.log import Entry, Place, RewardRow
from polyarm.store.models import Head
from polyarm.store.session import Session
from polyarm.store.tables import Window
from polyarm.times import micros, moment

P = ParamSpec("P")
T = TypeVar("T")
_Item = TypeVar("_Item")


def head_of(core: Core, name: str) -> Head:
    return core.database.run(lambda session: core.head(session, name))


def page(core: Core, name: str, limit: int, cursor: str | None, newest: bool) -> dict[str, Any]:
    """The fields of `Page[Decision]`. Large decisions make a page short."""
    after = decode_cursor(cursor, int, str) if cursor else None
    head = head_of(core, name)
    found, more = core.database.run(lambda s: log.by_time(s, head, after, limit, newest))
    view = _view(core, head)
    following = encode_cursor(*_place(found[-1])) if more else None
    return {"items": [_in_full(entry, view) for entry in found], "next": following}


def read(core: Core, name: str, decision_id: str) -> dict[str, Any]:
    def work(session: Session) -> dict[str, Any]:
        head = core.head(session, name)
        entry = log.find(session, head.key, [decision_id]).get(decision_id)
        if entry is None or entry.decision.batch > head.batches:
            raise no_such_decision(name, decision_id)
        (entry,) = log.with_defaults(session, head, [log.whole(session, head.key, entry)])
        return _in_full(entry, _view(core, head))

    return core.database.run(work)


def export(core: Core, head: Head) -> Iterator[list[dict[str, Any]]]:
    """What was learned comes first and in that order, so that an import learns the same."""
    view = _view(core, head)
    for pages in (learned_pages(core, head), pages_by_time(core, head, unlearned_only=True)):
        for entries in pages:
            yield [describe(entry, view) for entry in entries]


def learned_pages(core: Core, head: Head) -> Iterator[list[Entry]]:
    reached = 0
    while reached < head.position:
        read = checked(head, history.learned, head.key, reached, head.position, PAGE)
        entries, reached = core.database.run(read)
        if entries:
            yield entries


def step_pages(core: Core, head: Head, after: int) -> Iterator[list[Step]]:
    def fetch(session: Session, last: Step | None) -> list[Step]:
        start = last.position if last else after
        return history.steps(session, head.key, start, head.position, PAGE)

    return _pages(core, head, fetch)


def pages_by_time(core: Core, head: Head, unlearned_only: bool = False) -> Iterator[list[Entry]]:
    """Stops at the decision that is newest now, however fast new ones come."""
    until = _newest(core, head)

    def fetch(session: Session, last: Entry | None) -> list[Entry]:
        after = _place(last) if last else None
        found, _ = log.by_time(session, head, after, PAGE, unlearned_only=unlearned_only)
        return [entry for entry in found if entry.decision.created_at <= until]

    return _pages(core, head, fetch)


def pages_between(core: Core, head: Head, after: Place, before: int) -> Iterator[list[Entry]]:
    def fetch(session: Session, last: Entry | None) -> list[Entry]:
        return log.between(session, head, _place(last) if last else after, before, PAGE)

    return _pages(core, head, fetch)


def whole_from(core: Core, head: Head) -> int:
    """Retention has trimmed no decision made after this time."""
    if not head.trimmed:
        return 0
    oldest, _ = core.database.run(lambda session: log.by_time(session, head, None, 1))
    return oldest[0].decision.created_at if oldest else core.clock.now()


def checked(
    head: Head, fetch: Callable[Concatenate[Session, P], T], *args: P.args, **kwargs: P.kwargs
) -> Callable[[Session], T]:
    """A read that fails, and does not seem to end, if the log has changed under it."""

    def read(session: Session) -> T:
        found = fetch(session, *args, **kwargs)
        if not models.continues(session, head):
            raise Unavailable(
                "interrupted",
                "The model was deleted, or its log was replaced, while it was read. Try again.",
            )
        return found

    return read


def window_cutoff(core: Core, head: Head) -> int:
    """Decisions made before this time are past their window."""
    return core.clock.now() - micros(parse_settings(head.settings).reward_window_seconds)


def describe(entry: Entry, view: tuple[Aim, int]) -> dict[str, Any]:
    """The fields of `Decision` that are exported. `metrics` is null where `reward` says it all."""
    aim, cutoff = view
    decision, reward = entry.decision, entry.reward or RewardRow(entry.decision.id)
    offer = decode_offer(decision.offer)
    features, ranking = features_of(offer), decision.places
    arms = [{"id": arm, "features": f} for arm, f in zip(offer.arms, features, strict=True)]
    if reward.position is not None or (decision.is_marked and reward.value is not None):
        status = "defaulted" if reward.defaulted else "rewarded"
    elif decision.state == Window.DEFERRED:
        status = "deferred"
    else:
        is_open = decision.state != Window.CLOSED and decision.created_at >= cutoff
        status = "open" if is_open and reward.late_value is None else "expired"
    metrics, came_late, late = None, None, reward.late_value
    value = reward_of(reward, aim)
    if reward.metrics or not aim.is_plain:
        _, (metrics, *_), came_late = reward.reports
        late = Objective(aim.weights, 0.0).value(came_late) if came_late else None
        if reward.defaulted and reward.value is not None and reward.value != value:
            metrics = {REWARD: reward.value}  # or an import would weigh the default a second time
    return {
        "decision_id": decision.id,
        "created_at": moment(decision.created_at),
        "arm": decision.arm,
        "probability": decision.probability,
        "reward": value,
        "status": status,
        "late_reward": late,
        "contradiction": bool(reward.contradiction),
        "epsilon": decision.epsilon,
        "score": ranking[0][1] if ranking else None,
        "ranking": describe_ranking(ranking),
        "context": dict(offer.context),
        "features": features[offer.arms.index(decision.arm)],
        "arms": arms if decision.all_arms else None,
        "count": decision.stands_for,
        "unit": decision.unit,
        "holdout": bool(decision.holdout),
        "slot": decision.slot,
        "slots": decision.slots and orjson.loads(decision.slots),
        "squares": decision.squares,
        "metrics": metrics or None,
        "late_metrics": came_late or None,
    }


def _in_full(entry: Entry, view: tuple[Aim, int]) -> dict[str, Any]:
    found, logged = describe(entry, view), entry.decision.chances
    found["metrics"], found["chances"] = (
        entry.reward.reports.now.metrics if entry.reward else {},
        None,
    )
    if logged:
        arms = (arm["id"] for arm in found["arms"])
        found["chances"] = dict(zip(arms, decode_chances(logged).overall, strict=True))
        found["chances"][found["arm"]] = found["probability"]
    return found


def _view(core: Core, head: Head) -> tuple[Aim, int]:
    return Aim(parse_settings(head.settings)), window_cutoff(core, head)


def _pages(
    core: Core, head: Head, fetch: Callable[[Session, _Item | None], list[_Item]]
) -> Iterator[list[_Item]]:
    """Each page is its own short read."""
    last: _Item | None = None
    while items := core.database.run(checked(head, fetch, last)):
        yield items
        last = items[-1]


def _newest(core: Core, head: Head) -> int:
    found, _ = core.database.run(lambda session: log.by_time(session, head, None, 1, True))
    return found[0].decision.created_at if found else -1


def _place(entry: Entry) -> Place:
    return entry.decision.created_at, entry.decision.id
