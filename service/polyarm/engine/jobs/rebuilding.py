"""Changes a model's settings, relearning from the log when they call for it."""

from typing import Any

import orjson

from polyarm.engine.jobs.exclusive import Job, exclusive
from polyarm.engine.models import catalog
from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import Copy, parse_settings
from polyarm.engine.models.chooser import has_parts
from polyarm.engine.models.learner import Learner
from polyarm.engine.models.offers import check_stored_arms
from polyarm.engine.models.update import learned_columns, settings_columns
from polyarm.engine.reports import decisions
from polyarm.engine.traffic import windows
from polyarm.errors import Conflict, Invalid
from polyarm.store import changes as history
from polyarm.store import log, models, revisions, tallies
from polyarm.store.codec import encode_state
from polyarm.store.models import Head
from polyarm.store.session import Session
from polyarm.wire.answers import Model
from polyarm.wire.settings import IMMEDIATE, ModelSettings
from polyarm.wire.validation import validate

ITSELF = "polyarm"


def apply_at_once(core: Core, name: str, changes: dict[str, Any], by: str) -> Model | None:
    """Make the change if it needs no relearning."""

    def work(session: Session) -> bool:
        session.lock_model(name)
        return _apply(core, session, core.head(session, name), changes, by)

    return catalog.read(core, name) if core.database.run(work) else None


def end_search(core: Core, name: str, seen: Head, proof: str) -> bool:
    """Go back to earning, unless the model has changed since it was `seen`, or has a job."""

    def work(session: Session) -> bool:
        session.lock_model(name)
        head = core.head(session, name)
        if (head.key, head.generation, head.job) != (seen.key, seen.generation, None):
            return False
        _apply(core, session, head, {"goal": "earn"}, ITSELF)
        models.change(session, head.key, proof=proof)
        return True

    return core.database.run(work)


def relearn(core: Core, name: str, changes: dict[str, Any], partial: bool, by: str) -> Model:
    with exclusive(core, name) as job:
        if job.head.trimmed and not partial:
            raise Conflict(
                "log_not_whole",
                f"The log is no longer whole: retention has trimmed {job.head.trimmed} decisions, "
                "and relearning would forget them. So would the results, if objective or ignore "
                "changes. To go on from the rest, add ?partial=true.",
            )
        _relearn(job, changes, by)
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
            _relearn(Job(core, name, head), {}, ITSELF)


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


def _apply(core: Core, session: Session, head: Head, changes: dict[str, Any], by: str) -> bool:
    before, settings = parse_settings(head.settings), changed(head, changes)
    differences = before.differences(settings)
    if not _immediate(head, before, settings).issuperset(differences):
        return False
    columns: dict[str, Any] = {}
    if "default_reward" in differences and log.any_presumed(session, head):
        columns["outdated"] = True
    if differences and (has_parts(before) or has_parts(settings)):
        columns |= _retuned(session, head, settings)
    models.change(session, head.key, **columns | _recorded(core, session, head, settings, by))
    return True


def _immediate(head: Head, before: ModelSettings, after: ModelSettings) -> set[str]:
    """A limit on another metric needs a model of that. A default says what a lack of one means."""
    names = {*IMMEDIATE, *["limits"] * ({*(after.limits or ())} <= {*(before.limits or ())})}
    has_metrics = orjson.loads(head.metrics) or before.limits
    return names - {"default_reward"} if has_metrics else names


def _retuned(session: Session, head: Head, settings: ModelSettings) -> dict[str, Any]:
    """The same model under new settings, as a new generation, so that every replica takes it up."""
    learner = Learner(settings)
    learner.restore(Copy().catch_up(session, head).state())
    if learner.limits:
        learner.limits.reprice()
    generation, state = head.generation + 1, encode_state(learner.state())
    models.save_snapshot(session, head.key, generation, head.position, state)
    return {
        "generation": generation,
        "snapshot_position": head.position,
        **learned_columns(learner),
    }


def _relearn(job: Job, changes: dict[str, Any], by: str) -> None:
    learned_with = changed(job.head, changes)

    def finish(session: Session, head: Head) -> dict[str, Any]:
        settings = changed(head, changes)
        outdated = settings.default_reward != learned_with.default_reward
        return _recorded(job.core, session, head, settings, by) | {"outdated": outdated}

    job.swap_in(Learner(learned_with, restated_upto=job.head.position), 0, finish)


def _recorded(
    core: Core, session: Session, head: Head, settings: ModelSettings, by: str
) -> dict[str, Any]:
    """Add the change to the history, and return the model's columns that follow from it."""
    before, columns = parse_settings(head.settings), settings_columns(settings)
    if not (names := before.differences(settings)):
        return columns
    old, new = (s.model_dump(mode="json", include=set(names)) for s in (before, settings))
    made = {name: {"from": old[name], "to": new[name]} for name in names}
    history.add(session, head.key, core.clock.now(), by, made)
    is_another_view = "objective" in made or "ignore" in made
    if is_another_view:
        tallies.remove(session, head.key)
    if is_another_view or ("goal" in made and settings.goal == "find_winner"):
        columns |= {"proof": None, "mismatch": None, "review_at": 0}
    if settings.reward_window_seconds > before.reward_window_seconds:
        columns["lateness"] = 0.0
    elif "reward_window_seconds" in made:
        revisions.hasten(session, head.key)
    return columns
