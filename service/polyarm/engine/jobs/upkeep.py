"""Work that no request asks for. Every replica does it; the locks make that safe."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from polyarm.engine.jobs.exclusive import clear_if_dead
from polyarm.engine.models import catalog
from polyarm.engine.models.access import Core, Locked
from polyarm.engine.models.cache import PAGE, parse_settings
from polyarm.engine.traffic import windows
from polyarm.errors import Refusal
from polyarm.store import models, tallies, trimming
from polyarm.store.models import Chore
from polyarm.store.session import Session
from polyarm.times import micros

logger = logging.getLogger("polyarm.upkeep")

_BEHIND = 2_000_000
"""The lag, in microseconds, from which a model's selects help it to catch up."""

_UNTRIMMED = 30_000_000
"""How long a decision may outstay its retention before a snapshot is saved for its sake."""


def sweep(core: Core, renew: Callable[[str], None], tally: Callable[[str], None]) -> bool:
    """Do a bounded share of each model's chores. Return whether more is waiting.

    What can take long is handed on: an outdated model to `renew`, and a ledger to `tally`.
    """
    more, chores = False, core.database.run(lambda s: models.chores(s, core.now(s)))
    core.behind = {chore.name for chore in chores if chore.name and chore.lag > _BEHIND}
    for chore in chores:
        if core.stopping.is_set():
            break
        if chore.outdated and chore.name is not None:
            renew(chore.name)
        with guarded(chore.name):
            if chore.to_review and chore.name is not None:
                tally(chore.name)
            more |= _do(core, chore, tally)
    return more


@contextmanager
def guarded(model: str | None) -> Iterator[None]:
    """One model's trouble must not stop the upkeep of the rest."""
    try:
        yield
    except Refusal as refusal:  # the model went, or is busy, or the database is down
        if refusal.code == "database_unavailable" and model is not None:
            fields = {"model": model, "cause": refusal.detail}
            logger.warning("upkeep was put off", extra={"fields": fields})
    except Exception:
        logger.exception("upkeep failed", extra={"fields": {"model": model}})


def _do(core: Core, chore: Chore, tally: Callable[[str], None]) -> bool:
    if chore.name is None:
        with core.database.job_lock(chore.key) as mine:
            return mine and catalog.purge(core, chore.key)
    try:
        more = bool(chore.to_advance) and windows.advance(core, chore.name)
    except Locked:
        return True
    if chore.job is not None:
        clear_if_dead(core, chore.name, chore.key)
    elif chore.to_trim:
        more |= _trim(core, chore.name, tally)
    return more


def _trim(core: Core, name: str, tally: Callable[[str], None]) -> bool:
    """Only what is in the snapshot and the ledger may leave the log, so those are saved first.

    They are large, so that is put off for a while if more decisions are about to need it.
    """

    def save(session: Session) -> None:
        with core.updating(session, [name], patience=0) as updates:
            updates[name].save_snapshot = True

    def cut(session: Session) -> tuple[int, bool]:
        head = models.lock_free(session, [name]).get(name)
        if head is None:
            return PAGE, False
        settings = parse_settings(head.settings)
        if settings.retention_seconds is None or head.job is not None or head.outdated:
            return 0, False
        made_by = core.clock.now() - micros(settings.retention_seconds)
        reach, keep_open = tallies.reach(session, head.key), settings.default_reward is not None
        count = trimming.delete_old(session, head, reach, made_by, keep_open, PAGE)
        if count:
            models.change(session, head.key, trimmed=head.trimmed + count)
        oldest, newest = trimming.times(session, head.key)
        is_unsaved = head.position > min(head.snapshot_position, reach.position)
        is_unsaved |= head.latest > reach.serial or made_by >= reach.reached_at
        is_time = newest <= made_by or oldest <= made_by - _UNTRIMMED
        return count, is_unsaved and is_time and not count

    def tidy(session: Session) -> bool:
        head = models.lock_free(session, [name]).get(name)
        if head is None or head.job is not None or head.outdated:
            return False
        saved = min(head.snapshot_position, tallies.reach(session, head.key).position)
        return trimming.delete_unused(session, head.key, saved, core.clock.now(), PAGE)

    count, unsaved = core.database.run(cut)
    while count and core.database.run(tidy):
        core.require_running()
    if unsaved:
        core.database.run(save)
        tally(name)
    return count >= PAGE
