"""Keeps a model's ledger up with its log, so that reading the results scans only the log's end.

No select or reward does any of this. Upkeep does it now and then, a reader does the rest, and an
import adds its own rows.
"""

import secrets
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress

from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import PAGE
from polyarm.engine.models.learner import spread_of
from polyarm.engine.reports import decisions
from polyarm.errors import Unavailable
from polyarm.results.ledger import Ledger
from polyarm.results.sums import Seen
from polyarm.store import history, models, tallies
from polyarm.store.codec import decode_offer, decode_state, encode_state
from polyarm.store.log import Entry
from polyarm.store.models import Head
from polyarm.store.session import Race, Session
from polyarm.store.tables import Window
from polyarm.store.tallies import Tally

_LAG = 5000
"""The decisions or rewards that make upkeep tally a model."""

_SETTLING = 3_000_000
"""Microseconds. A younger decision may still be committed behind one that is already there."""

_WORTH_SAVING, _SAVE_EVERY = 1000, 200_000
_MOST_MISSED = 0.001
"""The share of decisions that may have been committed later than that, before it starts afresh."""


class Tallier:
    """A private copy of the stored ledger, which follows the log up to `head`."""

    def __init__(self, core: Core, name: str) -> None:
        def read(session: Session) -> tuple[Head, int, Tally | None]:
            head = core.head(session, name)
            total, stored = tallies.decisions(session, head.key), tallies.read(session, head.key)
            later = core.head(session, name)  # not behind a ledger that was saved meanwhile
            if (later.key, later.batches) != (head.key, head.batches):
                raise Race
            return later, total, stored

        self._core, (self.head, self._total, stored) = core, core.database.run(read)
        self._now = core.clock.now()
        self._stored, self._unsaved = stored and stored.version, 0
        self._start(stored)

    def catch_up(
        self, between: Callable[[], None], upto: Head | None = None, at_least: int = _WORTH_SAVING
    ) -> None:
        """Take in all that has settled. `between` is called after each page, and may raise.

        `upto` is a later head than its own. It is saved if it has `at_least` so much that is new.
        """
        self.head = upto or self.head
        try:
            self._follow(between)
        except Unavailable:
            if self._unsaved >= _WORTH_SAVING:
                self.save()
            raise
        if self._unsaved >= at_least:
            self.save()

    def with_import(self, position: int, count: int) -> Tally:
        """To be stored along with an import of so many decisions, each of which it was given.

        The rewards that came meanwhile move to after `position`.
        """
        self._now = self._core.clock.now()
        self._follow_decisions(self._core.carry_on, saves=False)
        return self._packed()._replace(position=position, seen=self.tally.seen + count)

    def finish(self, between: Callable[[], None]) -> Ledger:
        """With the youngest decisions too, so it must not be saved any more."""
        self.catch_up(between)
        seen = self.tally.seen
        for entries in self._pages(None):
            seen += sum(self.note(entry) for entry in entries)
        if self._total - seen > _MOST_MISSED * self._total and self._may_restart:
            self._start(None)
            self._unsaved = _WORTH_SAVING
            return self.finish(between)
        self.ledger.flush()
        return self.ledger

    def note(self, entry: Entry, upto: int | None = None) -> int:
        """Add a decision, with its reward if that was learned by `upto`. Return its count."""
        note_decision(self.ledger, entry, self.tally.position if upto is None else upto)
        return entry.decision.stands_for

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
        self.ledger.flush()
        state = zlib.compress(encode_state(self.ledger.state()), 1)
        return self.tally._replace(version=secrets.randbits(62), state=state)

    def _start(self, stored: Tally | None) -> None:
        self.ledger, head = Ledger(), self.head
        self._may_restart = stored is not None and not head.trimmed
        if stored is None:
            self.tally = Tally(batches=head.batches, position=head.position, seen=head.trimmed)
            return
        self.ledger.restore(decode_state(zlib.decompress(stored.state)))
        self.tally = stored._replace(state=b"")

    def _follow(self, between: Callable[[], None]) -> None:
        head = self.head
        while (tally := self.tally).position < head.position:
            reached = (tally.reached_at, tally.reached_id), tally.batches
            which = tally.position, head.position, PAGE, reached
            read = decisions.checked(head, history.learned, head.key, *which)
            entries, end = self._core.database.run(read)
            for entry in entries:
                self.ledger.note(_seen(entry, end), is_new=False)
            self.tally = tally._replace(position=end)
            self._unsaved += end - tally.position
            between()
        self._follow_decisions(between, saves=True)

    def _follow_decisions(self, between: Callable[[], None], saves: bool) -> None:
        settled = self._now - _SETTLING
        for entries in self._pages(settled):
            total, last = self.tally.seen + sum(map(self.note, entries)), entries[-1].decision
            self.tally = self.tally._replace(
                reached_at=last.created_at, reached_id=last.id, seen=total
            )
            self._unsaved += len(entries)
            if saves and self._unsaved >= _SAVE_EVERY:
                self.save()
            between()
        if self.tally.reached_at < settled:
            self.tally = self.tally._replace(reached_at=settled, reached_id="")

    def _pages(self, before: int | None) -> Iterator[list[Entry]]:
        after = self.tally.reached_at, self.tally.reached_id
        return decisions.pages_between(self._core, self.head, after, before, self.tally.batches)


def lagging(core: Core) -> list[str]:
    return core.database.run(lambda session: tallies.lagging(session, _LAG))


def tally(core: Core, name: str) -> None:
    """While there is traffic, this takes only a small share of the time."""
    tallier, pace = Tallier(core, name), core.precedence.sparingly(core.stopping)

    def between() -> None:
        pace()
        core.require_running()

    tallier.catch_up(between, at_least=0)


def note_decision(ledger: Ledger, entry: Entry, upto: int) -> None:
    """One that is deferred may never have been shown."""
    if entry.decision.state != Window.DEFERRED:
        ledger.note(_seen(entry, upto))


def _seen(entry: Entry, upto: int) -> Seen:
    decision, reward, _ = entry
    offer, count = decode_offer(decision.offer), decision.stands_for
    index, value, delay = offer.arms.index(decision.arm), None, None
    if reward and reward.position is not None and reward.position <= upto:
        value, delay = (reward.value or 0.0) / count, reward.delay
    return Seen(
        decision.created_at,
        decision.arm,
        tuple(offer.arms) if decision.all_arms else None,
        offer.context,
        offer.features[index] if offer.vectors is None else offer.vectors[index].tolist(),
        decision.probability,
        value,
        delay,
        bool(decision.holdout),
        decision.batch > 0,
        decision.epsilon is None,
        count,
        0.0 if value is None else spread_of(value, count),
    )
