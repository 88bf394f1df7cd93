"""Takes the reports of what decisions have earned.

That happens under the model's lock, as the closing of a window does, so a decision ends one way.
"""

import time
from collections.abc import Sequence
from typing import Literal, NamedTuple

import orjson

from polyarm.engine.clock import ticks
from polyarm.engine.models.access import Core
from polyarm.engine.models.learner import presumes
from polyarm.engine.models.update import Update
from polyarm.engine.traffic import combining, slots, windows
from polyarm.engine.traffic.lanes import Turn
from polyarm.errors import Invalid, NotFound, Refusal, no_such_decision
from polyarm.metrics import REWARD, Metrics, Standing, rule_for
from polyarm.policies.base import Lesson
from polyarm.store import log, revisions
from polyarm.store.log import Entry, RewardRow
from polyarm.store.marks import EVERY
from polyarm.store.session import Session
from polyarm.store.tables import Window
from polyarm.times import micros
from polyarm.wire.fields import FALLBACK

_HOLD_AFTER_SECONDS = 1.5
"""How long a caller may be kept waiting while the failures that came before are learned."""


class Report(NamedTuple):
    """Some metrics or, with none, the news that a deferred decision was shown.

    It is for a decision's id, or for a unit's latest decision; or for a `slot` of that one's page.
    It came at `ticks`, which is turned into the database's time once that has been read.
    """

    name: str
    metrics: Metrics | None
    ticks: int
    is_unit: bool = False
    slot: str | None = None
    event: str | None = None


class Verdict(NamedTuple):
    status: Literal["applied", "duplicate", "late"]
    cuts: int = 0
    contradiction: bool = False


class _Found(NamedTuple):
    """By the model's key: decisions by id, the latest of units, and those of units' events."""

    by_id: dict[tuple[int, str], Entry]
    by_unit: dict[tuple[int, str], Entry]
    by_event: dict[tuple[int, str, str], list[str]]


def reward(core: Core, turn: Turn[Report, Verdict]) -> None:
    """A result for the first reports of each model, as many as fit. Each is refused alone."""

    def work(session: Session) -> None:
        turn.results.clear()
        with core.updating(session, turn.items.keys(), turn.hurried) as updates:
            reports = [(u.head, r) for name, u in updates.items() for r in turn.items[name]]
            of_units = [(head, report) for head, report in reports if report.is_unit]
            found = _Found(
                log.find_all(session, [(h.key, r.name) for h, r in reports if not r.is_unit]),
                log.latest_of_units(session, [(h, r.name) for h, r in of_units]),
                revisions.find_events(
                    session, [(h.key, r.name, r.event) for h, r in of_units if r.event]
                ),
            )
            offset = core.clock.now() - ticks()
            for name, update in updates.items():
                if turn.results and update.is_full:
                    break
                started = time.monotonic()
                results = _settle_all(session, name, update, turn.items[name], found, offset)
                until = turn.items[name][0].ticks / 1e6 + _HOLD_AFTER_SECONDS
                windows.keep_pace(session, update, core.clock.now(), until)
                turn.answer(name, [_verdict(update, result) for result in results], started)

    core.database.run(work)


def _settle_all(
    session: Session,
    name: str,
    update: Update,
    reports: Sequence[Report],
    found: _Found,
    offset: int,
) -> list[Verdict | Refusal | str]:
    """`offset` turns ticks into the database's time."""
    results: list[Verdict | Refusal | str] = []
    for report in reports:
        if results and (update.is_full or len(update.arrived) >= update.block_size):
            break
        key = update.head.key
        entry = _named(session, update, report, found)
        try:
            if entry is not None and entry.decision.batch <= update.head.batches:
                entry = log.whole(session, key, _in_slot(session, key, entry, report))
                entry = _current(update, entry)
                results.append(_settle(update, entry, report, report.ticks + offset))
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


def _named(session: Session, update: Update, report: Report, found: _Found) -> Entry | None:
    """A unit's event that has come before is for the decision that it was for then."""
    key, named = update.head.key, (report.name, report.event or "")
    if not report.is_unit:
        return found.by_id.get((key, report.name))
    if earlier := [*found.by_event.get((key, *named), ()), *update.events.get(named, ())]:
        for entry in log.find(session, key, earlier).values():
            if report.slot in (None, entry.decision.slot):
                return entry
    return found.by_unit.get((key, report.name))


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


