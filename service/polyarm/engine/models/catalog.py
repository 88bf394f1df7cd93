"""Creates, lists and deletes models."""

import time
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import orjson

from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import PAGE, parse_settings
from polyarm.engine.models.learner import Learner
from polyarm.engine.models.offers import check_stored_arms
from polyarm.engine.models.outcomes import Aim
from polyarm.engine.models.update import learned_columns, settings_columns
from polyarm.engine.models.warnings import warnings_of
from polyarm.engine.paging import decode_cursor, encode_cursor
from polyarm.errors import Conflict, Unavailable, no_such_model
from polyarm.store import changes, models, trimming
from polyarm.store.codec import encode_state
from polyarm.store.session import Session
from polyarm.times import moment
from polyarm.wire.answers import Change, Model, Page
from polyarm.wire.settings import OPERATING, ModelSettings

_PURGE_SECONDS = 2.0


def create(core: Core, name: str, settings: ModelSettings) -> tuple[Model, bool]:
    """The model, and whether this call made it."""
    check_stored_arms(settings)

    def work(session: Session) -> bool:
        if head := models.head(session, name):
            free = OPERATING - settings.model_fields_set
            if models.findings(session, head.key)[2]:  # its search has ended
                free |= {"goal"}
            differences = parse_settings(head.settings).differences(settings)
            if others := [name for name in differences if name not in free]:
                raise Conflict(
                    "model_conflict",
                    f"The model {name!r} exists with another {', '.join(others)}. Change it with "
                    f"PATCH /models/{name}, or delete it first.",
                )
            return False
        learner = Learner(settings)
        columns = settings_columns(settings) | learned_columns(learner)
        columns["review_at"] = 1 if settings.goal == "find_winner" else None
        models.create(session, name, core.now(session), encode_state(learner.state()), **columns)
        return True

    created = core.database.run(work)
    return read(core, name), created


def read(core: Core, name: str) -> Model:
    def work(session: Session) -> Model:
        listing = models.listing(session, name, now := core.now(session))
        if listing is None:
            raise no_such_model(name)
        return _describe(session, listing, now)

    return core.database.run(work)


def page(core: Core, limit: int, cursor: str | None) -> Page[Model]:
    (after,) = decode_cursor(cursor, str) if cursor else ("",)

    def work(session: Session) -> Page[Model]:
        found = models.listings(session, after, limit + 1, now := core.now(session))
        following = encode_cursor(found[limit - 1].name) if len(found) > limit else None
        return Page(items=[_describe(session, item, now) for item in found[:limit]], next=following)

    return core.database.run(work)


def history(core: Core, name: str, limit: int, cursor: str | None) -> Page[Change]:
    (after,) = decode_cursor(cursor, int) if cursor else (0,)
    found = core.database.run(lambda s: changes.after(s, core.head(s, name).key, after, limit + 1))
    items = [Change(at=moment(at), by=by, changes=made) for _, at, by, made in found[:limit]]
    following = encode_cursor(found[limit - 1].number) if len(found) > limit else None
    return Page(items=items, next=following)


def warnings(core: Core) -> list[tuple[str, str]]:
    """Every model's name, with the code of each of its warnings."""
    found, cursor = dict[tuple[str, str], None](), None
    while True:
        listed = page(core, PAGE, cursor)
        found |= dict.fromkeys((m.id, warning.code) for m in listed.items for warning in m.warnings)
        if (cursor := listed.next) is None:
            return list(found)


def totals(core: Core) -> tuple[int, int, float]:
    """How many models there are, how many constraint rows, and the longest lag in seconds."""
    count, rows, lag = core.database.run(lambda s: models.totals(s, core.now(s)))
    return count, rows, max(lag, 0) / 1e6


def delete(core: Core, name: str) -> None:
    """The name is freed at once. Upkeep finishes a purge that is long or is cut short."""

    def unname(session: Session) -> int:
        session.lock_model(name)
        key = core.head(session, name).key
        models.change(
            session,
            key,
            name=None,
            review_at=None,
            close_after=None,
            trim_after=None,
            outdated=False,
        )
        return key

    key = core.database.run(unname)
    core.cache.forget(name)
    deadline = time.monotonic() + _PURGE_SECONDS
    with suppress(Unavailable), core.database.job_lock(key) as mine:
        while mine and time.monotonic() < deadline and purge(core, key):
            pass


def purge(core: Core, key: int) -> bool:
    """Remove some of a deleted model's rows. Return whether any are left."""
    if core.database.run(lambda session: trimming.delete_any(session, key, PAGE)):
        return True
    core.database.run(lambda session: models.remove(session, key))
    return False


def _mean_so_far(decisions: int, summary: dict[str, Any], settings: ModelSettings) -> float | None:
    """Clicks come at once and defaults only as windows close, so the learned mean starts at 1."""
    mean: float | None = summary["mean_reward"]
    learned: int = summary["rewards"]
    if settings.default_reward is None or decisions <= learned:
        return mean
    if settings.ignore:
        return None  # these counts cannot tell an ignored decision from one that waits
    default = Aim(settings).of_default(settings.default_reward)
    return (learned * (mean or 0.0) + (decisions - learned) * default) / decisions


def _describe(session: Session, listing: models.Listing, now: int) -> Model:
    settings = parse_settings(listing.settings)
    summary: dict[str, Any] = orjson.loads(listing.summary)
    warnings = [asdict(notice) for notice in warnings_of(session, listing, settings, summary, now)]
    return Model(
        id=listing.name,
        settings=settings.model_dump(mode="json"),
        created_at=moment(listing.created_at),
        decisions=listing.decisions,
        mean_reward_so_far=_mean_so_far(listing.decisions, summary, settings),
        trimmed=listing.trimmed,
        metrics=orjson.loads(listing.metrics),
        **{name: summary[name] for name in summary.keys() & Model.model_fields.keys()}
        | {"warnings": warnings},
    )
