"""What becomes of a decision with no reward: it counts as the default, and then earns it.

Both happen to many at once, by a mark. Rewards are learned in one block with the failures that are
due when they come, so the model never sees either without the other. If it cannot get through
those failures in time, a reward is stored all the same, and is held until its decision's turn.
"""

import time
from collections.abc import Sequence

from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import parse_settings
from polyarm.engine.models.learner import presumes
from polyarm.engine.models.update import Update
from polyarm.policies.waiting import Reach
from polyarm.store import log, marks, revisions
from polyarm.store.log import PAGE_BYTES, Entry
from polyarm.store.marks import Cursor, Waiter
from polyarm.store.session import Session
from polyarm.times import micros

_MOST_UNSEEN = 10_000
"""The new decisions that one mark looks through, for any that were due before their commit."""

_WORTH_A_MARK = 64
"""Decisions that have their rewards, and that each turn would read again until a mark is past."""

_ONE_BY_ONE = 256
_PATIENCE_SECONDS = 0.5
"""For a model that is busy with a long request. The others are waiting for their turn."""


def keep_pace(session: Session, update: Update, now: int, until: float) -> None:
    """Learn the rewards that have `arrived`, in step with the failures, up to the time `until`."""
    delays, is_behind = update.learner.delays, False
    while update.arrived:
        most, quota = update.block_size, delays.quota
        rewarded = list(update.arrived.values())[: max(int(most / ((quota or 0) + 1)), 1)]
        times = [e.decision.created_at + ((e.reward and e.reward.delay) or 0) for e in rewarded]
        reach = delays.reach(now, times)
        if quota is not None and not is_behind:  # far more may be due than these bring
            most = min(most, int(2 * (reach.some + len(times))) + _WORTH_A_MARK)
        is_behind = _count(session, update, reach, most, rewarded)
        if update.is_full and time.monotonic() > until:
            break
    if update.has_late:  # the caller is told "late", so let the log agree
        while _close(session, update, now, update.block_size) and not update.is_full:
            pass
    for entry in list(update.arrived.values()):
        if not update.hold(entry):
            update.learn(entry)
    if update.learner.growth.streams:
        _mature(session, update, now)


def advance(core: Core, name: str, most: int | None = None) -> bool:
    """One turn at counting what waits and closing windows. Return whether more may be left.

    With `most`, it is one block of so many. It is refused if another replica has the model's lock.
    """

    def work(session: Session) -> bool:
        with core.updating(session, [name], patience=_PATIENCE_SECONDS) as updates:
            update, now = updates[name], core.clock.now()
            more = _mature(session, update, now)
            if update.settings.default_reward is None:
                return more
            more |= _advance_unmarked(session, update, now)
            while _advance(session, update, now, min(most or update.block_size, update.block_size)):
                if most or update.is_full:
                    return True
            return more

    return core.database.run(work)


def learn_held(core: Core, name: str) -> None:
    """With no default there are no more marks, so the rewards that waited for one are learned."""

    def work(session: Session) -> bool:
        head = core.head(session, name)
        has_default = parse_settings(head.settings).default_reward is not None
        if has_default or not (head.due_by and log.held(session, head.key, 1)):
            return False
        with core.updating(session, [name]) as updates:
            update, key = updates[name], updates[name].head.key
            if update.settings.default_reward is not None:
                return False
            held = log.page(session, key, log.held(session, key, update.block_size))
            for entry in held:
                update.learn(entry)
            return bool(held)

    while core.database.run(work):
        core.carry_on()


def _mature(session: Session, update: Update, now: int) -> bool:
    """End the allowances that are due, and learn what was put off. Return whether more may be."""
    key, window = update.head.key, micros(update.settings.reward_window_seconds)
    found = revisions.due(session, key, now, _ONE_BY_ONE)
    for entry in found:
        row = update.rewards.get(entry.decision.id) or entry.reward
        assert row is not None
        standing = row.reports.now
        is_open = now <= entry.decision.created_at + window
        left = tuple(a for a in standing.allowances if is_open and a.due > now)
        entry = log.whole(session, key, entry._replace(reward=row))
        update.revise(
            entry, standing._replace(allowances=left, is_put_off=standing.is_put_off and is_open)
        )
        if update.is_full:
            return True
    return len(found) == _ONE_BY_ONE


def _advance(session: Session, update: Update, now: int, most: int) -> bool:
    reach = update.learner.delays.reach(now)
    is_behind = presumes(update.settings) and _count(session, update, reach, most, [])
    return _close(session, update, now, most) | is_behind


