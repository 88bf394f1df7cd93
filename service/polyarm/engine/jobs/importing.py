"""Adds a file of past decisions to a model, whole or not at all.

A file of any size goes in by small transactions, so that other models keep serving. Its rows carry
the next batch number and positions far past the model's, which hides them until the last commit.
"""

import pickle
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b
from typing import IO, Any

import orjson

from polyarm.engine.jobs.exclusive import Job, exclusive
from polyarm.engine.jobs.weighing import Weigher
from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import PAGE, Slot, parse_settings
from polyarm.engine.models.learner import Learner, outcome_of, presumes
from polyarm.engine.models.offers import make_offer
from polyarm.errors import Conflict, Invalid
from polyarm.logfiles.decoding import bad_line
from polyarm.logfiles.reading import read_records
from polyarm.logfiles.records import Record
from polyarm.store import log
from polyarm.store.codec import encode_offer
from polyarm.store.log import DecisionRow, Entry, Presumption, RewardRow
from polyarm.store.models import Head
from polyarm.store.session import Session
from polyarm.store.tables import Window
from polyarm.wire.answers import ImportResult
from polyarm.wire.requests import ImportOptions

_ROOM_FOR_LIVE_REWARDS = 2**32
_CHUNK_BYTES = 4 * 2**20
_CLOCK_SKEW = 86_400_000_000
_WINDOWS = {"open": Window.OPEN, "expired": Window.OPEN, "deferred": Window.DEFERRED}


_Row = tuple[int, Entry]
"""A line number, and what that line adds to the log."""


def import_file(core: Core, name: str, file: IO[bytes], options: ImportOptions) -> ImportResult:
    notes: list[str] = []
    with exclusive(core, name) as job, tempfile.TemporaryFile() as spool:
        dimension = parse_settings(job.head.settings).dimension
        weigher = Weigher()
        digest = _check_all(job, read_records(file, options, dimension, notes), spool, weigher)
        start, learner = core.database.run(partial(_private_copy, job))
        loader = _Loader(job, learner, start + _ROOM_FOR_LIVE_REWARDS)
        loader.load(_chunks(spool, digest, weigher))
        if loader.imported:
            job.swap_in(learner, start, partial(loader.finish, start))
    return ImportResult(imported=loader.imported, duplicates=loader.duplicates, notes=notes)


def _check_all(job: Job, records: Iterator[Record], spool: IO[bytes], weigher: Weigher) -> str:
    """Check every row before any is written, and keep them on disk. Return their digest.

    A row with no id gets one from its content, so that importing it again adds nothing. With a
    time, the id depends on the rows up to it, and a file that has since grown adds only its new
    rows. With none, two files may well begin alike, so the id depends on the whole file.

    Rows with no time all get the same one, since their order need not be that of their decisions.
    """
    dimension, batch = parse_settings(job.head.settings).dimension, job.head.batches + 1
    digest, size = blake2b(digest_size=10), 0
    chunk: list[tuple[Any, ...]] = []
    started = job.core.clock.now()
    for count, record in enumerate(records):
        try:
            offer = encode_offer(
                make_offer(record.arms, record.features, record.context, dimension)
            )
        except Invalid as error:
            raise bad_line(record.line, error.detail) from None
        made = record.created_at
        if made is not None and made > started + _CLOCK_SKEW:
            raise bad_line(record.line, "created_at is in the future.")
        digest.update(offer + orjson.dumps([record.arm, record.reward, record.probability, made]))
        # No id that a caller gives can begin with a space.
        made_up = f" {count:08x}" if made is None else f"{made // 1000:012x}{digest.hexdigest()}"
        decision_id = record.decision_id or made_up
        waiting = _WINDOWS.get(record.status) if record.late_reward is None else None
        state = int(Window.CLOSED if waiting is None else waiting)
        ranking = orjson.dumps(record.ranking) if record.ranking else None
        # The fields of DecisionRow and RewardRow. Plain tuples are several times quicker to save.
        decision = (
            started if made is None else made,
            batch,
            state,
            record.arm,
            record.probability,
            record.epsilon,
            record.all_arms,
            ranking,
            offer,
            0,
        )
        weigher.note(record.arm, record.probability, record.epsilon)
        reward = None
        if record.reward is not None or record.late_reward is not None:
            reward = None, record.reward, record.status == "defaulted", record.late_reward
        chunk.append((record.line, decision_id, decision, reward))
        size += len(offer)
        if len(chunk) == PAGE or size > _CHUNK_BYTES:
            pickle.dump(chunk, spool)
            chunk, size = [], 0
    pickle.dump(chunk, spool)
    return digest.hexdigest()


