"""From scores to a decision: ties, exploration, and the true probability of the result."""

from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from polyarm.numeric import Floats, Ints
from polyarm.offer import Offer
from polyarm.policies.base import Policy


class Choice(NamedTuple):
    """Indexes into the offer, the chosen arm first, with their scores."""

    ranking: list[int]
    scores: list[float]
    probability: float


def choose(policy: Policy, offer: Offer, top_k: int, epsilon: float, seed: str) -> Choice:
    """All chance comes from hashing `seed`, so there is no generator to store or to share."""
    digest = blake2b(seed.encode(), digest_size=16).digest()
    explore, pick = int.from_bytes(digest[:8]) / 2**64, int.from_bytes(digest[8:])
    count = len(offer.arms)
    forced = pick % count if explore < epsilon else -1
    scores = policy.scores(offer, top_k, forced)
    best = _leaders(scores).tolist()
    chosen = forced if forced >= 0 else best[pick % len(best)]
    ranking = [chosen]
    if top_k > 1:
        ranking += [i for i in np.argsort(-scores, kind="stable").tolist() if i != chosen]
        del ranking[top_k:]
    probability = _chance(chosen, best, count, epsilon)
    return Choice(ranking, [float(scores[i]) for i in ranking], probability)


def chances(scores: Floats, epsilon: float) -> list[float]:
    """The probability that `choose` gives to each arm."""
    best, count = _leaders(scores).tolist(), scores.size
    return [_chance(arm, best, count, epsilon) for arm in range(count)]


def _chance(arm: int, best: list[int], count: int, epsilon: float) -> float:
    return min(1.0, epsilon / count + (arm in best) * (1.0 - epsilon) / len(best))


def _leaders(scores: Floats) -> Ints:
    top = float(scores[scores.argmax()])
    return (scores >= top - 1e-13 * abs(top)).nonzero()[0]