def _count(
    session: Session, update: Update, reach: Reach, most: int, rewarded: list[Entry]
) -> bool:
    """Count a block of those that are due. Return whether some that should have been are left.

    Then only those of the `rewarded` are learned whose decisions are in the block.
    """
    key, start = update.head.key, update.cursor
    seen, by = _in_sight(session, update, max(reach.all_by, reach.some_by))
    end = Cursor(max(by, start.due_by), seen, start.closed)
    found = marks.due(session, key, start, end, most + 1)
    taken, size, waiting, is_behind = list[Waiter](), 0, 0, by < reach.all_by
    for waiter in found:
        # A cursor cannot part those that are due together, or leave out one that came late.
        if waiter.due > max(start.due_by, taken[-1].due if taken else 0):
            if not reach.takes(waiter.due, waiting):
                is_behind = False
                break
            if len(taken) >= most or size > PAGE_BYTES:
                is_behind = waiter.due <= reach.all_by
                break
        if waiter.serial > start.closed and _waits(update, waiter):
            waiter, waiting = log.with_offer(session, key, waiter), waiting + 1
            size += len(waiter.offer)
        taken.append(waiter)
    end = end._replace(due_by=max(start.due_by, taken[-1].due if taken else 0))
    if len(taken) == len(found) > most:  # the limit may have cut through some that are due together
        taken, is_behind = marks.due(session, key, start, end), True
    taken = [waiter for waiter in taken if waiter.serial > start.closed]
    counted = [log.with_offer(session, key, w) for w in taken if _waits(update, w)]
    passed = _rewards_of(session, update, taken)
    along = {entry.decision.id: entry for entry in [*passed, *(() if is_behind else rewarded)]}
    moves = max(len(found), (seen - start.seen) // 4) >= _WORTH_A_MARK or not rewarded
    if counted or any(w.is_held for w in taken) or (end != start and (moves or is_behind)):
        update.mark(end, list(along.values()), counted, [])
    else:
        for entry in along.values():
            update.learn(entry)
    return is_behind


def _in_sight(session: Session, update: Update, by: int) -> tuple[int, int]:
    """The serial number to look up to, and the time by which all that are due lie within it."""
    seen, latest = update.cursor.seen, update.head.latest
    if latest - seen > _MOST_UNSEEN and (
        beyond := marks.next_made(session, update.head.key, seen + _MOST_UNSEEN)
    ):
        return beyond[0] - 1, min(by, beyond[1])
    return max(latest, seen), by


def _close(session: Session, update: Update, now: int, most: int) -> bool:
    """Close a block of windows, up to the first that is open. Return whether more may be left."""
    key, start = update.head.key, update.cursor
    made_by = now - micros(update.settings.reward_window_seconds)
    first = marks.next_made(session, key, start.closed, now)
    if first is None or first[1] > made_by:
        return False
    taken, size, more = list[Waiter](), 0, True
    # Any before the first were made in the future, by a clock that was wrong.
    for waiter in marks.numbered(
        session, key, start.closed, max(update.head.latest, first[0]), most
    ):
        if size > PAGE_BYTES or not (
            more := waiter.created_at <= made_by or waiter.serial < first[0]
        ):
            break
        taken.append(log.with_offer(session, key, waiter) if _waits(update, waiter) else waiter)
        size += len(taken[-1].offer or b"")
    if taken:
        end = Cursor(start.due_by, max(start.seen, taken[-1].serial), taken[-1].serial)
        closed = [waiter for waiter in taken if _waits(update, waiter)]
        update.mark(end, _rewards_of(session, update, taken), [], closed)
    return more and bool(taken)


def _waits(update: Update, waiter: Waiter) -> bool:
    has_reward = waiter.position is not None or waiter.is_held or update.has_reward(waiter.id)
    return waiter.due is not None and not has_reward


def _rewards_of(session: Session, update: Update, waiters: Sequence[Waiter]) -> list[Entry]:
    """Those that have come, and have yet to be learned."""
    key, marked = update.head.key, [w for w in waiters if w.due is not None]
    held = [w.id for w in marked if w.is_held and not update.has_learned(w.id)]
    found = [log.whole(session, key, entry) for entry in log.find(session, key, held).values()]
    found = [e._replace(reward=update.rewards.get(e.decision.id, e.reward)) for e in found]
    return found + [update.arrived[w.id] for w in marked if w.id in update.arrived]


def _advance_unmarked(session: Session, update: Update, now: int) -> bool:
    """Decisions that were imported, or made by an earlier release, go one by one."""
    head, default = update.head, update.settings.default_reward
    assert default is not None
    made_by = now - micros(update.settings.reward_window_seconds)
    overdue, due = log.overdue(session, head, made_by, _ONE_BY_ONE), []
    if presumes(update.settings):
        due = log.due(session, head, update.learner.delays.reach(now).all_by, _ONE_BY_ONE)
    for entry in overdue:
        update.give_default(log.whole(session, head.key, entry))
        if update.is_full:
            return True
    for entry in due:
        if entry.decision.id not in update.windows:
            update.presume(log.whole(session, head.key, entry), default)
            if update.is_full:
                return True
    return _ONE_BY_ONE in (len(overdue), len(due))
