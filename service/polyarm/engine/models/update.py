"""Changes to one model, gathered in memory and then written."""

import time
from dataclasses import dataclass, field
from typing import Any

import orjson

from polyarm.engine.models.cache import digest_after
from polyarm.engine.models.learner import Learner, presumes
from polyarm.metrics import Reports, Standing
from polyarm.policies.base import Lesson
from polyarm.store import log, marks, models, revisions
from polyarm.store.codec import encode_state
from polyarm.store.history import Block, Event, Step
from polyarm.store.log import Entry, Presumption, RewardRow
from polyarm.store.marks import Cursor, Mark, Waiter
from polyarm.store.models import Head
from polyarm.store.revisions import Revision
from polyarm.store.session import Session
from polyarm.store.tables import Window
from polyarm.times import micros
from polyarm.wire.settings import ModelSettings

_SNAPSHOT_BYTES_PER_REWARD = 2048
"""A snapshot is due when this much of it has been earned by each reward since the last."""

_MAX_UNSAVED = 4096
_POSITIONS_PER_REWARD = 8
"""So many of a mark's positions take as long to learn again as one reward that comes alone."""

_LATENESS_MEMORY = 100
"""In reports."""

_BLOCK_SECONDS, _LARGEST_BLOCK = 0.1, 4096


@dataclass(slots=True)
class Live:
    head: Head
    settings: ModelSettings
    learner: Learner


