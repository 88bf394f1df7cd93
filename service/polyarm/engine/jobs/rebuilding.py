"""Changes a model's settings, relearning from the log when they call for it."""

from typing import Any

from polyarm.engine.jobs.exclusive import exclusive
from polyarm.engine.models import catalog
from polyarm.engine.models.access import Core, settings_columns
from polyarm.engine.models.cache import parse_settings, require_head
from polyarm.engine.models.learner import Learner
from polyarm.errors import Conflict, Invalid
from polyarm.store import models
from polyarm.store.models import Head
from polyarm.store.session import Session
from polyarm.wire.answers import Model
from polyarm.wire.settings import IMMEDIATE, ModelSettings
from polyarm.wire.validation import validate


def apply_at_once(core: Core, name: str, changes: dict[str, Any]) -> Model | None:
    """Make the change if it needs no relearning. An empty change asks for relearning."""

    def work(session: Session) -> bool:
        session.lock_model(name)
        head = require_head(session, name)
        settings = changed(head, changes)
        if not IMMEDIATE.issuperset(parse_settings(head.settings).differences(settings)):
            return False
        models.change(session, head.key, **settings_columns(settings))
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
        learner = Learner(changed(job.head, changes))
        job.swap_in(learner, 0, lambda _, head: settings_columns(changed(head, changes)))
    return catalog.read(core, name)


def changed(head: Head, changes: dict[str, Any]) -> ModelSettings:
    before = parse_settings(head.settings)
    settings = validate(ModelSettings, before.model_dump() | changes)
    if settings.dimension != before.dimension:
        raise Invalid(
            "cannot change, because the log's features have that form. Create a new model.",
            "/dimension",
        )
    return settings
