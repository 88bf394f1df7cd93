"""Ways to leave one part of `auto` out, each with the worlds that should miss it."""

import math
from contextlib import nullcontext
from typing import NamedTuple
from unittest.mock import patch

from polyarm.policies.auto.levels.changes import Noise


class Part(NamedTuple):
    name: str
    stand_in: object
    worlds: tuple[str, ...]


def _always(value):
    return lambda *_, **__: value


def _unskewed(sigma, scale, _):
    return Noise(sigma, scale, 0.0)


_NOTHING = _always(None)

PARTS = {
    "age": Part("offers._ARRIVALS", 10**9, ("fading",)),
    "offered": Part("offers.Offers._mark", _NOTHING, ("members",)),
    "learned priors": Part("linear.priors._STEP", 0.0, ("shop",)),
    "least prior": Part("linear.priors._LEAST", 0.0, ("mushrooms",)),
    "origin": Part("relearn._origin_fits", _always(False), ("gaussian",)),
    "jumps": Part("levels.changes.Changes._add", _always(False), ("outage",)),
    "hazard": Part("levels.changes._HAZARD", 1e-12, ("riser",)),
    "recovery": Part("levels.changes._RETURN", 0.0, ("outage",)),
    "random walk": Part("levels.changes.Changes._tune_wander", _always(False), ("waves",)),
    "jump or walk": Part("levels.changes._JUMP_PRICE", math.inf, ("outage",)),
    "skew": Part("belief.Noise", _unskewed, ("profit",)),
    "blackouts": Part("belief.Belief._scale", _NOTHING, ("blackout-batches",)),
    "shrunk excess": Part("tails.Tails.reliability", _always(1.0), ("outliers",)),
    "kept excess": Part("tails.Tails.reliability", _always(0.0), ("timeouts",)),
    "one-way extremes": Part("tails._ONE_WAY", 0.0, ("timeouts",)),
    "runs of extremes": Part("policy.RUN", 10**9, ("shifts",)),
    "arm noise": Part("arm_noise._note", _NOTHING, ("quiet-arm",)),
    "new weights": Part("drift.Drift.suspect", _NOTHING, ("drift",)),
    "slow drift": Part("drift.Drift.search", _NOTHING, ("turning",)),
    "membership set": Part("edge_review.review", _NOTHING, ("unit",)),
    "no set beside a tail": Part("belief._TAIL_SHARE", math.inf, ("profit",)),
    "curves": Part("flexible.bases._MOST_CURVES", 0, ("price",)),
    "products": Part("flexible.bases._MOST_PRODUCTS", 0, ("either-or",)),
    "neighbours": Part("flexible.model.Flexible.review", _NOTHING, ("shuttle",)),
    "first trial": Part("flexible.model._FIRST_TRIAL", range(12, 12), ("shuttle",)),
    "waking sooner": Part("flexible.model._WAKES_IF_PAYING", 2.5, ("covertype",)),
    "bounded bonus": Part("flexible.model._MOST_BONUS", 1e9, ("shuttle",)),
    "hashed effects": Part("flexible.wide.Wide.has_features", _always(False), ("banking20",)),
    "alarm": Part("flexible.alarm.Alarm.rings", _always(False), ("topics",)),
    "sorted rewards": Part("flexible.order.Order.note", _NOTHING, ("sorted-ids",)),
    "early reviews": Part("pace._LEANING", math.inf, ("sorted-batches",)),
}


def leaving_out(part):
    if part is None:
        return nullcontext()
    return patch(f"polyarm.policies.auto.{PARTS[part].name}", PARTS[part].stand_in)
