"""The two ways to use models: read them as they now are, or update them under their locks.

A transaction waits for one model. Or, if it is hurried, it takes any number, and leaves out those
that are in use or have much to catch up on.
"""

import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from polyarm.engine.clock import Clock
from polyarm.engine.models.cache import Cache, Copy, parse_settings
from polyarm.engine.models.update import Live, Update
from polyarm.engine.precedence import Precedence
from polyarm.errors import Busy, Unavailable, no_such_model
from polyarm.store import models
from polyarm.store.database import Database
from polyarm.store.models import Head
from polyarm.store.session import Session

T = TypeVar("T")

TURN_SECONDS = 0.25
"""About the longest that one transaction computes. The last item in it may run over."""

_MOMENT_SECONDS = 0.02
"""The longest that one model may keep others waiting."""


class Locked(Busy):
    """Another replica has the model, and this was not the moment to wait for it."""


class Observer:
    """Told of what happens, for metrics. Decisions and rewards are told once committed."""

    def decided(self, count: int) -> None: ...

    def learned(self, rewards: int, defaults: int, contradictions: int) -> None: ...

    def cached(self, count: int, size: int) -> None: ...

    def fell_back(self) -> None: ...


@dataclass(slots=True)
class Core:
    database: Database
    cache: Cache
    observer: Observer = field(default_factory=Observer)
    clock: Clock = field(default_factory=Clock)
    stopping: threading.Event = field(default_factory=threading.Event)
    precedence: Precedence = field(default_factory=Precedence)
    behind: set[str] = field(default_factory=set)
    """The models whose learning lags, as upkeep last found."""

    most_waiting: int = 1
    waiting: set[str] = field(default_factory=set)
    """The models whose locks are waited for. Each wait takes a thread and a connection."""

    def head(self, session: Session, name: str) -> Head:
        """The model's row. Reading it also sets the clock."""
        head = models.head(session, name)
        if head is None:
            raise no_such_model(name)
        self.clock.follow(head.now)
        return head

    def heads(self, session: Session, names: Collection[str]) -> dict[str, Head]:
        """The same for those that exist."""
        if len(names) == 1:
            return {name: self.head(session, name) for name in names}
        return self._following(models.heads(session, names))

    def now(self, session: Session) -> int:
        self.clock.follow(models.now(session))
        return self.clock.now()

    def require_running(self) -> None:
        if self.stopping.is_set():
            raise Unavailable("stopping", "The server is stopping, and nothing changed. Try again.")

    def carry_on(self) -> None:
        """A long job calls this between its steps, while it holds no lock."""
        self.precedence.give_way()
        self.require_running()

    def read(self, session: Session, name: str, head: Head, take: Callable[[Live], T]) -> T:
        """Give `take` the model with all that `head` had learned. It must not change it."""
        copy = self._claim(name)
        try:
            if not copy.leads_to(head):  # a reward may have come between `head` and the mutex
                head = self.head(session, name)
            return take(Live(head, parse_settings(head.settings), copy.catch_up(session, head)))
        finally:
            self._let_go(name, copy)

    def read_if_free(
        self, session: Session, name: str, head: Head, take: Callable[[Live], None]
    ) -> None:
        if copy := self._claim_at_once(name, time.monotonic()):
            try:
                if copy.seconds_behind(head) <= _MOMENT_SECONDS:
                    take(Live(head, parse_settings(head.settings), copy.catch_up(session, head)))
            finally:
                self._let_go(name, copy)

    def look(self, name: str, take: Callable[[Live], T]) -> T:
        """One reading, in a session of its own."""
        return self.database.run(lambda s: self.read(s, name, self.head(s, name), take))

    @contextmanager
    def updating(
        self, session: Session, names: Collection[str], hurried: bool = False, patience: float = -1
    ) -> Iterator[dict[str, Update]]:
        """Commits on leaving. If anything fails, the copies in memory are thrown away.

        With `patience`, it is refused if this worker has been using the model for that long, or if
        another has its lock.
        """
        copies: dict[str, Copy] = {}
        try:
            if hurried:
                heads = self._lock_free(session, names, copies)
            else:
                (name,) = names
                heads = {name: self._lock(session, name, copies, patience)}
            updates = {}
            for name, head in heads.items():
                learner, copies[name].learner = copies[name].catch_up(session, head), None
                limits = time.monotonic() + TURN_SECONDS, copies[name].block_size
                updates[name] = Update(head, parse_settings(head.settings), learner, *limits)
            yield updates
            for name, update in updates.items():
                copies[name].state_bytes = update.write(session, copies[name].state_bytes)
            session.commit()
            news = [sum(counts) for counts in zip(*map(Update.news, updates.values()), strict=True)]
            for name, update in updates.items():
                copies[name].hold(update.learner, update.position, update.history)
                copies[name].block_size = update.block_size
        finally:
            for name, copy in copies.items():
                self._let_go(name, copy)
        if news:
            self.observer.learned(*news)

    def _lock_free(
        self, session: Session, names: Collection[str], copies: dict[str, Copy]
    ) -> dict[str, Head]:
        """The copies whose mutexes are held go into `copies`."""
        started = time.monotonic()
        for name in names:
            if copy := self._claim_at_once(name, started):
                copies[name] = copy
        heads = self._following(models.lock_free(session, list(copies)))
        return {n: h for n, h in heads.items() if copies[n].seconds_behind(h) <= _MOMENT_SECONDS}

    def _lock(self, session: Session, name: str, copies: dict[str, Copy], patience: float) -> Head:
        """Take the copy's mutex and the model's lock, and never wait for one holding the other.

        Waiting with the lock would stall other replicas, and with the mutex this one's selects.
        """
        caught_up = False
        while True:
            copy = copies[name] = self._claim(name, patience)
            head = self._following(models.lock_free(session, [name])).get(name)
            if head is None:
                self._let_go(name, copies.pop(name))
                self._wait_for(session, name, may_wait=patience < 0)
                copy = self.cache.of(name)
                if not copy.mutex.acquire(timeout=_MOMENT_SECONDS):
                    session.close()
                    continue
                copies[name] = copy
                head = self.head(session, name)
            if caught_up or copy.seconds_behind(head) < TURN_SECONDS:
                return head
            session.rollback()
            copy.catch_up(session, head)
            self._let_go(name, copies.pop(name))
            caught_up = True

    def _wait_for(self, session: Session, name: str, may_wait: bool) -> None:
        if not may_wait or len(self.waiting) >= self.most_waiting:
            self.head(session, name)  # it may be that there is none
            raise Locked(name)
        self.waiting.add(name)
        try:
            session.lock_model(name)
        finally:
            self.waiting.discard(name)

    def _claim(self, name: str, patience: float = -1) -> Copy:
        copy = self.cache.of(name)
        if not copy.mutex.acquire(timeout=patience):
            raise Busy(name)
        return copy

    def _claim_at_once(self, name: str, since: float) -> Copy | None:
        copy, left = self.cache.held(name), since + _MOMENT_SECONDS - time.monotonic()
        return copy if copy and copy.mutex.acquire(timeout=max(left, 0)) else None

    def _let_go(self, name: str, copy: Copy) -> None:
        has_changed = self.cache.settle(name, copy)
        copy.mutex.release()
        if has_changed:
            self.observer.cached(len(self.cache), self.cache.bytes)

    def _following(self, heads: dict[str, Head]) -> dict[str, Head]:
        if heads:
            self.clock.follow(next(iter(heads.values())).now)
        return heads
