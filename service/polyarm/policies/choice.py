"""From scores to a decision: ties, exploration, and the true probability of the result."""

from hashlib import blake2b, shake_128
from typing import NamedTuple

import numpy as np

from polyarm.numeric import Floats, Ints, compiled
from polyarm.offer import Offer
from polyarm.policies.base import Appraisal, Policy

_TIE = 1e-13


class Choice(NamedTuple):
    """Indexes into the offer, the chosen arm first, and the figures of those arms."""

    ranking: list[int]
    scores: list[float]
    estimates: list[float]
    probabilities: list[float]
    chances: Floats
    """The probability of every arm, in the offer's order."""


def choose(
    policy: Policy, offer: Offer, top_k: int, epsilon: float, seed: str, forced: int = -1
) -> Choice:
    return draw(policy.appraise(offer), top_k, epsilon, seed, forced)


def draw(appraisal: Appraisal, top_k: int, epsilon: float, seed: str, forced: int = -1) -> Choice:
    """All chance comes from hashing `seed`, so there is no generator to store or to share.

    An arm that is `forced` comes first, and the probabilities stay those of a free choice.
    """
    digest = blake2b(seed.encode(), digest_size=16).digest()
    explore, pick = int.from_bytes(digest[:8]) / 2**64, int.from_bytes(digest[8:])
    count = appraisal.estimates.size
    chosen = pick % count if explore < epsilon and forced < 0 else forced
    if chosen < 0 and appraisal.chances is not None:
        chosen = min(_reached(appraisal.chances, pick / 2**64), count - 1)
    scores = appraisal.scores(top_k, chosen)
    if chosen < 0:
        best = _leaders(scores)
        chosen = best.item(pick % best.size)
    ranking = [chosen]
    if top_k > 1:
        ranking += [i for i in _in_order(scores, digest).tolist() if i != chosen][: top_k - 1]
    own = _even(scores) if appraisal.chances is None else appraisal.chances
    mixed = epsilon / count + (1 - epsilon) * own if epsilon else own
    return Choice(
        ranking,
        [scores.item(i) for i in ranking],
        [appraisal.estimates.item(i) for i in ranking],
        [min(mixed.item(i), 1.0) for i in ranking],
        mixed,
    )


def draw_bounded(appraisal: Appraisal, top_k: int, seed: str, forced: int) -> Choice:
    """For chances that are final. Arms that have none are ranked last."""
    count = appraisal.estimates.size
    ranking, *figures, mixed = draw(appraisal, count if top_k > 1 else 1, 0.0, seed, forced)
    order = [0, *sorted(range(1, len(ranking)), key=lambda k: not mixed[ranking[k]])][:top_k]
    scores, estimates, chances = ([column[k] for k in order] for column in figures)
    return Choice([ranking[k] for k in order], scores, estimates, chances, mixed)


def lot_of(text: str) -> float:
    """A number in [0, 1) that looks random, and is the same on every replica."""
    return int.from_bytes(blake2b(text.encode(), digest_size=4).digest()) / 2**32


def chances(appraisal: Appraisal, epsilon: float) -> Floats:
    """The probability that `draw` gives to each arm."""
    if appraisal.chances is None:
        return chances_by_score(appraisal.scores(1, -1), epsilon)
    return epsilon / appraisal.chances.size + (1 - epsilon) * appraisal.chances


def chances_by_score(scores: Floats, epsilon: float) -> Floats:
    """The same when the best score wins."""
    return epsilon / scores.size + (1 - epsilon) * _even(scores)


@compiled
def _reached(chances: Floats, lot: float) -> int:
    for a in range(chances.size):
        lot -= chances[a]
        if lot <= 0:
            return a
    return chances.size


def _even(scores: Floats) -> Floats:
    shares, best = np.zeros(scores.size), _leaders(scores)
    shares[best] = 1 / best.size
    return shares


def _leaders(scores: Floats) -> Ints:
    top = float(scores[scores.argmax()])
    return (scores >= top - _TIE * abs(top)).nonzero()[0]


def _in_order(scores: Floats, digest: bytes) -> Ints:
    """The best first, and those that tie in a random order."""
    order = np.argsort(-scores)[: np.count_nonzero(scores > -np.inf)]
    ranked = scores[order]
    places = np.cumsum(-np.diff(ranked, prepend=ranked[0]) > _TIE * np.abs(ranked))
    lots = np.frombuffer(shake_128(digest).digest(8 * scores.size), "<u8")
    return np.asarray(order[np.lexsort((lots[order], places))])
