"""The engine with no server around it, so that a test says what time it is and when upkeep runs."""

from contextlib import closing, contextmanager
from functools import partial
from unittest import mock

from polyarm.engine import clock
from polyarm.engine.jobs import rebuilding, reviewing, upkeep
from polyarm.engine.models import catalog, update
from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import Cache, Copy
from polyarm.engine.reports import decisions
from polyarm.engine.reports.results import Asked
from polyarm.engine.traffic import rewarding, selecting
from polyarm.engine.traffic.deciding import Ask
from polyarm.engine.traffic.lanes import Turn
from polyarm.engine.traffic.rewarding import Report
from polyarm.store.codec import encode_state
from polyarm.store.opening import open_database
from polyarm.wire.settings import ModelSettings


class HandClock(clock.Clock):
    time = 1_800_000_000 * 10**6

    def follow(self, database_time):
        pass

    def now(self):
        return self.time


class Engine:
    """One worker, with the model `m`."""

    def __init__(self, database, shared_clock=None):
        self.core = Core(database, Cache(2**28), clock=shared_clock or HandClock())

    def create(self, **settings):
        catalog.create(self.core, "m", ModelSettings(**{"seed": 1} | settings))

    def replica(self):
        return Engine(self.core.database, self.core.clock)

    def wait(self, seconds):
        self.core.clock.time += round(seconds * 1e6)

    def select(self, ids, arms=("a", "b"), **options):
        asks = [Ask(str(i), list(arms), [None] * len(arms), **options) for i in ids]
        return [answer.rows[0].arm for answer in self.run(selecting.select, asks)]

    def reward(self, ids, value=1.0, waited=0, **more):
        """A value of None activates them. They came so many seconds ago, if they have `waited`."""
        metrics = value if value is None or isinstance(value, dict) else {"reward": value}
        reports = [Report(str(i), metrics, clock.ticks() - waited * 10**6, **more) for i in ids]
        return [verdict.status for verdict in self.run(rewarding.reward, reports)]

    def change(self, **settings):
        if not rebuilding.apply_at_once(self.core, "m", settings, "test") or not settings:
            rebuilding.relearn(self.core, "m", settings, partial=True, by="test")

    def sweep(self, rounds=2):
        """Twice over, since trimming waits for what the first round saves."""
        jobs = [partial(job, self.core) for job in (rebuilding.renew, reviewing.keep_up)]
        for _ in range(rounds):
            while upkeep.sweep(self.core, *jobs):
                pass

    def results(self, **asked):
        return reviewing.read(self.core, "m", Asked(**asked))

    @property
    def model(self):
        return catalog.read(self.core, "m")

    @property
    def history(self):
        return catalog.history(self.core, "m", 1000, None).items

    @property
    def log(self):
        head = decisions.head_of(self.core, "m")
        return [row for page in decisions.export(self.core, head) for row in page]

    @property
    def learner(self):
        return self.core.look("m", lambda live: live.learner)

    def agrees_with_a_restart(self):
        def afresh(session):
            return Copy().catch_up(session, self.core.head(session, "m"))

        return encode_state(self.learner.state()) == encode_state(
            self.core.database.run(afresh).state()
        )

    def run(self, work, items):
        results = []
        while len(results) < len(items):
            turn = Turn({"m": items[len(results) :]})
            work(self.core, turn)
            results += turn.results["m"]
        return results


@contextmanager
def no_deadlines():
    """No turn is cut short, so a seed gives one answer however busy the machine is."""
    with (
        mock.patch.object(update, "time", mock.Mock(monotonic=lambda: 0.0)),
        mock.patch("time.monotonic_ns", lambda: 0),
    ):
        yield


@contextmanager
def opened(address):
    with closing(open_database(address, pool_size=6)) as database:
        yield Engine(database)