def _settle(update: Update, entry: Entry, report: Report, received_at: int) -> Verdict | str:
    """A report that is to be learned has its verdict later, and gives its decision's id."""
    decision, row, settings = entry.decision, entry.reward, update.settings
    delay = max(received_at - decision.created_at, 0)
    expired = delay > micros(settings.reward_window_seconds)
    expired |= decision.is_marked and (decision.serial or 0) <= update.cursor.closed
    if report.metrics is None:
        return _activate(update, entry, expired)
    news, digest = report.metrics, combining.digest_of(report.event, report.metrics)
    if row is not None:
        if combining.has_had(row, report.event, digest):
            return Verdict("duplicate", 0, bool(row.contradiction))
        if isinstance(found := combining.news_in(row, news, settings.combine), str):
            return Verdict(found, 0, found == "duplicate" and bool(row.contradiction))
        news = found
    row = combining.with_event(row or RewardRow(decision.id), digest)
    _, now, late = row.reports
    is_late = expired or bool(late or row.defaulted)
    is_late |= decision.state == Window.CLOSED and (not now.metrics or decision.stands_for > 1)
    metrics = combining.combined(late if is_late else now.metrics, news, settings.combine)
    if news.keys() - {REWARD}:
        names = combining.with_names(update.metrics, news)
        update.columns["metrics"] = orjson.dumps(names).decode()
    # Nothing is refused from here on.
    if report.event and decision.unit is not None:
        update.events.setdefault((decision.unit, report.event), []).append(decision.id)
    update.note_report(is_late)
    if is_late:
        return _keep_late(update, entry, row, metrics)
    if now.metrics:
        is_put_off = (now.is_put_off or row.position is None) and _may_change(update, metrics)
        lag = 0 if row.delay is None else delay - row.delay
        standing = now.joined(metrics, lag)._replace(is_put_off=is_put_off)
        update.lessons.pop(decision.id, None)
        update.revise(entry._replace(reward=row), standing, None if decision.batch else delay)
        return decision.id
    return _take_first(update, entry._replace(reward=row), metrics, delay)


def _take_first(update: Update, entry: Entry, metrics: Metrics, delay: int) -> Verdict | str:
    decision, row, _ = entry
    assert row is not None
    standing = Standing(metrics, (), _may_change(update, metrics))
    if decision.state != Window.DEFERRED and not decision.batch:
        made, window = decision.created_at, micros(update.settings.reward_window_seconds)
        times, row = (made + delay, made + window), row._replace(delay=delay)
        allowances = update.learner.growth.allowances(decision.id, decision.arm, *times)
        standing = standing._replace(allowances=allowances)
    update.revise(entry._replace(reward=row), standing)
    if decision.state == Window.DEFERRED:
        return Verdict("applied")
    entry = entry._replace(reward=update.rewards[decision.id])
    if presumes(update.settings):
        update.arrived[decision.id] = entry
    else:
        update.learn(entry)
    return decision.id


def _may_change(update: Update, metrics: Metrics) -> bool:
    """Whether a policy that cannot take a reward back must wait for more."""
    settings = update.settings
    return settings.policy != "auto" and any(
        name not in metrics or rule_for(settings.combine, name) != "first"
        for name in update.learner.aim.weights
    )


def _keep_late(update: Update, entry: Entry, row: RewardRow, late: Metrics) -> Verdict:
    decision, has_default = entry.decision, update.settings.default_reward is not None
    if has_default:
        update.has_late |= decision.is_marked and (decision.serial or 0) > update.cursor.closed
    if decision.state == Window.OPEN and row.value is None:
        update.windows[decision.id] = Window.CLOSED
        if has_default:
            update.give_default(entry)
            row = update.rewards[decision.id]._replace(events=row.events)
    row = update.rewards[decision.id] = row.with_reports(row.reports._replace(late=late))
    if decision.id in update.arrived:
        update.arrived[decision.id] = entry._replace(reward=row)
    return Verdict("late")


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
