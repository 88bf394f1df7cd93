"""Models that have learned, and the requests that are sent to them."""

from contextlib import closing
from itertools import cycle, islice

import numpy as np

from polyarm.engine.models.learner import Learner
from polyarm.engine.models.update import learned_columns, settings_columns
from polyarm.offer import Offer, Outcome
from polyarm.simulator.scenarios import SCENARIOS
from polyarm.store import models
from polyarm.store.codec import encode_state
from polyarm.store.opening import open_database
from polyarm.wire.settings import ModelSettings


class Numeric:
    """The `unit` world: d = 6 and 20 arms."""

    world = SCENARIOS["unit"][0]
    rounds = list(world.play(0, 3000))  # noqa: RUF012
    theta = np.linalg.lstsq(rounds[0].vectors, rounds[0].means)[0]

    def __init__(self, policy):
        self.settings = {"policy": policy, "dimension": 6, **self.world.settings}
        self.rng = np.random.default_rng(0)
        self.offers = [
            {
                "arms": [
                    {"id": a, "features": x}
                    for a, x in zip(n.arms, n.vectors.tolist(), strict=True)
                ]
            }
            for n in self.rounds
        ]

    def past(self, now):
        best = now.means.argmax()
        return Offer(now.arms, now.vectors).only(best), now.rewards.item(best)

    def reward(self, offer, arm):
        return self.theta @ offer["arms"][int(arm)]["features"] + self.rng.uniform(-1, 1)


class Clicks:
    """The `shop` world: five arms, a context of three named features, and a window."""

    rounds = list(SCENARIOS["shop"][0].play(0, 3000))  # noqa: RUF012

    def __init__(self):
        self.settings = {"default_reward": 0, "reward_window_seconds": 3600}
        self.rng = np.random.default_rng(0)
        self.offers = [{"arms": now.arms, "context": now.context} for now in self.rounds]

    def past(self, now):
        arm = self.rng.integers(len(now.arms))
        return Offer([now.arms[arm]], None, now.context, [{}]), now.rewards.item(arm)

    def reward(self, offer, arm):
        return int(self.rng.random() < 0.04)


def create(url, kind, ages):
    """Store a model for each name, which has learned that many rewards. Its log is empty."""
    settings = ModelSettings(**kind.settings)
    learner, stored = Learner(settings), {}
    for age, now in enumerate(kind.rounds[: max(ages.values())], 1):
        learner.learn(Outcome(*kind.past(now), age))
        if age in ages.values():
            columns = settings_columns(settings) | learned_columns(learner)
            stored[age] = encode_state(learner.state()), columns

    def work(session):
        for name, age in ages.items():
            models.create(session, name, 0, stored[age][0], **stored[age][1])

    with closing(open_database(url)) as database:
        database.run(work)


def selects(kind, names, count=3000):
    """The models take turns."""
    pairs = zip(cycle(names), cycle(kind.offers))
    return [{"model": model, **offer} for model, offer in islice(pairs, count)]


def rewards(client, kind, names, count):
    """For decisions that this makes."""
    asked = selects(kind, names, count)
    return [
        {
            "model": made.model,
            "decision_id": made.decision_id,
            "reward": kind.reward(body, made.arm),
        }
        for body, made in zip(asked, client.select_batch(asked), strict=True)
    ]
