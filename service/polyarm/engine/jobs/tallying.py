"""Keeps a model's ledger up with its log, so that reading the results scans only the log's end.

No select or reward does any of this. Upkeep does it now and then, a reader does the rest, and an
import adds its own rows.
"""

import secrets
import zlib
from collections.abc import Callable
from contextlib import suppress

from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import PAGE, parse_settings
from polyarm.engine.models.outcomes import Aim
from polyarm.engine.reports import decisions
from polyarm.engine.reports.book import Book
from polyarm.errors import Unavailable
from polyarm.results import upgrade
from polyarm.store import history, log, models, revisions, tallies, trimming
from polyarm.store.codec import decode_state, encode_state
from polyarm.store.log import Entry
from polyarm.store.marks import EVERY
from polyarm.store.models import Head
from polyarm.store.session import Race, Session
from polyarm.store.tallies import Tally
from polyarm.times import micros

_LAG = 5000
"""The decisions or rewards that make upkeep tally a model."""

_WORTH_SAVING, _SAVE_EVERY = 1000, 200_000
_TIME_TO_REDO = 3600 * 10**6
"""An earlier release's ledger is made anew if the log will stay whole for so long."""


class Tallier:
    """A private copy of the stored ledger, which follows the log up to `head`.

    `tally` says how far the ledger's last whole chunk goes. Only that much is saved, so the ledger
    is the same whenever it is read.
    """

    def __init__(self, core: Core, name: str) -> None:
        def read(session: Session) -> tuple[Head, Tally | None, int]:
            head = core.head(session, name)
            stored, (oldest, _) = tallies.read(session, head.key), trimming.times(session, head.key)
            later = core.head(session, name)  # not behind a ledger that was saved meanwhile
            if (later.key, later.batches) != (head.key, head.batches):
                raise Race
            return later, stored, oldest

        self._core, (self.head, stored, oldest) = core, core.database.run(read)
        settings = parse_settings(self.head.settings)
        retention = settings.retention_seconds
        self._trims_in = oldest + micros(retention) - core.clock.now() if retention else EVERY
        self._stored, self._unsaved = stored and stored.version, 0
        self.book = Book(Aim(settings))
        self.tally = Tally(batches=self.head.batches, position=self.head.position)
        if stored is not None:
            state = decode_state(zlib.decompress(stored.state))
            stays = not upgrade.is_old(state) or self.head.trimmed or self._trims_in < _TIME_TO_REDO
            if stays and self.book.fits(state):
                self.book.restore(state)
                self.tally = stored._replace(state=b"")
        self._read = self.tally

    def catch_up(
        self, between: Callable[[], None], upto: Head | None = None, at_least: int = _WORTH_SAVING
    ) -> None:
        """`between` is called after each page, and may raise.

        `upto` is a later head than its own. It is saved if it has `at_least` so much that is new.
        """
        self.head = upto or self.head
        try:
            self._follow_rewards(between)
            self._follow_decisions(between)
        except Unavailable:
            if self._unsaved >= _WORTH_SAVING:
                self.save()
            raise
        if upto or (self._trims_in <= 0 and not at_least):  # an import, or retention, is waiting
            self._end_chunk()
        if self._unsaved >= at_least:
            self.save()

    def with_import(self, position: int) -> Tally:
        """To be stored along with an import, each of whose decisions it was given.

        The rewards that came meanwhile move to after `position`.
        """
        self.book.flush()
        return self._packed()._replace(position=position)

    def finish(self, between: Callable[[], None]) -> Book:
        """With its last chunk too, so it must not be saved any more."""
        self.catch_up(between)
        self.book.flush()
        return self.book

    def save(self) -> bool:
        """It loses to another that was saved meanwhile, which is as good."""
        tally = self._packed()

        def work(session: Session) -> bool:
            if self._stored is not None:
                return tallies.save(session, self.head.key, tally, self._stored)
            if tallies.read(session, self.head.key) or not models.continues(session, self.head):
                return False
            tallies.create(session, self.head.key, tally)
            return True

        self._unsaved = 0
        with suppress(Unavailable):  # a database that is read-only still has results
            if self._core.database.run(work):
                self._stored = tally.version
                return True
        return False

    def _packed(self) -> Tally:
        state = zlib.compress(encode_state(self.book.state()), 1)
        return self.tally._replace(version=secrets.randbits(62), state=state)

    def _end_chunk(self) -> None:
        self.book.flush()
        self.tally = self._read

    def _follow_rewards(self, between: Callable[[], None]) -> None:
        head = self.head
        while (tally := self.tally).position < head.position:
            read = decisions.checked(head, history.untallied, head.key, tally, head.position, PAGE)
            entries, revised, end = self._core.database.run(read)
            self.book.note_rewards(entries, revised, end)
            self._read = self.tally = tally._replace(position=end)
            self._unsaved += len(entries) + len(revised)
            between()

    def _follow_decisions(self, between: Callable[[], None]) -> None:
        head, run = self.head, self._core.database.run
        while (read := self._read).reached_at < EVERY:
            which = head, (read.reached_at, read.reached_id), read.batches, PAGE
            if not self._take(run(decisions.checked(head, log.unnumbered, *which)), between):
                self._read = read._replace(reached_at=EVERY, reached_id="")
                self._end_chunk()
        while self._take(
            run(decisions.checked(head, log.numbered, head, self._read.serial, PAGE)), between
        ):
            pass
        self._read = self._read._replace(serial=max(head.latest, self._read.serial))

    def _take(self, entries: list[Entry], between: Callable[[], None]) -> bool:
        upto = self._read.position
        if any(entry.reward and entry.reward.metrics for entry in entries):
            entries = self._core.database.run(
                lambda session: revisions.as_of(session, self.head.key, entries, upto)
            )
        for entry in entries:
            self.book.note(entry, upto)
            if self.book.main.is_between_chunks or entry is entries[-1]:
                self._read = _past(self._read, entry)
            if self.book.main.is_between_chunks:
                self.tally = self._read
        self._unsaved += len(entries)
        if self._unsaved >= _SAVE_EVERY:
            self.save()
        between()
        return bool(entries)


def _past(tally: Tally, entry: Entry) -> Tally:
    decision = entry.decision
    if decision.serial is None:
        return tally._replace(reached_at=decision.created_at, reached_id=decision.id)
    return tally._replace(serial=decision.serial)


def lagging(core: Core) -> list[str]:
    return core.database.run(lambda session: tallies.lagging(session, _LAG))


def tally(core: Core, name: str) -> Head:
    """While there is traffic, this takes only a share of the time."""
    tallier, pace = Tallier(core, name), core.precedence.sparingly(core.stopping)

    def between() -> None:
        pace()
        core.require_running()

    tallier.catch_up(between, at_least=0)
    return tallier.head
