"""Acts on a model's results: keeps their warning for it, and ends a search that has its winner."""

from contextlib import suppress

import orjson

from polyarm.engine.jobs import rebuilding, tallying
from polyarm.engine.models import catalog
from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import parse_settings
from polyarm.engine.reports import results
from polyarm.engine.reports.results import Asked
from polyarm.errors import Unavailable
from polyarm.store import models
from polyarm.store.models import FIRST_REVIEW, Head
from polyarm.store.session import Session
from polyarm.wire.arms import split_arms
from polyarm.wire.results import MISMATCH, Results

_WHILE_SEARCHING, _SHARE = 100, 0.02
"""A search is looked at again after so many decisions, or this share of all, whichever is more."""


def keep_up(core: Core, name: str) -> None:
    """Upkeep's turn at the model's ledgers, and at its results if those are due."""
    head = tallying.tally(core, name)
    due, _, _ = core.database.run(lambda session: models.findings(session, head.key))
    if due <= head.position:
        head, found = results.results(core, name, Asked())
        _act(core, name, head, found, is_due=True)


def read(core: Core, name: str, asked: Asked) -> Results:
    """The results, with the model's warnings."""
    head, found = results.results(core, name, asked)
    if asked._replace(by=None) == Asked():
        with suppress(Unavailable):  # a database that is read-only still has results
            _act(core, name, head, found, is_due=False)
    others = [warning for warning in catalog.read(core, name).warnings if warning.code != MISMATCH]
    return found.model_copy(update={"warnings": [*found.warnings, *others]})


def _act(core: Core, name: str, head: Head, found: Results, is_due: bool) -> None:
    mismatch = next((w.message for w in found.warnings if w.code == MISMATCH), None)
    settings = parse_settings(head.settings)
    is_searching = settings.goal == "find_winner"
    beaten = [arm.id for arm in found.arms if arm.chance_best is not None]
    untried = set(split_arms(settings.arms or [])[0]).difference(beaten)
    if is_searching and found.winner is not None and all(map(settings.is_paused, untried)):
        proof = orjson.dumps([found.winner, beaten]).decode()
        if rebuilding.end_search(core, name, head, proof):
            is_searching = False
    if is_searching:
        step = max(_WHILE_SEARCHING, int(_SHARE * head.decisions))
    else:
        step = max(FIRST_REVIEW, head.decisions // 2)

    def save(session: Session) -> None:
        if not is_due and bool(mismatch) == bool(models.findings(session, head.key)[1]):
            return
        now = models.lock_free(session, [name]).get(name)
        if now and (now.key, now.generation) == (head.key, head.generation):
            models.change(session, head.key, mismatch=mismatch, review_at=head.position + step)

    core.database.run(save)
