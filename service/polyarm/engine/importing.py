"""Adds a file of past decisions to a model, whole or not at all.

A file of any size goes in by small transactions, so that other models keep serving. Its rows carry
the next batch number and positions far past the model's, which hides them until the last commit.
"""

import pickle
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b
from typing import IO, Any, NamedTuple

import orjson

from polyarm.engine import jobs
from polyarm.engine.cache import PAGE, Slot, parse_settings
from polyarm.engine.core import Core
from polyarm.engine.learner import Learner, outcome_of
from polyarm.engine.offers import make_offer
from polyarm.errors import Conflict, Invalid
from polyarm.logfiles.decoding import bad_line
from polyarm.logfiles.reading import read_records
from polyarm.logfiles.records import Record
from polyarm.store import log
from polyarm.store.codec import encode_offer
from polyarm.store.log import DecisionRow, Entry, RewardRow
from polyarm.store.models import Head
from polyarm.store.session import Session
from polyarm.store.tables import Window
from polyarm.wire.answers import ImportResult
from polyarm.wire.requests import ImportOptions

_ROOM_FOR_LIVE_REWARDS = 2**32
_CHUNK_BYTES = 4 * 2**20
_CLOCK_SKEW = 86_400_000_000
_WINDOWS = {"open": Window.OPEN, "expired": Window.OPEN, "deferred": Window.DEFERRED}


class _Row(NamedTuple):
    line: int
    decision: DecisionRow
    reward: RewardRow | None


def import_file(core: Core, name: str, file: IO[bytes], options: ImportOptions) -> ImportResult:
    notes: list[str] = []
    with jobs.exclusive(core, name) as job, tempfile.TemporaryFile() as spool:
        dimension = parse_settings(job.head.settings).dimension
        digest = _check_all(job, read_records(file, options, dimension, notes), spool)
        start, learner = core.database.run(partial(_private_copy, job))
        loader = _Loader(job, learner, start + _ROOM_FOR_LIVE_REWARDS)
        for chunk in _chunks(spool):
            loader.add([_named(row, digest) for row in chunk])
        if loader.imported:
            job.swap_in(learner, start, partial(loader.finish, start))
    return ImportResult(imported=loader.imported, duplicates=loader.duplicates, notes=notes)


def _check_all(job: jobs.Job, records: Iterator[Record], spool: IO[bytes]) -> str:
    """Check every row before any is written, and keep them on disk. Return their digest.

    A row with no id gets one from its content, so that importing it again adds nothing. With a
    time, the id depends on the rows up to it, and a file that has since grown adds only its new
    rows. With none, two files may well begin alike, so the id depends on the whole file.
    """
    dimension, batch = parse_settings(job.head.settings).dimension, job.head.batches + 1
    digest, size = blake2b(digest_size=10), 0
    chunk: list[_Row] = []
    for count, record in enumerate(records):
        try:
            offer = encode_offer(
                make_offer(record.arms, record.features, record.context, dimension)
            )
        except Invalid as error:
            raise bad_line(record.line, error.detail) from None
        now, made = job.core.clock.now(), record.created_at
        if made is not None and made > now + _CLOCK_SKEW:
            raise bad_line(record.line, "created_at is in the future.")
        digest.update(offer + orjson.dumps([record.arm, record.reward, record.probability, made]))
        # No id that a caller gives can begin with a space.
        made_up = f" {count:08x}" if made is None else f"{made // 1000:012x}{digest.hexdigest()}"
        decision_id = record.decision_id or made_up
        waiting = _WINDOWS.get(record.status) if record.late_reward is None else None
        decision = DecisionRow(
            id=decision_id,
            created_at=now if made is None else made,
            batch=batch,
            state=(Window.CLOSED if waiting is None else waiting).value,
            arm=record.arm,
            probability=record.probability,
            epsilon=record.epsilon,
            all_arms=record.all_arms,
            ranking=orjson.dumps(record.ranking) if record.ranking else None,
            offer=offer,
        )
        reward = None
        if record.reward is not None or record.late_reward is not None:
            defaulted = record.status == "defaulted"
            reward = RewardRow(decision_id, None, record.reward, defaulted, record.late_reward)
        chunk.append(_Row(record.line, decision, reward))
        size += len(offer)
        if len(chunk) == PAGE or size > _CHUNK_BYTES:
            pickle.dump(chunk, spool)
            chunk, size = [], 0
    pickle.dump(chunk, spool)
    return digest.hexdigest()


def _chunks(spool: IO[bytes]) -> Iterator[list[_Row]]:
    """The spool is this process's own unnamed file, so unpickling it is safe."""
    end = spool.tell()
    spool.seek(0)
    while spool.tell() < end:
        yield pickle.load(spool)


def _named(row: _Row, digest: str) -> _Row:
    if not row.decision.id.startswith(" "):
        return row
    return _Row(row.line, DecisionRow(digest + row.decision.id[1:], *row.decision[1:]), row.reward)


def _private_copy(job: jobs.Job, session: Session) -> tuple[int, Learner]:
    head = job.check(session)
    return head.position, Slot().catch_up(session, head)


@dataclass(slots=True)
class _Loader:
    job: jobs.Job
    learner: Learner
    position: int
    imported: int = 0
    duplicates: int = 0

    def add(self, rows: list[_Row]) -> None:
        database, key = self.job.core.database, self.job.head.key
        known = database.run(lambda s: log.find(s, key, [row.decision.id for row in rows]))
        decisions, rewards = [], []
        for line, decision, reward in rows:
            if decision.id in known:
                _require_same(line, known[decision.id], Entry(decision, reward))
                self.duplicates += 1
                continue
            known[decision.id] = Entry(decision, reward)
            decisions.append(decision)
            if reward is not None:
                rewards.append(self._learn(decision, reward))

        def stage(session: Session) -> None:
            self.job.check(session)
            log.add_decisions(session, key, decisions)
            log.add_rewards(session, key, rewards)

        database.run(stage)
        self.imported += len(decisions)

    def finish(self, start: int, session: Session, head: Head) -> dict[str, Any]:
        """The rewards that came meanwhile were learned after the file's, so they move there."""
        log.shift_rewards(session, head.key, start, head.position, self.position - start)
        log.count_decisions(session, head.key, self.imported)
        return {"position": self.position + head.position - start, "batches": head.batches + 1}

    def _learn(self, decision: DecisionRow, reward: RewardRow) -> RewardRow:
        _, _, value, defaulted, late_value, _ = reward
        if value is None or decision.state == Window.DEFERRED:
            return RewardRow(decision.id, None, value, defaulted, late_value)
        lesson = self.learner.learn(outcome_of(decision, value, defaulted))
        self.position += 1
        return RewardRow(
            decision.id, self.position, value, defaulted, late_value, lesson.contradiction
        )


def _require_same(line: int, stored: Entry, given: Entry) -> None:
    """Calling a different row a duplicate would lose it without a word."""
    value = given.reward and given.reward.value
    if stored.decision.arm != given.decision.arm:
        difference = "another arm"
    elif value is not None and value != (stored.reward and stored.reward.value):
        difference = "another reward" if stored.reward else "no reward yet"
    else:
        return
    raise Conflict(
        "decision_conflict",
        f"Line {line}: the decision {given.decision.id!r} is already known, with {difference}. "
        "Give each decision its own id, and send new rewards to /reward. Nothing was imported.",
    )