@dataclass(slots=True)
class Update(Live):
    """`rewards` are the rows to write. Those that have `arrived` are for a block to learn.

    `block_size` follows how many decisions the model can learn in a short while.
    """

    deadline: float
    block_size: int
    rewards: dict[str, RewardRow] = field(default_factory=dict)
    arrived: dict[str, Entry] = field(default_factory=dict)
    lessons: dict[str, Lesson] = field(default_factory=dict)
    windows: dict[str, Window] = field(default_factory=dict)
    activated: dict[str, int] = field(default_factory=dict)
    presumed: dict[str, Presumption] = field(default_factory=dict)
    marks: list[Mark] = field(default_factory=list)
    revisions: list[Revision] = field(default_factory=list)
    events: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    """The decisions that have had new events, by unit and event."""

    columns: dict[str, Any] = field(default_factory=dict)
    """Of the model's own row."""

    has_late: bool = False
    save_snapshot: bool = False
    position: int = field(init=False)
    history: int = field(init=False)
    cursor: Cursor = field(init=False)
    _counts_before: tuple[int, int, int] = field(init=False)
    _rows_before: bytes = field(init=False)

    def __post_init__(self) -> None:
        head = self.head
        self.position, self.history, self.cursor = head.position, head.history, head.cursor
        self._counts_before, self._rows_before = self._counts(), self._row_ids()

    @property
    def is_full(self) -> bool:
        """Whether it has held the model for long enough. What is left goes into another."""
        return time.monotonic() > self.deadline

    @property
    def metrics(self) -> list[str]:
        return list(orjson.loads(self.columns.get("metrics", self.head.metrics)))

    def note_report(self, is_late: bool) -> None:
        share = self.columns.get("lateness", self.head.lateness)
        if is_late or share:
            share += (is_late - share) / _LATENESS_MEMORY
            self.columns["lateness"] = share if share > 1e-3 else 0.0

    def has_learned(self, decision: str) -> bool:
        return decision in self.rewards and self.rewards[decision].position is not None

    def has_reward(self, decision: str) -> bool:
        return decision in self.rewards and self.rewards[decision].value is not None

    def learn(self, entry: Entry) -> None:
        """The entry's reward, alone."""
        entry = self._placed(entry, self.position + 1)
        self._taught(entry.decision.id, self.learner.reward(entry))
        self._reach(Event(self.position + 1, entry))

    def revise(self, entry: Entry, after: Standing, delay: int | None = None) -> None:
        """Let its metrics stand so from now on. The model learns that, if it has had the first."""
        decision, row = entry.decision, entry.reward or RewardRow(entry.decision.id)
        first, before, late = row.reports
        row = row.with_reports(Reports(after if row.position is None else first, after, late))
        closes = decision.created_at + micros(self.settings.reward_window_seconds) + 1
        dues = [*(a.due for a in after.allowances), *[closes] * after.is_put_off]
        row = self.rewards[decision.id] = row._replace(due=min(dues, default=None))
        entry = entry._replace(reward=row)
        if decision.id in self.arrived:
            self.arrived[decision.id] = entry
        if row.position is not None and after != before:
            self.revisions.append(step := Revision(self.position + 1, entry, before, after, delay))
            self.lessons[decision.id] = lesson = self.learner.revise(step)
            self.rewards[decision.id] = row._replace(contradiction=row.contradiction or lesson[1])
            self._reach(step)

    def hold(self, entry: Entry) -> bool:
        """Leave a reward that has arrived for the mark that reaches its decision, if one will."""
        made = entry.decision
        if not made.is_marked or self.cursor.counts(made.serial or 0, made.due or 0):
            return False
        del self.arrived[made.id]
        return True

    def give_default(self, entry: Entry) -> None:
        row = RewardRow(entry.decision.id, value=self.settings.default_reward, defaulted=True)
        self.learn(entry._replace(reward=row))

    def presume(self, entry: Entry, value: float) -> None:
        self.learner.presume(entry.decision, value)
        presumed = self.presumed[entry.decision.id] = Presumption(self.position + 1, value)
        self._reach(Event(presumed.position, entry._replace(presumed=presumed)))

    def mark(
        self, end: Cursor, rewarded: list[Entry], counted: list[Waiter], closed: list[Waiter]
    ) -> None:
        """Move the cursor past these decisions, and learn these rewards along with them."""
        value, sizes = self.settings.default_reward, (len(rewarded), len(counted), len(closed))
        assert value is not None
        mark = Mark(0, value, *sizes, self.cursor, end)
        mark = mark._replace(position=self.position + mark.size)
        rewarded = [self._placed(entry, k) for k, entry in enumerate(rewarded, mark.first)]
        block, started = Block(mark, rewarded, counted, closed), time.monotonic()
        lessons = self.learner.absorb(block)
        self._fit_block_size(len(lessons) + len(counted), time.monotonic() - started)
        for decision, lesson in lessons.items():
            self._taught(decision, lesson)
        self.marks.append(mark)
        self.cursor = end
        self._reach(block)

    def news(self) -> list[int]:
        """How many rewards, defaults and contradictions it has learned."""
        return [now - then for now, then in zip(self._counts(), self._counts_before, strict=True)]

    def write(self, session: Session, state_bytes: int) -> int:
        """Given the size of the latest snapshot, return what it is afterwards."""
        head, learner, key = self.head, self.learner, self.head.key
        due = min(max(state_bytes // _SNAPSHOT_BYTES_PER_REWARD, 16), _MAX_UNSAVED)
        due *= _POSITIONS_PER_REWARD if self.marks and presumes(self.settings) else 1
        saved = head.snapshot_position
        if self.position - saved >= (1 if self.save_snapshot else due):
            state, saved = encode_state(learner.state()), self.position
            models.save_snapshot(session, key, head.generation, saved, state)
            state_bytes = len(state)
        if self.activated or (self.position, saved) != (head.position, head.snapshot_position):
            reached = {"position": self.position, "history": self.history, **self.cursor._asdict()}
            reached["unnumbered"] = head.unnumbered - len(self.activated)  # each has had two
            self.columns |= reached | {"snapshot_position": saved} | learned_columns(learner)
        if self.columns:
            models.advance(session, key, **dict(sorted(self.columns.items())))
        rows = learner.policy.constraints()
        if rows is not None and self._row_ids() != self._rows_before:
            models.save_constraints(session, key, rows.ids, rows.a, rows.b)
        log.put_rewards(session, key, self.rewards.values())
        revisions.add(session, key, self.revisions)
        events = ((*named, made) for named, ids in self.events.items() for made in ids)
        revisions.add_events(session, key, events)
        marks.add(session, key, self.marks)
        contradicted = {i for i, lesson in self.lessons.items() if lesson.contradiction}
        log.flag_contradictions(session, key, contradicted.difference(self.rewards))
        after = self.cursor.due_by + 1
        log.activate(session, key, {i: max(due, after) for i, due in self.activated.items()})
        log.add_presumptions(session, key, self.presumed)
        log.clear_due(session, key, self.presumed)
        log.set_states(session, key, self.windows)
        return state_bytes

    def _placed(self, entry: Entry, position: int) -> Entry:
        decision, row, presumed = entry
        assert row is not None
        row = self.rewards[decision.id] = row._replace(position=position)
        self.arrived.pop(decision.id, None)
        if not decision.is_marked:
            self.windows[decision.id] = Window.CLOSED
        return Entry(decision, row, presumed)

    def _taught(self, decision: str, lesson: Lesson) -> None:
        self.lessons[decision] = lesson
        if lesson.contradiction and decision in self.rewards:
            self.rewards[decision] = self.rewards[decision]._replace(contradiction=True)

    def _reach(self, step: Step) -> None:
        self.position, self.history = step.position, digest_after(self.history, [step])

    def _fit_block_size(self, learned: int, seconds: float) -> None:
        """A small block may have had a rare cost to itself, so it does not set the size."""
        fitting = int(learned * _BLOCK_SECONDS / max(seconds, 1e-6))
        if seconds > _BLOCK_SECONDS:
            self.block_size = max(fitting, self.block_size // 2, 1)
        else:
            self.block_size = min(max(min(fitting, 8 * learned), self.block_size), _LARGEST_BLOCK)

    def _counts(self) -> tuple[int, int, int]:
        return self.learner.rewards, self.learner.defaults, self.learner.contradictions

    def _row_ids(self) -> bytes:
        constraints = self.learner.policy.constraints()
        return b"" if constraints is None else constraints.ids.tobytes()


def settings_columns(settings: ModelSettings) -> dict[str, Any]:
    closes = settings.default_reward is not None
    return {
        "settings": settings.model_dump_json(),
        "close_after": micros(settings.reward_window_seconds) if closes else None,
        "presumes": presumes(settings),
        "trim_after": settings.retention_seconds and micros(settings.retention_seconds),
    }


def learned_columns(learner: Learner) -> dict[str, Any]:
    return {
        "summary": orjson.dumps(learner.summary()).decode(),
        "heard_at": learner.delays.heard_at,
        "patience": learner.delays.patience,
    }
