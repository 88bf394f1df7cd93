"""Creates, lists and deletes models."""

import time
from contextlib import suppress
from typing import Any

import orjson

from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import PAGE, parse_settings
from polyarm.engine.models.learner import ENOUGH_TO_WARN, Learner
from polyarm.engine.models.offers import check_stored_arms
from polyarm.engine.models.update import learned_columns, settings_columns
from polyarm.engine.paging import decode_cursor, encode_cursor
from polyarm.errors import Conflict, Unavailable, no_such_model
from polyarm.store import models, trimming
from polyarm.store.codec import encode_state
from polyarm.store.session import Session
from polyarm.times import moment
from polyarm.wire.answers import Model, Page
from polyarm.wire.settings import ModelSettings

_PURGE_SECONDS = 2.0
_LAG_TO_WARN = 5_000_000


def create(core: Core, name: str, settings: ModelSettings) -> tuple[Model, bool]:
    """The model, and whether this call made it."""
    check_stored_arms(settings)

    def work(session: Session) -> bool:
        if head := models.head(session, name):
            if others := parse_settings(head.settings).differences(settings):
                raise Conflict(
                    "model_conflict",
                    f"The model {name!r} exists with another {', '.join(others)}. Change it with "
                    f"POST /models/{name}/rebuild, or delete it first.",
                )
            return False
        learner = Learner(settings)
        columns = settings_columns(settings) | learned_columns(learner)
        models.create(session, name, core.now(session), encode_state(learner.state()), **columns)
        return True

    created = core.database.run(work)
    return read(core, name), created


def read(core: Core, name: str) -> Model:
    listing = core.database.run(lambda session: models.listing(session, name, core.now(session)))
    if listing is None:
        raise no_such_model(name)
    return _describe(listing)


def page(core: Core, limit: int, cursor: str | None) -> Page[Model]:
    (after,) = decode_cursor(cursor, str) if cursor else ("",)
    found = core.database.run(lambda s: models.listings(s, after, limit + 1, core.now(s)))
    following = encode_cursor(found[limit - 1].name) if len(found) > limit else None
    return Page(items=[_describe(listing) for listing in found[:limit]], next=following)


def totals(core: Core) -> tuple[int, int, float]:
    """How many models there are, how many constraint rows, and the longest lag in seconds."""
    count, rows, lag = core.database.run(lambda s: models.totals(s, core.now(s)))
    return count, rows, max(lag, 0) / 1e6


def delete(core: Core, name: str) -> None:
    """The name is freed at once. Upkeep finishes a purge that is long or is cut short."""

    def unname(session: Session) -> int:
        session.lock_model(name)
        key = core.head(session, name).key
        models.change(session, key, name=None, close_after=None, trim_after=None, outdated=False)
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


def _describe(listing: models.Listing) -> Model:
    settings = parse_settings(listing.settings)
    summary: dict[str, Any] = orjson.loads(listing.summary)
    one_sided = summary["all_equal"] or summary["rewards"] < listing.decisions / 2
    enough = summary["rewards"] >= ENOUGH_TO_WARN or (
        summary["rewards"] >= 5 and listing.decisions >= 2 * ENOUGH_TO_WARN
    )
    if settings.default_reward is None and summary["all_positive"] and one_sided and enough:
        summary["warnings"].append(_ONLY_POSITIVE)
    if listing.lag > _LAG_TO_WARN:
        summary["warnings"].append(_behind(listing.lag // 10**6))
    return Model(
        id=listing.name,
        settings=settings.model_dump(mode="json"),
        created_at=moment(listing.created_at),
        decisions=listing.decisions,
        trimmed=listing.trimmed,
        **{name: summary[name] for name in summary.keys() & Model.model_fields.keys()},
    )


def _behind(seconds: int) -> dict[str, str]:
    return {
        "code": "learning_behind",
        "message": f"Learning is {seconds:,} seconds behind the traffic. No reward is lost, and "
        "selects are slowed until it has caught up. If this lasts, send fewer features or less "
        "traffic to this model, or give the server a faster processor.",
    }


_ONLY_POSITIVE = {
    "code": "only_positive_rewards",
    "message": "Only positive rewards arrive, so the model never learns what fails. Send 0 for "
    "the other decisions, or set default_reward to 0 and a fitting reward_window_seconds.",
}
