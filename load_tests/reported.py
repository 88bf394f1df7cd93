"""Plays worlds whose decisions have several outcomes through the real engine, on a SQLite file."""

import heapq
import itertools
import tempfile
from contextlib import contextmanager
from pathlib import Path

from polyarm.engine import clock
from polyarm.engine.traffic import rewarding, selecting
from polyarm.engine.traffic.deciding import Ask
from polyarm.engine.traffic.rewarding import Report
from tests.support.engine import no_deadlines, opened

_IN_MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None


class Shop:
    """One decision a second. The clock moves, and reports are sent, after each batch."""

    def __init__(self, engine):
        self.engine, self.made = engine, 0
        self._post, self._order = [], itertools.count()

    def select(self, arms, contexts):
        """Return the place of the arm that each visitor got."""
        blank = [None] * len(arms)
        asks = [Ask(str(k), arms, blank, c) for k, c in enumerate(contexts, self.made)]
        return [arms.index(a.rows[0].arm) for a in self.engine.run(selecting.select, asks)]

    def report(self, outcomes, sweep=True):
        """For each decision of the batch, its reports: each a delay in decisions, and metrics."""
        for made, reports in enumerate(outcomes, self.made):
            for delay, metrics in reports:
                heapq.heappush(self._post, (made + delay, next(self._order), made, metrics))
        self.made += len(outcomes)
        self.engine.wait(len(outcomes))
        due = []
        while self._post and self._post[0][0] < self.made:
            *_, made, metrics = heapq.heappop(self._post)
            due.append(Report(str(made), metrics, clock.ticks()))
        self.engine.run(rewarding.reward, due)
        if sweep:
            self.engine.sweep(rounds=1)


@contextmanager
def shop(**settings):
    with (
        tempfile.TemporaryDirectory(dir=_IN_MEMORY) as folder,
        opened(f"sqlite:///{folder}/shop.db") as engine,
        no_deadlines(),
    ):
        engine.create(**settings)
        yield Shop(engine)
