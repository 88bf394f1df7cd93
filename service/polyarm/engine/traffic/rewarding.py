"""Ends a decision's wait with its reward.

That happens under the model's lock, as the closing of a window does, so a decision ends one way.
"""

import time
from collections.abc import Sequence
from typing import Literal, NamedTuple

from polyarm.engine.clock import ticks
from polyarm.engine.models.access import Core
from polyarm.engine.models.learner import presumes
from polyarm.engine.models.update import Update
from polyarm.engine.traffic import slots, windows
from polyarm.engine.traffic.lanes import Turn
from polyarm.errors import Conflict, Invalid, NotFound, Refusal, no_such_decision
from polyarm.policies.base import Lesson
from polyarm.store import log
from polyarm.store.log import Entry, RewardRow
from polyarm.store.marks import EVERY
from polyarm.store.session import Session
from polyarm.store.tables import Window
from polyarm.times import micros
from polyarm.wire.fields import FALLBACK

_HOLD_AFTER_SECONDS = 1.5
"""How long a caller may be kept waiting while the failures that came before are learned."""


class Report(NamedTuple):
    """A reward or, with no value, the news that a deferred decision was shown.

    It is for a decision's id, or for a unit's latest decision; or for a `slot` of that one's page.
    It came at `ticks`, which is turned into the database's time once that has been read.
    """

    name: str
    value: float | None
    ticks: int
    is_unit: bool = False
    slot: str | None = None


class Verdict(NamedTuple):
    status: Literal["applied", "duplicate", "late"]
    cuts: int = 0
    contradiction: bool = False


def reward(core: Core, turn: Turn[Report, Verdict]) -> None:
    """A result for the first reports of each model, as many as fit. Each is refused alone."""

    def work(session: Session) -> None:
        turn.results.clear()
        with core.updating(session, turn.items.keys(), turn.hurried) as updates:
            reports = [(u.head, r) for name, u in updates.items() for r in turn.items[name]]
            entries = {
                False: log.find_all(
                    session, [(h.key, r.name) for h, r in reports if not r.is_unit]
                ),
                True: log.latest_of_units(session, [(h, r.name) for h, r in reports if r.is_unit]),
            }
            offset = core.clock.now() - ticks()
            for name, update in updates.items():
                if turn.results and update.is_full:
                    break
                started = time.monotonic()
                results = _settle_all(session, name, update, turn.items[name], entries, offset)
                until = turn.items[name][0].ticks / 1e6 + _HOLD_AFTER_SECONDS
                windows.keep_pace(session, update, core.clock.now(), until)
                turn.answer(name, [_verdict(update, result) for result in results], started)

    core.database.run(work)


def _settle_all(
    session: Session,
    name: str,
    update: Update,
    reports: Sequence[Report],
    entries: dict[bool, dict[tuple[int, str], Entry]],
    offset: int,
) -> list[Verdict | Refusal | str]:
    """`entries` are by whether a unit names them. `offset` turns ticks into the database's time."""
    results: list[Verdict | Refusal | str] = []
    for report in reports:
        if results and (update.is_full or len(update.arrived) >= update.block_size):
            break
        key = update.head.key
        entry = entries[report.is_unit].get((key, report.name))
        try:
            if entry is not None and entry.decision.batch <= update.head.batches:
                entry = log.whole(session, key, _in_slot(session, key, entry, report))
                entry = _current(update, entry)
                results.append(_settle(update, entry, report.value, report.ticks + offset))
            elif report.is_unit:
                raise NotFound(
                    "decision_not_found",
                    f"The model {name!r} has no decision for the unit {report.name!r}. Send the "
                    "same unit to /select first.",
                )
            elif report.name.startswith(FALLBACK):
                results.append(Verdict("late"))
            else:
                raise no_such_decision(name, report.name)
        except Refusal as refusal:
            results.append(refusal)
    return results


def _in_slot(session: Session, key: int, entry: Entry, report: Report) -> Entry:
    if report.slot is None and not report.is_unit:
        return entry
    page = slots.page_of(entry.decision)
    if report.slot is None and len(page) > 1:
        raise Invalid(f"is required, since the unit's page has the slots {list(page)}.", "/slot")
    if report.slot in (None, entry.decision.slot):
        return entry
    wanted = [page[report.slot]] if report.slot in page else []
    for found in log.find(session, key, wanted).values():
        return found
    raise NotFound(
        "decision_not_found",
        f"The decision {entry.decision.id!r} has no slot {report.slot!r}. Its slots: {list(page)}.",
    )


def _verdict(update: Update, result: Verdict | Refusal | str) -> Verdict | Refusal:
    if isinstance(result, str):
        return Verdict("applied", *update.lessons.get(result, Lesson()))
    return result


def _current(update: Update, entry: Entry) -> Entry:
    """The entry as the earlier reports in this transaction have left it."""
    decision, key = entry.decision, entry.decision.id
    if key in update.windows:
        decision = decision._replace(state=update.windows[key])
    elif key in update.activated:
        decision = decision._replace(state=Window.MARKED, serial=EVERY)
    return Entry(decision, update.rewards.get(key) or entry.reward, entry.presumed)


def _settle(update: Update, entry: Entry, value: float | None, received_at: int) -> Verdict | str:
    """A reward that is to be learned has its verdict later, and gives its decision's id."""
    decision, row, _ = entry
    delay = max(received_at - decision.created_at, 0)
    expired = delay > micros(update.settings.reward_window_seconds)
    expired |= decision.is_marked and (decision.serial or 0) <= update.cursor.closed
    if value is None:
        return _activate(update, entry, expired)
    if row and (row.late_value is not None or (row.value is not None and not row.defaulted)):
        return _repeat(row, value)
    if expired or decision.state == Window.CLOSED:
        if update.settings.default_reward is not None:
            update.has_late |= decision.is_marked and (decision.serial or 0) > update.cursor.closed
            if decision.state == Window.OPEN:
                update.give_default(entry)
        if decision.state == Window.OPEN:
            update.windows[decision.id] = Window.CLOSED
        row = update.rewards.get(decision.id) or row or RewardRow(decision.id)
        update.rewards[decision.id] = row._replace(late_value=value)
        return Verdict("late")
    if decision.state == Window.DEFERRED:
        update.rewards[decision.id] = RewardRow(decision.id, value=value)
        return Verdict("applied")
    row = RewardRow(decision.id, value=value, delay=None if decision.batch else delay)
    update.rewards[decision.id], entry = row, entry._replace(reward=row)
    if presumes(update.settings):
        update.arrived[decision.id] = entry
    else:
        update.learn(entry)
    return decision.id


def _repeat(row: RewardRow, value: float) -> Verdict:
    first = row.value if row.late_value is None else row.late_value
    if value != first:
        kind = "reward" if row.late_value is None else "late reward"
        raise Conflict(
            "reward_conflict",
            f"The decision {row.decision!r} already has the {kind} {first!r}, which stands. "
            "Send one reward for each decision.",
        )
    if row.late_value is not None:
        return Verdict("late")
    return Verdict("duplicate", 0, bool(row.contradiction))


def _activate(update: Update, entry: Entry, expired: bool) -> Verdict:
    decision, held, _ = entry
    if decision.state != Window.DEFERRED:
        return Verdict("duplicate")
    if expired:
        return Verdict("late")
    wait = update.learner.delays.wait(decision.id, decision.arm)
    update.activated[decision.id] = decision.created_at + wait
    if held is not None and held.value is not None:
        update.learn(_current(update, entry))
    return Verdict("applied")
