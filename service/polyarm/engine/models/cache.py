"""Models in memory: bounded, and checked against the database before every use."""

import logging
import threading
import time
from collections import OrderedDict
from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2b
from math import inf

from polyarm.engine.models.learner import Learner
from polyarm.store import history, models
from polyarm.store.codec import decode_state, encode_standing
from polyarm.store.history import Block, Step
from polyarm.store.models import Head
from polyarm.store.revisions import Revision
from polyarm.store.session import Race, Session
from polyarm.wire.settings import ModelSettings

logger = logging.getLogger("polyarm.cache")

PAGE = 1000
_PAGE_SECONDS, _SLOW_SECONDS = 5.0, 0.1
"""A replay reads again within this time, so that a transaction around it is never idle for long.
Until it has been timed, an event is taken to be slow."""

_FIRST_BLOCK = 32
_OVERHEAD_BYTES = 16_000
_IN_USE_SECONDS, _REMEMBERED = 60, 10_000
_TOO_SMALL = "models in use do not fit in memory, so requests are slow; raise POLYARM_CACHE_MB"
_SMALL_BYTES = 2**21


@lru_cache(maxsize=1024)
def parse_settings(stored: str) -> ModelSettings:
    return ModelSettings.model_validate_json(stored)


def digest_after(digest: int, steps: Iterable[Step]) -> int:
    """A model's `history`, once it has learned these."""
    for step in steps:
        if isinstance(step, Block):
            rewards = [(e.decision.id, (e.reward and e.reward.value) or 0.0) for e in step.rewarded]
            times = sum(waiter.created_at for waiter in step.counted + step.closed)
            facts = f"{step.mark.value or 0.0} {step.mark.end[:]} {times} {rewards}"
        elif isinstance(step, Revision):
            facts = f"{step.entry.decision.id} {encode_standing(step.after).decode()}"
        else:
            made, value = step.entry.decision, step.value or 0.0  # SQLite stores -0.0 as 0.0
            facts = f"{made.created_at} {made.id} {made.arm} {value}"
        digest = int.from_bytes(blake2b(f"{digest} {facts}".encode(), digest_size=7).digest())
    return digest


class Copy:
    """One model's learner. Hold `mutex` to use it, and from changing it until the commit."""

    def __init__(self) -> None:
        self.mutex = threading.Lock()
        self.learner: Learner | None = None
        self.identity = (0, 0)  # the model's key and generation
        self.position = self.history = 0
        self.seconds_each = 0.0  # for a position of the log, of late
        self.block_size = _FIRST_BLOCK
        self.state_bytes = 0
        self.charged, self.used_at = 0, 0.0

    @property
    def is_small(self) -> bool:
        """Such a model has no work that takes long."""
        return self.state_bytes < _SMALL_BYTES

    def seconds_behind(self, head: Head) -> float:
        """About how long `catch_up` would take."""
        each = self.seconds_each or _SLOW_SECONDS
        return (head.position - self.position) * each if self.leads_to(head) else inf

    def catch_up(self, session: Session, head: Head) -> Learner:
        """The snapshot, unless this copy is as new, and then what was learned after it.

        A copy that then has another history than the database's has learned what a failover or a
        restore undid, and is thrown away.
        """
        learner, usable, self.learner = self.learner, self.leads_to(head), None
        if learner is not None and usable:
            learner.follow(parse_settings(head.settings))
            self._replay(session, head, learner)
        if learner is None or not usable or self.history != head.history:
            learner = self._load(session, head)
            self._replay(session, head, learner)
        self.learner, self.history = learner, head.history
        return learner

    def hold(self, learner: Learner, position: int, history: int) -> None:
        self.learner, self.position, self.history = learner, position, history

    def leads_to(self, head: Head) -> bool:
        current = self.learner is not None and self.identity == (head.key, head.generation)
        return current and head.snapshot_position <= self.position <= head.position

    def _replay(self, session: Session, head: Head, learner: Learner) -> None:
        while self.position < head.position:
            limit = min(1 + int(_PAGE_SECONDS / (self.seconds_each or _SLOW_SECONDS)), PAGE)
            steps = history.steps(session, head.key, self.position, head.position, limit)
            ends = [self.position, *(step.position for step in steps)]
            follow = all(step.first == end + 1 for step, end in zip(steps, ends, strict=False))
            if not (steps and follow and all(s.is_whole for s in steps if isinstance(s, Block))):
                raise Race  # the log was trimmed or renumbered after `head` was read
            started = time.perf_counter()
            learner.replay(steps)
            self.seconds_each = (time.perf_counter() - started) / (ends[-1] - ends[0])
            self.position, self.history = ends[-1], digest_after(self.history, steps)

    def _load(self, session: Session, head: Head) -> Learner:
        found = models.snapshot(session, head.key)
        if found is None or found[0] != head.generation or found[1] > head.position:
            raise Race
        _, self.position, state = found
        learner = Learner(parse_settings(head.settings))
        learner.restore(decode_state(state))
        self.identity, self.state_bytes = (head.key, head.generation), len(state)
        return learner


class Cache:
    """The least recently used models go first. A copy in use stays valid for whoever holds it.

    Each model that is needed again soon after it went raises the limit, up to `may_grow_to`.
    """

    def __init__(self, max_bytes: int, may_grow_to: int = 0) -> None:
        self._max_bytes, self._most = max_bytes, max(max_bytes, may_grow_to)
        self._gone: OrderedDict[str, float] = OrderedDict()
        self._copies: OrderedDict[str, Copy] = OrderedDict()
        self._guard = threading.Lock()
        self.bytes, self._warned_at = 0, -inf

    def __len__(self) -> int:
        return len(self._copies)

    def of(self, name: str) -> Copy:
        with self._guard:
            copy = self._copies.get(name) or self._copies.setdefault(name, Copy())
            self._copies.move_to_end(name)
            return copy

    def held(self, name: str) -> Copy | None:
        """Its copy, if it has one."""
        return self._copies.get(name)

    def settle(self, name: str, copy: Copy) -> bool:
        """Account for a copy after its use, and say if that changed anything. An empty one goes."""
        size = 2 * copy.state_bytes + _OVERHEAD_BYTES if copy.learner else 0
        with self._guard:
            if self._copies.get(name) is not copy:
                return False
            self._copies.move_to_end(name)
            growth, copy.charged = size - copy.charged, size
            self.bytes, copy.used_at = self.bytes + growth, time.monotonic()
            if self._gone and self._gone.pop(name, -inf) > copy.used_at - _IN_USE_SECONDS:
                self._max_bytes = min(self._max_bytes + size, self._most)
            if not size:
                del self._copies[name]
            while self.bytes > self._max_bytes and len(self._copies) > 1:
                self._evict(copy.used_at)
            return growth != 0

    def _evict(self, now: float) -> None:
        name, oldest = self._copies.popitem(last=False)
        self.bytes -= oldest.charged
        if self._max_bytes < self._most:
            self._gone[name] = oldest.used_at
            if len(self._gone) > _REMEMBERED:
                self._gone.popitem(last=False)
        elif self._warned_at < now - _IN_USE_SECONDS < oldest.used_at:
            self._warned_at = now
            logger.warning(_TOO_SMALL, extra={"fields": {"models_in_memory": len(self._copies)}})

    def forget(self, name: str) -> None:
        with self._guard:
            if copy := self._copies.pop(name, None):
                self.bytes -= copy.charged
