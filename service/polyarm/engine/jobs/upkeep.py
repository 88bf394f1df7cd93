"""Work that no request asks for. Every replica does it; the locks make that safe."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from polyarm.engine.jobs.exclusive import clear_if_dead
from polyarm.engine.models import catalog
from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import PAGE, parse_settings
from polyarm.engine.traffic import windows
from polyarm.errors import Refusal
from polyarm.store import log, models, tallies
from polyarm.store.models import Chore
from polyarm.store.session import Session
from polyarm.times import micros

logger = logging.getLogger("polyarm.upkeep")


def sweep(core: Core, renew: Callable[[str], None], tally: Callable[[str], None]) -> bool:
    """Do a bounded share of each model's chores. Return whether more is waiting.

    What can take long is handed on: an outdated model to `renew`, and a ledger to `tally`.
    """
    more = False
    for chore in core.database.run(lambda session: models.chores(session, core.now(session))):
        if core.stopping.is_set():
            break
        if chore.outdated and chore.name is not None:
            renew(chore.name)
        with guarded(chore.name):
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
    more = bool(chore.to_advance) and windows.advance(core, chore.name)
    if chore.job is not None:
        clear_if_dead(core, chore.name, chore.key)
    elif chore.to_trim:
        more |= _trim(core, chore.name, tally)
    return more


def _trim(core: Core, name: str, tally: Callable[[str], None]) -> bool:
    """Only what is in the snapshot and the ledger may leave the log, so those are saved first."""

    def save(session: Session) -> None:
        with core.updating(session, [name], patience=0) as updates:
            updates[name].save_snapshot = True

    def cut(session: Session) -> tuple[int, bool]:
        session.lock_model(name)
        head = core.head(session, name)
        settings = parse_settings(head.settings)
        if settings.retention_seconds is None or head.job is not None or head.outdated:
            return 0, False
        made_by = core.clock.now() - micros(settings.retention_seconds)
        tallied_at, tallied_upto = tallies.reach(session, head.key)
        saved = head._replace(snapshot_position=min(head.snapshot_position, tallied_upto))
        keep_open = settings.default_reward is not None
        count = log.delete_old(session, saved, min(made_by, tallied_at - 1), keep_open, PAGE)
        if count:
            models.change(session, head.key, trimmed=head.trimmed + count)
        is_unsaved = head.position > saved.snapshot_position or made_by >= tallied_at
        return count, is_unsaved and not count

    count, unsaved = core.database.run(cut)
    if unsaved:
        core.database.run(save)
        tally(name)
    return count >= PAGE
