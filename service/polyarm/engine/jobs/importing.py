"""Adds a file of past decisions to a model, whole or not at all.

A file of any size goes in by small transactions, so that other models keep serving. Its rows carry
the next batch number and positions far past the model's, which hides them until the last commit.
"""

import io
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import orjson

from polyarm.engine.jobs.exclusive import Job, exclusive, interrupted
from polyarm.engine.jobs.spooling import Line, Spool, identify
from polyarm.engine.jobs.tallying import Tallier
from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import Copy, parse_settings
from polyarm.engine.models.learner import Learner, presumes
from polyarm.engine.reports import decisions
from polyarm.engine.traffic.combining import with_names
from polyarm.errors import Conflict
from polyarm.logfiles.packing import unpacked
from polyarm.logfiles.reading import Findings, read_records
from polyarm.logfiles.records import Record
from polyarm.metrics import Metrics
from polyarm.store import history, imports, log, tallies
from polyarm.store.imports import Imported
from polyarm.store.log import Entry, Presumption
from polyarm.store.models import Head
from polyarm.store.session import Session
from polyarm.store.tables import Window
from polyarm.store.tallies import Tally
from polyarm.times import moment
from polyarm.wire.answers import ImportedRow, ImportResult
from polyarm.wire.requests import ImportOptions
from polyarm.wire.settings import ModelSettings

_ROOM_FOR_LIVE_REWARDS = 2**32
_SHOWN_ROWS = 5
_START_AGAIN = (
    "To read it in another way, start again: import it into a new model, or delete this one first."
)


def import_file(
    core: Core, name: str, upload: IO[bytes], options: ImportOptions, limit: int
) -> ImportResult:
    """`limit` is the most bytes that the file may unpack to."""
    findings, shown = Findings(), list[ImportedRow]()
    with ExitStack() as stack:
        job = None if options.dry_run else stack.enter_context(exclusive(core, name))
        head = job.head if job else decisions.head_of(core, name)
        file = _watched(stack.enter_context(unpacked(_watched(upload, core), limit)), core)
        size, content, earlier = identify(
            file, core.database.run(partial(imports.earlier, key=head.key))
        )
        dimension = parse_settings(head.settings).dimension
        disk = stack.enter_context(tempfile.TemporaryFile())
        spool = Spool(disk, dimension, head.batches + 1, now := core.clock.now())
        records = _showing(read_records(file, options, dimension, findings), shown)
        spool.fill(records, earlier, is_same=earlier is not None and earlier.size == size)
        _with_metrics(head, spool.metrics)
        loader = None
        if job and spool.decisions > spool.known:
            tallier = Tallier(core, name)
            start, learner = core.database.run(partial(_private_copy, job))
            tallier.catch_up(core.carry_on, upto=job.head)
            settings = parse_settings(job.head.settings)
            loader = _Loader(job, settings, learner, tallier, now, start + _ROOM_FOR_LIVE_REWARDS)
            loader.load(spool.chunks())
            if loader.imported:
                record = Imported(head.batches + 1, size, content, spool.rows, spool.reading)
                tally = tallier.with_import(loader.position)
                job.swap_in(
                    learner, start, partial(loader.finish, start, record, tally, spool.metrics)
                )
    duplicates = spool.known + (loader.duplicates if loader else 0)
    if duplicates:
        which = (
            "This file is"
            if duplicates == spool.decisions
            else f"{duplicates} of its decisions are"
        )
        otherwise = spool.read_otherwise or (loader and loader.read_otherwise)
        stands = f", as read at the time. That stands. {_START_AGAIN}" if otherwise else "."
        findings.notes.insert(0, f"{which} already in the model{stands}")
    return ImportResult(
        imported=loader.imported if loader else 0,
        duplicates=duplicates,
        notes=findings.notes,
        dry_run=options.dry_run,
        read=spool.decisions,
        columns=findings.columns,
        rows=shown if options.dry_run else [],
    )


class _Watched(io.RawIOBase):
    """Asks before each read whether to go on, so no pass over a file delays a request or a stop."""

    def __init__(self, file: IO[bytes], check: Callable[[], None]) -> None:
        self._file, self._check = file, check

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        self._check()
        block = self._file.read(len(buffer))
        buffer[: len(block)] = block
        return len(block)


def _watched(file: IO[bytes], core: Core) -> IO[bytes]:
    return io.BufferedReader(_Watched(file, core.carry_on), 2**13)


def _showing(records: Iterator[Record], shown: list[ImportedRow]) -> Iterator[Record]:
    for record in records:
        if len(shown) < _SHOWN_ROWS:
            row = ImportedRow(
                line=record.line,
                arm=record.arm,
                reward=record.reward,
                count=record.stands_for,
                probability=record.probability,
                decision_id=record.decision_id,
                created_at=None if record.created_at is None else moment(record.created_at),
                context=record.context,
                features=record.features[record.arms.index(record.arm)] or {},
                arms=record.arms if record.all_arms else None,
                unit=record.unit,
                holdout=record.holdout,
                metrics=record.metrics,
            )
            shown.append(row)
        yield record


def _private_copy(job: Job, session: Session) -> tuple[int, Learner]:
    """The job goes on from the model as it is now, after the file was checked."""
    job.head = job.check(session)
    return job.head.position, Copy().catch_up(session, job.head)


