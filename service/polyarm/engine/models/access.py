"""The two ways to use a model: read it as it now is, or update it under its lock."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import orjson

from polyarm.engine.clock import Clock, micros
from polyarm.engine.models.cache import Cache, Slot, extended, parse_settings
from polyarm.engine.models.learner import Learner, outcome_of, presumes
from polyarm.errors import Unavailable, no_such_model
from polyarm.policies.base import Lesson
from polyarm.store import log, models
from polyarm.store.codec import encode_state
from polyarm.store.database import Database
from polyarm.store.log import Entry, Presumption, RewardRow
from polyarm.store.models import Head
from polyarm.store.session import Session
from polyarm.store.tables import Window
from polyarm.wire.settings import ModelSettings

T = TypeVar("T")

_SNAPSHOT_BYTES_PER_REWARD = 2048
"""A snapshot is due when this much of it has been earned by each reward since the last."""

_MAX_UNSAVED = 4096

TURN_SECONDS = 0.25
"""About the longest that one transaction computes. The last item in it may run over."""

_MOMENT_SECONDS = 0.02


class Observer:
    """Told of what happens, for metrics. Decisions and rewards are told once committed."""

    def decided(self, count: int) -> None: ...

    def learned(self, rewards: int, defaults: int, contradictions: int) -> None: ...

    def cached(self, count: int, size: int) -> None: ...

    def fell_back(self) -> None: ...


@dataclass(slots=True)
class Live:
    head: Head
    settings: ModelSettings
    learner: Learner


@dataclass(slots=True)
class Update(Live):
    """Changes to one model, gathered in memory and written in one transaction."""

    position: int
    history: int
    deadline: float
    added: dict[str, RewardRow] = field(default_factory=dict)
    changed: dict[str, RewardRow] = field(default_factory=dict)
    windows: dict[str, Window] = field(default_factory=dict)
    presumed: dict[str, Presumption] = field(default_factory=dict)
    save_snapshot: bool = False

    @property
    def is_full(self) -> bool:
        """Whether it has held the model for long enough. What is left goes into another."""
        return time.monotonic() > self.deadline

    def learn(
        self, entry: Entry, value: float, defaulted: bool, delay: int | None = None
    ) -> tuple[RewardRow, Lesson]:
        self.position += 1
        row = RewardRow(entry.decision.id, self.position, value, defaulted, delay=delay)
        lesson = self.learner.reward(entry, row)
        self.history = extended(self.history, entry, value)
        self.windows[row.decision] = Window.CLOSED
        return row._replace(contradiction=True) if lesson.contradiction else row, lesson

    def presume(self, entry: Entry, value: float) -> None:
        self.position += 1
        self.learner.presume(outcome_of(entry.decision, value, defaulted=True))
        self.history = extended(self.history, entry, value)
        self.presumed[entry.decision.id] = Presumption(self.position, value)

    def put(self, row: RewardRow, exists: bool) -> None:
        new = not exists or row.decision in self.added
        (self.added if new else self.changed)[row.decision] = row


@dataclass(slots=True)
class Core:
    database: Database
    cache: Cache
    observer: Observer = field(default_factory=Observer)
    clock: Clock = field(default_factory=Clock)
    stopping: threading.Event = field(default_factory=threading.Event)

    def head(self, session: Session, name: str) -> Head:
        """The model's row. Reading it also sets the clock."""
        head = models.head(session, name)
        if head is None:
            raise no_such_model(name)
        self.clock.follow(head.now)
        return head

    def now(self, session: Session) -> int:
        self.clock.follow(models.now(session))
        return self.clock.now()

    def require_running(self) -> None:
        if self.stopping.is_set():
            raise Unavailable("stopping", "The server is stopping, and nothing changed. Try again.")

    @contextmanager
    def reading(self, session: Session, name: str) -> Iterator[Live]:
        """The model with every committed reward learned. It must not be changed."""
        slot = self.cache.slot(name)
        try:
            with slot.mutex:
                head = self.head(session, name)
                yield Live(head, parse_settings(head.settings), slot.catch_up(session, head))
        finally:
            self.cache.settle(name, slot)
            self.observer.cached(len(self.cache), self.cache.bytes)

    def look(self, name: str, take: Callable[[Live], T]) -> T:
        """One reading, in a session of its own."""

        def work(session: Session) -> T:
            with self.reading(session, name) as live:
                return take(live)

        return self.database.run(work)

    @contextmanager
    def updating(self, session: Session, name: str, patience: float = -1) -> Iterator[Update]:
        """Commits on leaving. If anything fails, the copy in memory is thrown away.

        With `patience`, it is refused if this worker has been using the model for that long.
        """
        slot = self.cache.slot(name)
        try:
            with self._locked(session, name, slot, patience) as head:
                learner, settings = slot.catch_up(session, head), parse_settings(head.settings)
                deadline = time.monotonic() + TURN_SECONDS
                update = Update(head, settings, learner, head.position, head.history, deadline)
                before, rows = _counts(learner), _row_ids(learner)
                slot.learner = None
                yield update
                slot.state_bytes = _write(session, update, rows, slot.state_bytes)
                session.commit()
                slot.learner, slot.position, slot.history = learner, update.position, update.history
        finally:
            self.cache.settle(name, slot)
        self.observer.learned(
            *(now - then for now, then in zip(_counts(learner), before, strict=True))
        )

    @contextmanager
    def _locked(self, session: Session, name: str, slot: Slot, patience: float) -> Iterator[Head]:
        """Take the slot's mutex and the model's lock, and never wait for one holding the other.

        Waiting with the lock would stall other replicas, and with the mutex this one's selects.
        """
        caught_up = False
        while True:
            if not slot.mutex.acquire(timeout=patience):
                raise Unavailable("busy", f"The model {name!r} is busy. Send the request again.")
            try:
                held = session.lock_model(name, wait=False)
            except BaseException:
                slot.mutex.release()
                raise
            if not held:
                slot.mutex.release()
                session.lock_model(name)
                if not slot.mutex.acquire(timeout=_MOMENT_SECONDS):
                    session.close()
                    continue
            try:
                head = self.head(session, name)
                if caught_up or slot.seconds_behind(head) < TURN_SECONDS:
                    yield head
                    return
                session.rollback()
                slot.catch_up(session, head)
                caught_up = True
            finally:
                slot.mutex.release()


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


