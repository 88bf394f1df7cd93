"""How a report joins those that its decision has had.

A decision's row keeps a digest of each report: of its event's id, and of its values.
"""

from collections.abc import Mapping, Sequence
from hashlib import blake2b
from typing import Literal

import orjson

from polyarm.errors import Conflict, Invalid
from polyarm.metrics import REWARD, RULES, Metrics, rule_for
from polyarm.store.log import RewardRow
from polyarm.wire.fields import MAX_MAGNITUDE, MAX_METRICS, MAX_REPORTS
from polyarm.wire.validation import pointer

_ID_BYTES, _BYTES = 10, 16


def digest_of(event: str | None, metrics: Metrics) -> bytes:
    values = orjson.dumps({name: value + 0.0 for name, value in sorted(metrics.items())})
    name = blake2b(event.encode(), digest_size=_ID_BYTES).digest() if event else bytes(_ID_BYTES)
    return name + blake2b(values, digest_size=_BYTES - _ID_BYTES).digest()


def has_had(row: RewardRow, event: str | None, digest: bytes) -> bool:
    events = row.events or b""
    for start in range(0, len(events) if event else 0, _BYTES):
        if events[start : start + _ID_BYTES] == digest[:_ID_BYTES]:
            if events[start : start + _BYTES] != digest:
                raise Conflict(
                    "event_conflict",
                    f"The event {event!r} was already reported with other values, which stand. "
                    "Give each report its own event_id.",
                )
            return True
    return False


def with_event(row: RewardRow, digest: bytes) -> RewardRow:
    events = row.events or b""
    if len(events) >= MAX_REPORTS * _BYTES:
        cause = (
            f"has had {MAX_REPORTS} reports, which is the most. Add them up before sending them."
        )
        raise Invalid(cause, "/decision_id")
    return row._replace(events=events + digest)


def news_in(
    row: RewardRow, metrics: Metrics, combine: str | Mapping[str, str]
) -> Metrics | Literal["duplicate", "late"]:
    """The metrics that can still count or, if none can, what became of them the first time."""
    _, (timely, *_), late = row.reports
    news = {}
    for name, value in metrics.items():
        first = timely.get(name, late.get(name))
        if first is None or rule_for(combine, name) != "first":
            news[name] = value
        elif first != value:
            kind = ("late " if name not in timely else "") + name
            advice = "Send one reward for each decision" if name == REWARD else "Send it once"
            raise Conflict(
                "reward_conflict",
                f"The decision {row.decision!r} already has the {kind} {first!r}, which stands. "
                f"{advice}, or set combine.",
            )
    return news or ("duplicate" if metrics.keys() <= timely.keys() else "late")


def combined(old: Metrics, new: Metrics, combine: str | Mapping[str, str]) -> Metrics:
    found = dict(old)
    for name, value in new.items():
        found[name] = RULES[rule_for(combine, name)](old[name], value) if name in old else value
        if abs(found[name]) > MAX_MAGNITUDE:
            where = "/reward" if name == REWARD else pointer(["metrics", name])
            raise Invalid(f"would take the total past {MAX_MAGNITUDE:g}.", where)
    return found


def with_names(known: Sequence[str], metrics: Metrics) -> list[str]:
    """The model's names, with these. `reward` is always there, and is not counted."""
    names = [*known, *(name for name in metrics if name != REWARD and name not in known)]
    if len(names) > MAX_METRICS:
        raise Invalid(
            f"is one name too many: a model keeps {MAX_METRICS} beside reward. Check the spelling "
            f"against {', '.join(names[:MAX_METRICS])}.",
            pointer(["metrics", names[MAX_METRICS]]),
        )
    return names