@dataclass(slots=True)
class _Loader:
    job: Job
    settings: ModelSettings
    learner: Learner
    tallier: Tallier
    now: int
    position: int
    imported: int = 0
    duplicates: int = 0
    rows: int = 0
    read_otherwise: bool = False

    def load(self, chunks: Iterator[list[Line]]) -> None:
        """One chunk is written while the next is learned."""
        database = self.job.core.database
        unwritten: dict[str, Entry] = {}
        with ThreadPoolExecutor(1) as writer:
            writing = writer.submit(lambda: None)
            for rows in chunks:
                ids = [entry.decision.id for _, entry in rows]
                known = database.run(partial(self._stored, ids)) | unwritten
                unwritten = self._absorb(rows, known)
                writing.result()
                writing = writer.submit(database.run, partial(self._stage, unwritten))
            writing.result()

    def _stored(self, ids: list[str], session: Session) -> dict[str, Entry]:
        found = log.find(session, self.job.head.key, ids)
        return dict(
            zip(found, log.with_defaults(session, self.job.head, [*found.values()]), strict=True)
        )

    def _absorb(self, rows: list[Line], known: dict[str, Entry]) -> dict[str, Entry]:
        new = {}
        for line, entry in rows:
            self.job.core.carry_on()
            decision = entry.decision
            if stored := known.get(decision.id):
                _require_same(line, stored, entry)
                self.duplicates += decision.stands_for
                self.read_otherwise |= self._differs(stored, entry)
            else:
                known[decision.id] = new[decision.id] = self._learn(entry)
                self.imported += decision.stands_for
                # Rows with no time keep their order there, which shows when an arm was added. One
                # that waits cannot, since its reward will look for it at its own time.
                is_ordered = decision.created_at == self.now and decision.state == Window.CLOSED
                later = (self.rows + len(new) - 1) * is_ordered
                self.tallier.book.note(new[decision.id], self.position, later)
        self.rows += len(new)
        return new

    def _differs(self, stored: Entry, given: Entry) -> bool:
        """Whether an earlier import read the same decision in another way."""
        if self.read_otherwise or not stored.decision.batch:
            return False
        if not stored.decision.offer:
            stored = self.job.core.database.run(lambda s: log.whole(s, self.job.head.key, stored))
        old, new = stored.decision, given.decision
        return (old.probability, old.offer) != (new.probability, new.offer)

    def _stage(self, new: dict[str, Entry], session: Session) -> None:
        key = self.job.check(session).key
        log.add_decisions(session, key, [entry.decision for entry in new.values()])
        log.add_rewards(session, key, [entry.reward for entry in new.values() if entry.reward])
        log.add_presumptions(session, key, {i: e.presumed for i, e in new.items() if e.presumed})

    def finish(
        self,
        start: int,
        file: Imported,
        tally: Tally,
        metrics: Metrics,
        session: Session,
        head: Head,
    ) -> dict[str, Any]:
        """The rewards that came meanwhile were learned after the file's, so they move there."""
        if log.count_staged(session, head) != self.rows:
            raise interrupted()  # the database went back in time
        imports.add(session, head.key, file)
        tallies.replace(session, head.key, tally)
        history.shift_positions(session, head.key, start, head.position, self.position - start)
        counts = {"batches": head.batches + 1, "unnumbered": head.unnumbered + self.imported}
        more = {"metrics": _with_metrics(head, metrics), "review_at": 0}
        return {"position": self.position + head.position - start, **counts, **more}

    def _learn(self, entry: Entry) -> Entry:
        """The entry with the position at which it was learned, if it was."""
        decision, reward, _ = entry
        default = self.settings.default_reward
        if decision.state == Window.OPEN and default is not None and presumes(self.settings):
            self.position += 1
            self.learner.presume(decision, default)
            return Entry(decision._replace(due=None), None, Presumption(self.position, default))
        if reward is None or reward.value is None or decision.state == Window.DEFERRED:
            return entry
        self.position += 1
        lesson = self.learner.reward(entry)
        return Entry(decision, reward._replace(position=self.position, contradiction=lesson[1]))


def _with_metrics(head: Head, metrics: Metrics) -> str:
    return orjson.dumps(with_names(orjson.loads(head.metrics), metrics)).decode()


def _require_same(line: int, stored: Entry, given: Entry) -> None:
    """Calling a different row a duplicate would lose it without a word."""
    value = given.reward and given.reward.value
    old, new = (e.reward.reports.now.metrics if e.reward else {} for e in (stored, given))
    if stored.decision.arm != given.decision.arm:
        difference = "another arm"
    elif stored.decision.stands_for != given.decision.stands_for:
        difference = "another count"
    elif value is not None and not stored.reward:
        difference = "no reward yet"
    elif old and new:
        others = [name for name, amount in new.items() if old.get(name) != amount]
        if not others:
            return
        difference = f"another {others[0]}"
    elif value is not None and stored.reward and value != stored.reward.value:
        difference = "another reward"
    else:
        return
    raise Conflict(
        "decision_conflict",
        f"Line {line}: the decision {given.decision.id!r} is already known, with {difference}. "
        "Give each decision its own id, and send new rewards to /reward. Nothing was imported.",
    )
