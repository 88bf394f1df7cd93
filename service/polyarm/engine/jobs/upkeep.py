"""Work that no request asks for. Every replica does it; the locks make that safe."""

import logging
from contextlib import suppress

from polyarm.engine.clock import micros
from polyarm.engine.jobs.exclusive import exclusive
from polyarm.engine.models import catalog
from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import PAGE, parse_settings, require_head
from polyarm.engine.traffic import rewarding
from polyarm.errors import Refusal
from polyarm.store import log, models
from polyarm.store.models import Chore
from polyarm.store.session import Session

logger = logging.getLogger("polyarm.upkeep")


def sweep(core: Core) -> bool:
    """Do a bounded share of each model's chores. Return whether more is waiting."""
    more = False
    for chore in core.database.run(lambda session: models.chores(session, core.clock.now())):
        try:
            with suppress(Refusal):  # the model went, or is busy, or the database is down
                more |= _do(core, chore)
        except Exception:
            logger.exception("upkeep failed", extra={"fields": {"model": chore.name}})
    return more


def _do(core: Core, chore: Chore) -> bool:
    if chore.name is None:
        with core.database.job_lock(chore.key) as mine:
            return mine and catalog.purge(core, chore.key)
    more = bool(chore.to_close) and rewarding.close_windows(core, chore.name)
    if chore.job is not None:
        # Taking the job's lock succeeds only if its holder has died, and clears what it staged.
        with suppress(Refusal), exclusive(core, chore.name):
            pass
    elif chore.to_trim:
        more |= _trim(core, chore.name)
    return more


def _trim(core: Core, name: str) -> bool:
    """Only rewards that are in the snapshot may leave the log, so one is saved first."""

    def save(session: Session) -> None:
        with core.updating(session, name) as update:
            update.save_snapshot = True

    def cut(session: Session) -> tuple[int, bool]:
        session.lock_model(name)
        head = require_head(session, name)
        settings = parse_settings(head.settings)
        if settings.retention_seconds is None or head.job is not None:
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
    return count == PAGE
