"""What is wrong with a model now. A warning is worked out when read, so it ends with its cause."""

from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any

import orjson

from polyarm.engine.models.learner import ENOUGH_TO_WARN, presumes
from polyarm.metrics import REWARD
from polyarm.offer import Notice
from polyarm.store import log
from polyarm.store.models import Listing
from polyarm.store.session import Session
from polyarm.wire.arms import split_arms
from polyarm.wire.results import MISMATCH
from polyarm.wire.settings import ModelSettings

_LAG_TO_WARN = 5_000_000
_MANY_LATE = 0.25
_MISSED, _FEWEST_UNHEARD = 20, 200
"""The reports that should have come, and the least decisions, for a silence to be an outage."""

_ONLY_POSITIVE = Notice(
    "only_positive_rewards",
    "Only positive rewards arrive, so the model never learns what fails. Send 0 for the other "
    "decisions, or set default_reward to 0 and a fitting reward_window_seconds.",
)
_STOPPED = Notice(
    "rewards_stopped",
    "Decisions go on, but far fewer successes have come than should have by now. Check what sends "
    "the rewards. Once it is mended, leave the stretch out with the setting ignore.",
)


def warnings_of(
    session: Session, listing: Listing, settings: ModelSettings, summary: dict[str, Any], now: int
) -> Iterator[Notice]:
    yield from (Notice(**stored) for stored in summary["warnings"])
    reports = summary.get("reports", 0)
    one_sided = summary["all_equal"] or summary["rewards"] < listing.decisions / 2
    enough = summary["rewards"] >= ENOUGH_TO_WARN or (
        summary["rewards"] >= 5 and listing.decisions >= 2 * ENOUGH_TO_WARN
    )
    if settings.default_reward is None and summary["all_positive"] and one_sided and enough:
        yield _ONLY_POSITIVE
    if listing.lag > _LAG_TO_WARN:
        yield Notice(
            "learning_behind",
            f"Learning is {listing.lag // 10**6:,} seconds behind the traffic. No reward is lost, "
            "and selects are slowed until it has caught up. If this lasts, send fewer features or "
            "less traffic to this model, or give the server a faster processor.",
        )
    if summary.get("has_stopped") or (
        not presumes(settings) and _is_unheard(session, listing, summary, now)
    ):
        yield _STOPPED
    if listing.lateness > _MANY_LATE:
        yield Notice(
            "rewards_mostly_late",
            f"About {listing.lateness:.0%} of the latest reports came after the window of "
            f"{settings.reward_window_seconds:,g} seconds, and do not count. Raise "
            "reward_window_seconds, or send them sooner.",
        )
    if listing.mismatch:
        yield Notice(MISMATCH, listing.mismatch)
    if reports >= ENOUGH_TO_WARN:
        yield from _missing_metrics(listing, settings, summary["has_reward"])
    if settings.arms and (settings.shares or settings.baseline):
        yield from _unknown_arms(settings)


def _is_unheard(session: Session, listing: Listing, summary: dict[str, Any], now: int) -> bool:
    """Where decisions that wait are not counted, the log says how many are overdue."""
    heard_at, wait = summary.get("heard", (0, 0))
    if not heard_at or summary["reports"] < ENOUGH_TO_WARN or now - wait <= heard_at:
        return False
    count = max(_MISSED * listing.decisions // summary["reports"], _FEWEST_UNHEARD)
    return log.has_at_least(session, listing.key, heard_at, now - wait, count)


def _missing_metrics(listing: Listing, settings: ModelSettings, has_reward: bool) -> list[Notice]:
    known = [*orjson.loads(listing.metrics), *[REWARD] * has_reward]
    named = dict.fromkeys([*settings.objective, *(settings.limits or ())])
    return [
        Notice(
            "metric_missing",
            f"The {'objective' if name in settings.objective else 'limits'} "
            f"name{'s' * (name in settings.objective)} the metric {name!r}, but no report has had "
            f"it.{_meant(name, known)} Those reported are {', '.join(known)}.",
        )
        for name in named
        if name not in known
    ]


def _unknown_arms(settings: ModelSettings) -> list[Notice]:
    arms, _ = split_arms(settings.arms or [])
    named = [*filter(None, [settings.baseline]), *(settings.shares or ())]
    return [
        Notice(
            "arm_unknown",
            f"The baseline or the shares name {name!r}, which is not among the model's arms, so "
            f"that has no effect unless a request offers it.{_meant(name, arms)}",
        )
        for name in sorted(set(named).difference(arms))[:1]
    ]


def _meant(name: str, known: list[str]) -> str:
    return "".join(f" Was {other!r} meant?" for other in get_close_matches(name, known, 1))
