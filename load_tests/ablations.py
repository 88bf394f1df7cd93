"""Ways to leave one part of `auto` out, each with the worlds that should miss it."""

from contextlib import nullcontext
from typing import NamedTuple
from unittest.mock import patch


class Part(NamedTuple):
    name: str
    stand_in: object
    worlds: tuple[str, ...]


def _always(value):
    return lambda *_, **__: value


_NOTHING = _always(None)

PARTS = {
    "age": Part("offers._ARRIVALS", 10**9, ("fading",)),
    "offered": Part("offers.Offers._mark", _NOTHING, ("members",)),
    "learned priors": Part("linear.priors._STEP", 0.0, ("shop", "churn")),
    "jumps": Part("levels.changes.Changes._add", _always(False), ("outage", "swap")),
    "hazard": Part("levels.changes._HAZARD", 1e-12, ("riser",)),
    "recovery": Part("levels.changes._RETURN", 0.0, ("outage",)),
    "random walk": Part("levels.changes.Changes._tune_wander", _always(False), ("tide",)),
    "blackouts": Part("belief.Belief._scale", _NOTHING, ("blackout-batches",)),
    "shrunk excess": Part("tails.Tails.reliability", _always(1.0), ("outliers", "baskets")),
    "kept excess": Part("tails.Tails.reliability", _always(0.0), ("timeouts", "large-baskets")),
    "arm noise": Part("arm_noise.ArmNoise.note", _NOTHING, ("timeouts", "profit")),
    "new weights": Part("policy.Auto._restart", _NOTHING, ("drift",)),
    "membership set": Part("edge_review.review", _NOTHING, ("unit",)),
    "curves": Part("flexible.bases.Bases.review", _NOTHING, ("price", "ages")),
    "neighbours": Part("flexible.model.Flexible.review", _NOTHING, ("shuttle",)),
    "hashed effects": Part("flexible.wide.Wide.has_features", _always(False), ("banking20",)),
    "early reviews": Part("pace._SAVINGS", 0, ("outage", "sorted-batches")),
    "boost": Part("draw._MOST_BOOST", 1.0, ("riser",)),
}


def leaving_out(part):
    if part is None:
        return nullcontext()
    return patch(f"polyarm.policies.auto.{PARTS[part].name}", PARTS[part].stand_in)
