"""Work that no request asks for. Every replica does it; the locks make that safe."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from polyarm.engine.clock import micros
from polyarm.engine.jobs.exclusive import clear_if_dead
from polyarm.engine.models import catalog
from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import PAGE, parse_settings
from polyarm.engine.traffic import windows
from polyarm.errors import Refusal
from polyarm.store import log, models
from polyarm.store.models import Chore
from polyarm.store.session import Session

logger = logging.getLogger("polyarm.upkeep")


def sweep(core: Core, renew: Callable[[str], None]) -> bool:
    """Do a bounded share of each model's chores. Return whether more is waiting.

    An outdated model takes long, so it is handed to `renew`.
    """
    more = False
    for chore in core.database.run(lambda session: models.chores(session, core.now(session))):
        if core.stopping.is_set():
            break
        if chore.outdated and chore.name is not None:
            renew(chore.name)
        with guarded(chore.name):
            more |= _do(core, chore)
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


def _do(core: Core, chore: Chore) -> bool:
    if chore.name is None:
        with core.database.job_lock(chore.key) as mine:
            return mine and catalog.purge(core, chore.key)
    more = bool(chore.to_advance) and windows.advance(core, chore.name)
    if chore.job is not None:
        clear_if_dead(core, chore.name, chore.key)
    elif chore.to_trim:
        more |= _trim(core, chore.name)
    return more


def _trim(core: Core, name: str) -> bool:
    """Only rewards that are in the snapshot may leave the log, so one is saved first."""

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
        keep_open = settings.default_reward is not None
        count = log.delete_old(session, head, made_by, keep_open, PAGE)
        if count:
            models.change(session, head.key, trimmed=head.trimmed + count)
        return count, not count and head.position > head.snapshot_position

    count, unsaved = core.database.run(cut)
    if unsaved:
        core.database.run(save)
        count, _ = core.database.run(cut)
    return count >= PAGE
