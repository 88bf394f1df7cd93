"""Checks every row of a file before any is written, and keeps them on disk meanwhile."""

import pickle
from collections.abc import Iterator, Sequence
from hashlib import blake2b
from typing import IO, Any

import orjson

from polyarm.engine.jobs.weighing import Weigher
from polyarm.engine.models.offers import make_offer
from polyarm.errors import Invalid
from polyarm.logfiles.decoding import bad_line
from polyarm.logfiles.records import Record
from polyarm.metrics import Reports, Standing
from polyarm.store.codec import encode_offer
from polyarm.store.imports import Imported
from polyarm.store.log import DecisionRow, Entry, RewardRow
from polyarm.store.tables import Window
from polyarm.wire.fields import MAX_METRICS

Line = tuple[int, Entry]
"""A line number, and what that line adds to the log."""

_CHUNK_ROWS, _CHUNK_BYTES = 300, 2**20
"""For one transaction. On SQLite, every other writer waits for it."""

_BLOCK = 2**20
_BEFORE_ALL_LIVE = -(2**62)
_CLOCK_SKEW = 86_400_000_000
_WINDOWS = {"open": Window.OPEN, "expired": Window.OPEN, "deferred": Window.DEFERRED}

_DISTINCTIVE = 100
"""Two files with no times or ids may well begin with fewer rows alike."""


def identify(file: IO[bytes], earlier: Sequence[Imported]) -> tuple[int, str, Imported | None]:
    """The file's size and digest, and the longest earlier file that it begins with."""
    size, digest, found = file.seek(0, 2), blake2b(digest_size=16), None
    file.seek(0)

    def read_to(end: int) -> str:
        while block := file.read(min(_BLOCK, end - file.tell())):
            digest.update(block)
        return digest.hexdigest()

    for known in sorted(earlier, key=lambda known: known.size):
        if known.size <= size and read_to(known.size) == known.content:
            file.seek(max(known.size - 4, 0))
            around = file.read(8).replace(b"\0", b"")
            file.seek(known.size)
            if known.size == size or b"\n" in around or b"\r" in around:
                found = known
    return size, read_to(size), found


class Spool:
    """A row with no id gets one from its content, so that saving the file anew adds nothing.

    With a time, the id depends on the rows up to it. With none, two files may well begin alike, so
    it depends on the whole file. Rows with no time all get the same one, since their order need
    not be that of their decisions.
    """

    def __init__(self, disk: IO[bytes], dimension: int | None, batch: int, now: int) -> None:
        self._disk, self._dimension, self._batch, self._now = disk, dimension, batch, now
        self._digest, self._weigher = blake2b(digest_size=10), Weigher()
        self.rows = self.decisions = 0
        self.metrics: dict[str, float] = {}
        self.known = 0  # the decisions that came with an earlier file
        self.read_otherwise = False  # whether that was with other options

    @property
    def reading(self) -> str:
        return self._digest.hexdigest()

    def fill(self, records: Iterator[Record], earlier: Imported | None, is_same: bool) -> None:
        """The rows of the `earlier` file are checked and counted, but not kept."""
        chunk: list[tuple[Any, ...]] = []
        size = 0
        for record in records:
            row, offer_bytes = self._row(record)
            if (
                earlier
                and self.rows == 1
                and not (is_same or record.created_at or record.decision_id)
            ):
                earlier = earlier if earlier.rows >= _DISTINCTIVE else None
            if earlier and (is_same or self.rows <= earlier.rows):
                self.known += record.stands_for
                self.read_otherwise = self.reading != earlier.reading
                continue
            self._weigher.note(record.arm, record.probability, record.epsilon, record.stands_for)
            chunk.append(row)
            size += offer_bytes
            if len(chunk) == _CHUNK_ROWS or size > _CHUNK_BYTES:
                pickle.dump(chunk, self._disk)
                chunk, size = [], 0
        pickle.dump(chunk, self._disk)

    def chunks(self) -> Iterator[list[Line]]:
        """The disk is this process's own unnamed file, so unpickling it is safe."""
        end, whole = self._disk.tell(), self.reading
        self._disk.seek(0)
        while self._disk.tell() < end:
            lines = []
            for line, given, decision, reward in pickle.load(self._disk):
                key = whole + given[1:] if given[0] == " " else given
                weighed = self._weigher.weigh(DecisionRow(key, *decision))
                lines.append((line, Entry(weighed, reward and RewardRow(key, *reward))))
            yield lines

    def _row(self, record: Record) -> tuple[tuple[Any, ...], int]:
        """The row, as plain tuples, which are far quicker to save; and the size of its offer."""
        try:
            offer = make_offer(record.arms, record.features, record.context, self._dimension)
        except Invalid as error:
            raise bad_line(record.line, error.detail) from None
        made, data, count = record.created_at, encode_offer(offer), record.stands_for
        if made is not None and made > self._now + _CLOCK_SKEW:
            raise bad_line(record.line, "created_at is in the future.")
        facts: list[Any] = [record.arm, record.reward, record.probability, made]
        facts += [count] * (count > 1)
        facts += [record.unit] * (record.unit is not None)
        facts += [sorted(record.metrics.items())] * bool(record.metrics)
        self._digest.update(data + orjson.dumps(facts))
        # No id that a caller gives can begin with a space.
        made_up = f" {self.rows:08x}" if made is None else f"{made // 1000:012x}{self.reading}"
        self.rows += 1
        self.decisions += count
        waiting = _WINDOWS.get(record.status) if record.late_reward is None else None
        state = int(Window.CLOSED if waiting is None else waiting)
        ranking = orjson.dumps(record.ranking) if record.ranking else None
        chosen = record.arm, record.probability, record.epsilon, record.all_arms, ranking, data
        time = self._now if made is None else made
        decision = DecisionRow(
            "", time, self._batch, state, *chosen, due=0, stands_for=count, **_marks(record, time)
        )[1:]
        reward: tuple[Any, ...] | None = None
        if record.reward is not None or record.late_reward is not None:
            reward = None, record.reward, record.status == "defaulted", record.late_reward
        if record.metrics or record.late_metrics:
            reward = self._with_metrics(record)[1:]
        return (record.line, record.decision_id or made_up, decision, reward), len(data)

    def _with_metrics(self, record: Record) -> RewardRow:
        row = RewardRow("", None, record.reward, record.status == "defaulted", record.late_reward)
        _, plain, late = row.reports
        standing, late = Standing({**record.metrics, **plain.metrics}), record.late_metrics or late
        if len(self.metrics) <= MAX_METRICS + 1:  # one too many is enough to refuse the file
            self.metrics |= {**standing.metrics, **late}
        return row.with_reports(Reports(standing, standing, late))


def _marks(record: Record, time: int) -> dict[str, Any]:
    return {
        "unit": record.unit,
        "turn": None if record.unit is None else _BEFORE_ALL_LIVE + time,
        "holdout": record.holdout or None,
        "squares": record.squares,
        "slot": record.slot,
        "slots": orjson.dumps(record.slots).decode() if record.slots else None,
    }
