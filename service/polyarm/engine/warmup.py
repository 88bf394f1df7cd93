"""Compiles every kernel, or loads it from Numba's cache, so that no request has to."""

import logging
import os
import subprocess
import sys
from contextlib import ExitStack
from functools import cache

import numpy as np

from polyarm.engine.models.chooser import make_policy
from polyarm.numeric import was_cached
from polyarm.offer import Offer, Outcome
from polyarm.policies.auto.flexible.neighbours import are_alike
from polyarm.policies.auto.levels import odds
from polyarm.policies.choice import choose
from polyarm.policies.steering import prices
from polyarm.policies.steering.shares import within
from polyarm.results.ledger import Ledger
from polyarm.results.sums import Seen
from polyarm.store.codec import Chances, encode_chances
from polyarm.wire.settings import ModelSettings

logger = logging.getLogger("polyarm.warmup")


@cache
def warm_up(alone: bool = False) -> None:
    """On a first start, another process compiles the solver meanwhile, into the same cache.

    The two can overwrite each other's entries, so a cache that must be whole is made `alone`.
    """
    odds.evidence(0.0, 1.0, 1.0, 0.0)
    if is_first := not was_cached(odds.evidence):
        logger.info("compiling, which takes about half a minute, and only on the first start")
    with ExitStack() as stack:
        if is_first and not alone and (os.cpu_count() or 1) > 1:
            command = [sys.executable, "-P", "-m", __name__]
            stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        _named()
        _numeric("oful")
        _limited()
        encode_chances(Chances(np.ones(1)))
        ledger = Ledger()
        ledger.note(Seen(1, "a", ("a",), {}, 1.0))
        ledger.flush()
    _numeric("sme_ofu")
    _numeric("auto")


def _numeric(name: str) -> None:
    settings = {"policy": name, "dimension": 2, "theta_bound": 1, "noise_bound": 1}
    policy, rng = make_policy(ModelSettings.model_validate(settings)), np.random.default_rng(0)
    for step in range(128):  # enough to reach every periodic check
        offer = Offer(["a", "b"], rng.normal(size=(2, 2)))
        policy.scores(offer)
        policy.learn(Outcome(offer.only(0), rng.uniform(-1, 1), step))


def _limited() -> None:
    table, weights = np.ones((prices.USES + 2, 2)), np.ones(1)
    sample = prices.Sample(table, np.array([0, 2]), weights, 0.0, 1.0)
    prices.priced(table, weights, 1.0)
    prices.all_priced(sample, weights)
    prices.mean_uses(sample, weights)
    within(table[0], table[0], table[0], 1.0)


def _named() -> None:
    policy = make_policy(ModelSettings())
    for step in range(64):  # enough to wake the flexible part, and to look for a curve
        offer = Offer(["a"], None, {"x": float(step), "text": "one two three"}, [{}])
        policy.learn(Outcome(offer, float(step % 2)))
        policy.scores(offer)
    policy.learn(Outcome(offer, 1.0, replaces=0.0))
    policy = make_policy(ModelSettings())
    offer = Offer(["a"], None, {"x": 1.0}, [{}])
    policy.learn_together([Outcome(offer, 0.0, step, offered=["a"]) for step in range(8)])
    policy.appraise_alike([offer])
    are_alike(np.ones((2, 1)), np.ones(2), np.zeros(2, np.int64))
    choose(policy, offer, 1, 0.0, "")


if __name__ == "__main__":
    _numeric("sme_ofu")
