"""Compiles every kernel, or loads it from Numba's cache, so that no request has to."""

from functools import cache

import numpy as np

from polyarm.engine.models.learner import make_policy
from polyarm.offer import Offer, Outcome
from polyarm.policies.auto.levels import odds
from polyarm.results.ledger import Ledger
from polyarm.results.sums import Seen
from polyarm.wire.settings import ModelSettings


@cache
def warm_up() -> None:
    rng = np.random.default_rng(0)
    for name in ("auto", "sme_ofu", "oful"):
        policy = make_policy(ModelSettings(policy=name, dimension=2, theta_bound=1, noise_bound=1))
        for step in range(128):  # enough to reach every periodic check
            offer = Offer(["a", "b"], rng.normal(size=(2, 2)))
            policy.scores(offer)
            policy.learn(Outcome(offer.only(0), rng.uniform(-1, 1), step))
    policy = make_policy(ModelSettings())
    for step in range(64):  # enough to wake the flexible part, and to look for a curve
        offer = Offer(["a"], None, {"x": float(step), "text": "one two three"}, [{}])
        policy.learn(Outcome(offer, float(step % 2)))
        policy.scores(offer)
    policy.learn(Outcome(offer, 1.0, replaces=0.0))
    ledger = Ledger()
    ledger.note(Seen(1, "a", ("a",), {}, {}, 1.0))
    ledger.flush()
    odds.evidence(0.0, 1.0, 1.0, 1.0, 0.0)  # otherwise first called after a jump
