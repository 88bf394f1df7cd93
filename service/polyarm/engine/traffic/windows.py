"""What becomes of a decision with no reward: it counts as the default, and then earns it."""

from polyarm.engine.models.access import Core
from polyarm.engine.models.learner import presumes
from polyarm.engine.models.update import Update
from polyarm.policies.waiting import A_BATCH
from polyarm.store import log
from polyarm.store.session import Session
from polyarm.times import micros

_AT_ONCE = 256
_PATIENCE_SECONDS = 0.5
"""For a model that is busy with a long request. The others are waiting for their turn."""


def _presume(session: Session, update: Update, now: int, most: int = _AT_ONCE) -> bool:
    """Count the decisions whose wait is over. Return whether more may be left."""
    default = update.settings.default_reward
    if default is None or not presumes(update.settings):
        return False
    due = log.due(session, update.head, update.learner.delays.horizon(now), most)
    for entry in due:
        if entry.decision.id not in update.windows:
            update.presume(log.whole(session, update.head.key, entry), default)
            if update.is_full:
                return True
    return len(due) == most


def keep_pace(session: Session, update: Update, now: int, rewards: int) -> None:
    """A success must not be learned long before the failures of its age.

    Where rewards have been coming in batches, each brings only its quota of failures. Many in one
    turn are a batch that is being sent right now, and the sweep keeps pace with that.
    """
    most = int(min(rewards * update.learner.delays.quota, _AT_ONCE)) if rewards else 0
    if most and rewards < A_BATCH:
        _presume(session, update, now, most)


def advance(core: Core, name: str) -> bool:
    """One turn at closing windows and counting what waits. Return whether more may be left."""

    def work(session: Session) -> bool:
        with core.updating(session, [name], patience=_PATIENCE_SECONDS) as updates:
            update, now = updates[name], core.clock.now()
            return _close(session, update, now) | _presume(session, update, now)

    return core.database.run(work)


def _close(session: Session, update: Update, now: int) -> bool:
    default = update.settings.default_reward
    if default is None:
        return False
    made_by = now - micros(update.settings.reward_window_seconds)
    overdue = log.overdue(session, update.head, made_by, _AT_ONCE)
    for entry in overdue:
        entry = log.whole(session, update.head.key, entry)
        update.put(update.learn(entry, default, defaulted=True)[0], exists=False)
        if update.is_full:
            return True
    return len(overdue) == _AT_ONCE
