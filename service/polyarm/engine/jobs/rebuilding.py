"""Changes a model's settings, relearning from the log when they call for it."""

from typing import Any

from polyarm.engine.jobs.exclusive import Job, exclusive
from polyarm.engine.models import catalog
from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import parse_settings
from polyarm.engine.models.learner import Learner
from polyarm.engine.models.offers import check_stored_arms
from polyarm.engine.models.update import settings_columns
from polyarm.engine.reports import decisions
from polyarm.engine.traffic import windows
from polyarm.errors import Conflict, Invalid
from polyarm.store import log, models
from polyarm.store.models import Head
from polyarm.store.session import Session
from polyarm.wire.answers import Model
from polyarm.wire.settings import IMMEDIATE, ModelSettings
from polyarm.wire.validation import validate


def apply_at_once(core: Core, name: str, changes: dict[str, Any]) -> Model | None:
    """Make the change if it needs no relearning. An empty change asks for relearning."""

    def work(session: Session) -> bool:
        session.lock_model(name)
        head = core.head(session, name)
        settings = changed(head, changes)
        differences = parse_settings(head.settings).differences(settings)
        if not IMMEDIATE.issuperset(differences):
            return False
        columns = settings_columns(settings)
        if "default_reward" in differences and log.any_presumed(session, head):
            columns["outdated"] = True
        models.change(session, head.key, **columns)
        return True

    done = core.database.run(work) if changes else False
    return catalog.read(core, name) if done else None


def relearn(core: Core, name: str, changes: dict[str, Any], partial: bool) -> Model:
    with exclusive(core, name) as job:
        if job.head.trimmed and not partial:
            raise Conflict(
                "log_not_whole",
                f"The log is no longer whole: retention has trimmed {job.head.trimmed} decisions, "
                "and relearning would forget them. To relearn from the rest, add ?partial=true.",
            )
        _relearn(job, changes)
    windows.learn_held(core, name)
    return catalog.read(core, name)


def renew(core: Core, name: str) -> None:
    """Relearn an outdated model, if its log is whole.

    No caller asked for it, so it takes no turn from an import or a rebuild: it gives way to them.
    """
    head = decisions.head_of(core, name)
    with core.database.job_lock(~head.key) as mine:
        if not mine or head.job is not None or not head.outdated:
            return
        windows.learn_held(core, name)
        if head.trimmed:
            core.database.run(lambda session: models.change(session, head.key, outdated=False))
        else:
            _relearn(Job(core, name, head), {})


def _relearn(job: Job, changes: dict[str, Any]) -> None:
    learned_with = changed(job.head, changes)

    def finish(_: Session, head: Head) -> dict[str, Any]:
        settings = changed(head, changes)
        outdated = settings.default_reward != learned_with.default_reward
        return settings_columns(settings) | {"outdated": outdated}

    job.swap_in(Learner(learned_with, restated_upto=job.head.position), 0, finish)


def changed(head: Head, changes: dict[str, Any]) -> ModelSettings:
    before = parse_settings(head.settings)
    settings = validate(ModelSettings, before.model_dump() | changes)
    if settings.dimension != before.dimension:
        raise Invalid(
            "cannot change, because the log's features have that form. Create a new model.",
            "/dimension",
        )
    check_stored_arms(settings)
    return settings
