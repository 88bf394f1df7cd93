"""Changes to one model, gathered in memory and then written."""

import time
from dataclasses import dataclass, field
from typing import Any

import orjson

from polyarm.engine.models.cache import extended
from polyarm.engine.models.learner import Learner, outcome_of, presumes
from polyarm.policies.base import Lesson
from polyarm.store import log, models
from polyarm.store.codec import encode_state
from polyarm.store.log import Entry, Presumption, RewardRow
from polyarm.store.models import Head
from polyarm.store.session import Session
from polyarm.store.tables import Window
from polyarm.times import micros
from polyarm.wire.settings import ModelSettings

_SNAPSHOT_BYTES_PER_REWARD = 2048
"""A snapshot is due when this much of it has been earned by each reward since the last."""

_MAX_UNSAVED = 4096


@dataclass(slots=True)
class Live:
    head: Head
    settings: ModelSettings
    learner: Learner


@dataclass(slots=True)
class Update(Live):
    deadline: float
    added: dict[str, RewardRow] = field(default_factory=dict)
    changed: dict[str, RewardRow] = field(default_factory=dict)
    windows: dict[str, Window] = field(default_factory=dict)
    presumed: dict[str, Presumption] = field(default_factory=dict)
    save_snapshot: bool = False
    position: int = field(init=False)
    history: int = field(init=False)
    _counts_before: tuple[int, int, int] = field(init=False)
    _rows_before: bytes = field(init=False)

    def __post_init__(self) -> None:
        self.position, self.history = self.head.position, self.head.history
        self._counts_before, self._rows_before = self._counts(), self._row_ids()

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

    def news(self) -> list[int]:
        """How many rewards, defaults and contradictions it has learned."""
        return [now - then for now, then in zip(self._counts(), self._counts_before, strict=True)]

    def write(self, session: Session, state_bytes: int) -> int:
        """Given the size of the latest snapshot, return what it is afterwards."""
        head, learner, key = self.head, self.learner, self.head.key
        due = min(max(state_bytes // _SNAPSHOT_BYTES_PER_REWARD, 16), _MAX_UNSAVED)
        saved = head.snapshot_position
        if self.position - saved >= (1 if self.save_snapshot else due):
            state, saved = encode_state(learner.state()), self.position
            models.save_snapshot(session, key, head.generation, saved, state)
            state_bytes = len(state)
        if (self.position, saved) != (head.position, head.snapshot_position):
            reached = {"position": self.position, "history": self.history}
            models.advance(
                session, key, **reached, snapshot_position=saved, **learned_columns(learner)
            )
        rows = learner.policy.constraints()
        if rows is not None and self._row_ids() != self._rows_before:
            models.save_constraints(session, key, rows.ids, rows.a, rows.b)
        log.add_rewards(session, key, self.added.values())
        log.change_rewards(session, key, self.changed.values())
        log.add_presumptions(session, key, self.presumed)
        log.clear_due(session, key, self.presumed)
        log.set_states(session, key, self.windows)
        return state_bytes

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
