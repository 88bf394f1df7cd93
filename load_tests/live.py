"""Plays live traffic in process, with the server's own learner and its rules for what waits."""

import heapq
from collections import defaultdict, deque

import numpy as np

from polyarm.engine.models.learner import Learner
from polyarm.offer import Offer, Outcome
from polyarm.policies.choice import draw
from polyarm.simulator.reporting import Mailbox
from polyarm.wire.settings import ModelSettings

TICK = 100_000
"""Microseconds between decisions. The server sweeps once a second."""

_SWEEP = 10**6 // TICK
_MOST_ARMS = 512


class Auto:
    """A dictionary, a heap and a queue stand in for the log.

    When a decision is due, which are counted with a reward, and how they are learned together, is
    all left to the server's `Delays` and `Learner`. An offer that repeats is appraised again only
    once something has been learned.
    """

    def __init__(self, world, seed):
        self.learner, self.chances = Learner(ModelSettings(dimension=world.dimension)), None
        self.window, self.seed = world.reporting.window, seed
        self.open, self.due, self.by_age = {}, [], deque()
        self.appraised = {}

    def choose(self, time, now, forced=-1, epsilon=0.0):
        if self.window and time % _SWEEP == 0:
            self._learn(time * TICK, [])
            self._close(time - self.window)
        name = f"{self.seed}:{time}"
        offer = Offer(
            now.arms, now.vectors, now.context or {}, now.features or [{}] * len(now.arms)
        )
        choice = draw(self._appraise(offer), 1, epsilon, name, forced)
        (chosen,), self.chances = choice.ranking, choice.chances
        self.open[time] = Outcome(offer.only(chosen), 0.0, time * TICK, True, offered=now.arms)
        if self.window:
            self.by_age.append(time)
            wait = self.learner.delays.wait(name, now.arms[chosen])
            heapq.heappush(self.due, (time * TICK + wait, time))
        return chosen

    def reward(self, time, made, reward):
        now = time * TICK + TICK // 2
        waiting = self.open.get(made)
        if waiting and (not self.window or time - made <= self.window):
            del self.open[made]
            real = waiting._replace(reward=reward, defaulted=False)
            self._learn(now, [(real, now - waiting.decided_at)])

    def _appraise(self, offer):
        if offer.vectors is not None or offer.context or any(offer.features):
            return self.learner.policy.appraise(offer)
        if (arms := tuple(offer.arms)) not in self.appraised:
            self.appraised[arms] = self.learner.policy.appraise(offer)
        return self.appraised[arms]

    def _teach(self, waiting, rewarded):
        if waiting or rewarded:
            self.learner.learn_together(waiting, rewarded)
            self.appraised.clear()

    def _learn(self, now, rewarded):
        reach, counted = self.learner.delays.reach(now, [now] * len(rewarded)), []
        while self.due and reach.takes(self.due[0][0], len(counted)):
            if waiting := self.open.get(made := heapq.heappop(self.due)[1]):
                counted.append(waiting)
                self.open[made] = waiting._replace(replaces=0.0)
        self._teach(counted, rewarded)

    def _close(self, before):
        closed = []
        while self.by_age and self.by_age[0] < before:
            if waiting := self.open.pop(self.by_age.popleft(), None):
                closed.append(waiting)
        self._teach([], [(o, None) for o in closed if o.replaces is None])
        self.learner.note_defaults(0.0, [o.decided_at for o in closed if o.replaces is not None])


class Thompson:
    """Beta sampling, with a waiting decision counted as a failure where only clicks are sent.

    It keeps one sampler for each value of `split(round)`, and with a `memory` it forgets. Any
    reward above 0 is a success.
    """

    def __init__(self, world, seed, memory=None, split=None):
        self.window, self.rng = world.reporting.window, np.random.default_rng([seed, 1])
        self.memory, self.split, self.made = memory, split, {}
        self.tables = defaultdict(lambda: np.zeros((2, _MOST_ARMS)))  # decisions, and rewards

    def choose(self, time, now):
        table, arms = self.tables[self.split and self.split(now)], list(map(int, now.arms))
        if self.memory:
            table *= 1 - 1 / self.memory
        chosen = int(self.sample(*table[:, arms]).argmax())
        table[0, arms[chosen]] += bool(self.window)
        self.made[time] = table, arms[chosen]
        return chosen

    def reward(self, time, made, reward):
        table, arm = self.made.pop(made)
        if not self.window or time - made <= self.window:
            table[:, arm] += not self.window, self.counted(reward)

    def counted(self, reward):
        return reward > 0

    def sample(self, counts, clicks):
        return self.rng.beta(1 + clicks, 1 + np.maximum(counts - clicks, 0))


def by_device(now):
    return now.context["device"]


def by_offer(now):
    return len(now.arms)


class PatientThompson(Thompson):
    """It learns of a decision only once its window has closed."""

    def __init__(self, world, seed):
        super().__init__(world, seed)
        self.closes_after, self.window, self.earned = self.window, None, {}

    def choose(self, time, now):
        if (made := time - self.closes_after - 1) >= 0:
            super().reward(time, made, self.earned.pop(made, 0.0))
        return super().choose(time, now)

    def reward(self, time, made, reward):
        self.earned[made] = reward


class GaussianThompson(Thompson):
    """It is told the scale of the noise, as one reward's worth of prior."""

    def __init__(self, world, seed, sigma):
        super().__init__(world, seed)
        self.sigma = sigma

    def counted(self, reward):
        return reward

    def sample(self, counts, totals):
        return self.rng.normal(totals / (counts + 1), self.sigma / np.sqrt(counts + 1))


def play(world, make_player, seed, counted_from=0):
    """The regret, and that of a uniform split."""
    player, mailbox = make_player(world, seed), Mailbox(world.reporting, seed)
    regret = uniform = 0.0
    for time, now in enumerate(world.play(seed, world.rounds)):
        chosen, means = player.choose(time, now), now.means.tolist()
        if time >= counted_from:
            regret += max(means) - means[chosen]
            uniform += max(means) - sum(means) / len(means)
        for made, reward in mailbox.exchange(
            time, time, now.rewards.item(chosen), now.delay(chosen)
        ):
            player.reward(time, made, reward)
    return regret, uniform