def _chunks(spool: IO[bytes], digest: str, weigher: Weigher) -> Iterator[list[_Row]]:
    """The spool is this process's own unnamed file, so unpickling it is safe."""
    end = spool.tell()
    spool.seek(0)
    while spool.tell() < end:
        rows = []
        for line, given, decision, reward in pickle.load(spool):
            key = digest + given[1:] if given[0] == " " else given
            weighed = weigher.weigh(DecisionRow(key, *decision))
            rows.append((line, Entry(weighed, reward and RewardRow(key, *reward))))
        yield rows


def _private_copy(job: Job, session: Session) -> tuple[int, Learner]:
    head = job.check(session)
    return head.position, Slot().catch_up(session, head)


@dataclass(slots=True)
class _Loader:
    job: Job
    learner: Learner
    position: int
    imported: int = 0
    duplicates: int = 0

    def load(self, chunks: Iterator[list[_Row]]) -> None:
        """One chunk is written while the next is learned."""
        database, key = self.job.core.database, self.job.head.key
        unwritten: dict[str, Entry] = {}
        with ThreadPoolExecutor(1) as writer:
            writing = writer.submit(lambda: None)
            for rows in chunks:
                ids = [entry.decision.id for _, entry in rows]
                known = database.run(partial(log.find, key=key, ids=ids)) | unwritten
                unwritten = self._absorb(rows, known)
                writing.result()
                writing = writer.submit(database.run, partial(self._stage, unwritten))
            writing.result()

    def _absorb(self, rows: list[_Row], known: dict[str, Entry]) -> dict[str, Entry]:
        new = {}
        for line, entry in rows:
            name = entry.decision.id
            if name in known:
                _require_same(line, known[name], entry)
                self.duplicates += 1
            else:
                known[name] = new[name] = self._learn(entry)
        self.imported += len(new)
        return new

    def _stage(self, new: dict[str, Entry], session: Session) -> None:
        key = self.job.check(session).key
        log.add_decisions(session, key, [entry.decision for entry in new.values()])
        log.add_rewards(session, key, [entry.reward for entry in new.values() if entry.reward])
        log.add_presumptions(session, key, {i: e.presumed for i, e in new.items() if e.presumed})

    def finish(self, start: int, session: Session, head: Head) -> dict[str, Any]:
        """The rewards that came meanwhile were learned after the file's, so they move there."""
        log.shift_positions(session, head.key, start, head.position, self.position - start)
        log.count_decisions(session, head.key, self.imported)
        return {"position": self.position + head.position - start, "batches": head.batches + 1}

    def _learn(self, entry: Entry) -> Entry:
        """The entry with the position at which it was learned, if it was."""
        decision, reward, _ = entry
        settings = parse_settings(self.job.head.settings)
        default = settings.default_reward
        if decision.state == Window.OPEN and default is not None and presumes(settings):
            self.position += 1
            self.learner.presume(outcome_of(decision, default, defaulted=True))
            return Entry(decision._replace(due=None), None, Presumption(self.position, default))
        if reward is None or reward.value is None or decision.state == Window.DEFERRED:
            return entry
        self.position += 1
        lesson = self.learner.reward(entry, reward)
        return Entry(decision, reward._replace(position=self.position, contradiction=lesson[1]))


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
