"""Makes decisions, many to a transaction."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from polyarm.engine.models.access import TURN_SECONDS, Core, Live
from polyarm.engine.models.learner import presumes
from polyarm.engine.models.offers import make_offer
from polyarm.errors import Conflict, Refusal
from polyarm.offer import Features, Offer
from polyarm.policies.choice import chances_by_score, choose
from polyarm.store import log
from polyarm.store.codec import encode_offer
from polyarm.store.log import DecisionRow, Entry
from polyarm.store.session import Session
from polyarm.store.tables import Window

_TURN_BYTES = 8 * 2**20


@dataclass(frozen=True, slots=True)
class Ask:
    decision_id: str
    arms: list[str]
    features: list[Any]
    context: Features | None = None
    top_k: int = 1
    deferred: bool = False


@dataclass(frozen=True, slots=True)
class Answer:
    ranking: list[Any]
    """As `offers.describe_ranking` reads it, the chosen arm first."""

    probability: float
    epsilon: float

    def chances(self) -> list[float]:
        """Each arm's probability of having been chosen. The ranking must hold every arm."""
        if len(self.ranking[0]) > 2:
            return [place[3] for place in self.ranking]
        scores = np.array([score for _, score in self.ranking])
        return list(chances_by_score(scores, self.epsilon).tolist())


def select(core: Core, name: str, asks: Sequence[Ask]) -> list[Answer | Refusal]:
    """A result for each of the first asks, as many as fit in a turn. Each is refused alone."""

    def work(session: Session) -> tuple[list[Answer | Refusal], int]:
        results: list[Answer | Refusal] = []
        new: list[DecisionRow] = []
        with core.reading(session, name) as live:
            key = live.head.key
            known = log.find(session, key, [ask.decision_id for ask in asks])
            deadline, size = time.monotonic() + TURN_SECONDS, 0
            for ask in asks:
                if results and (size > _TURN_BYTES or time.monotonic() > deadline):
                    break
                try:
                    offer = make_offer(ask.arms, ask.features, ask.context, live.settings.dimension)
                    if entry := known.get(ask.decision_id):
                        results.append(_repeat(log.whole(session, key, entry).decision, ask, offer))
                        continue
                    answer, row = _decide(live, ask, offer, core.clock.now())
                    known[row.id], size = Entry(row), size + len(row.offer)
                    results.append(answer)
                    new.append(row)
                except Refusal as refusal:
                    results.append(refusal)
        if new:
            log.add_decisions(session, key, new)
            log.count_decisions(session, key, len(new))
        return results, len(new)

    results, count = core.database.run(work)
    core.observer.decided(count)
    return results


def _decide(live: Live, ask: Ask, offer: Offer, now: int) -> tuple[Answer, DecisionRow]:
    seed, epsilon = live.settings.seed, live.settings.epsilon
    salt = f"{live.head.key if seed is None else seed}:{ask.decision_id}"
    choice = choose(live.learner.policy, offer, ask.top_k, epsilon, salt)
    ranking = list(zip([offer.arms[i] for i in choice.ranking], *choice[1:], strict=True))
    wait = live.learner.delays.wait(ask.decision_id) if presumes(live.settings) else 0
    row = DecisionRow(
        id=ask.decision_id,
        created_at=now,
        batch=0,
        state=(Window.DEFERRED if ask.deferred else Window.OPEN).value,
        arm=ranking[0][0],
        probability=choice.probabilities[0],
        epsilon=epsilon,
        all_arms=True,
        ranking=orjson.dumps(ranking),
        offer=encode_offer(offer),
        due=now + wait,
    )
    return Answer(ranking, choice.probabilities[0], epsilon), row


def _repeat(row: DecisionRow, ask: Ask, offer: Offer) -> Answer:
    ranking = orjson.loads(row.ranking or b"[]")
    if row.offer != encode_offer(offer) or len(ranking) != min(ask.top_k, len(ask.arms)):
        raise Conflict(
            "decision_conflict",
            f"decision_id {row.id!r} was already used for another request. Send the same "
            "request to get its answer again, or use a new id.",
        )
    return Answer(ranking, row.probability or 0.0, row.epsilon or 0.0)