def _counts(learner: Learner) -> tuple[int, int, int]:
    return learner.rewards, learner.defaults, learner.contradictions


def _row_ids(learner: Learner) -> bytes:
    constraints = learner.policy.constraints()
    return b"" if constraints is None else constraints.ids.tobytes()


def _write(session: Session, update: Update, rows_before: bytes, state_bytes: int) -> int:
    """Return the size of the latest snapshot."""
    head, learner, key = update.head, update.learner, update.head.key
    unsaved = update.position - head.snapshot_position
    due = min(max(state_bytes // _SNAPSHOT_BYTES_PER_REWARD, 16), _MAX_UNSAVED)
    columns, state = {}, None
    # All the computing comes first: on SQLite, the first write takes the database's only lock.
    if update.position > head.position:
        columns = {"position": update.position, "history": update.history}
        columns |= learned_columns(learner)
    if unsaved >= (1 if update.save_snapshot else due):
        state = encode_state(learner.state())
        columns["snapshot_position"] = update.position

    constraints = learner.policy.constraints()
    if constraints is not None and _row_ids(learner) != rows_before:
        models.save_constraints(session, key, constraints.ids, constraints.a, constraints.b)
    log.add_rewards(session, key, update.added.values())
    log.add_presumptions(session, key, update.presumed)
    log.clear_due(session, key, list(update.presumed))
    for row in update.changed.values():
        log.change_reward(session, key, row)
    for window in set(update.windows.values()):
        log.set_state(session, key, [i for i, w in update.windows.items() if w is window], window)
    if state is not None:
        models.save_snapshot(session, key, head.generation, update.position, state)
    if columns:
        models.change(session, key, **columns)
    return state_bytes if state is None else len(state)
