"""Makes decisions, many to a transaction."""

import time
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import orjson

from polyarm.engine.models.access import TURN_SECONDS, Core
from polyarm.engine.models.learner import presumes
from polyarm.engine.models.offers import make_offer
from polyarm.engine.models.update import Live
from polyarm.engine.traffic.lanes import Turn
from polyarm.errors import Conflict, Refusal
from polyarm.offer import Features, Offer
from polyarm.policies.choice import chances_by_score, choose
from polyarm.store import log
from polyarm.store.codec import encode_offer
from polyarm.store.log import DecisionRow, Entry
from polyarm.store.session import Session
from polyarm.store.tables import Window

_TURN_BYTES = 8 * 2**20
_MANY_VALUES = 1000


class Ask(NamedTuple):
    """An id that `is_fresh` was made by the server, so no decision can have it yet."""

    decision_id: str
    arms: list[str]
    features: list[Any]
    context: Features | None = None
    top_k: int = 1
    deferred: bool = False
    is_fresh: bool = False

    @property
    def is_large(self) -> bool:
        """It may take long, so it stays out of a hurried turn."""
        values = len(self.arms) + sum(map(len, filter(None, self.features)))
        return values + len(self.context or ()) > _MANY_VALUES


class Answer(NamedTuple):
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


def select(core: Core, turn: Turn[Ask, Answer]) -> None:
    """A result for the first asks of each model, as many as fit. Each is refused alone."""

    def work(session: Session) -> int:
        turn.results.clear()
        heads = core.heads(session, turn.items.keys())
        wanted = [
            (head.key, ask.decision_id)
            for name, head in heads.items()
            for ask in turn.items[name]
            if not ask.is_fresh
        ]
        decider = _Decider(core, session, turn, log.find_all(session, wanted))
        for name, head in heads.items():
            if turn.results and decider.is_full:
                break
            if not turn.hurried:
                core.read(session, name, head, partial(decider.answer, name))
            elif not any(ask.is_large for ask in turn.items[name]):
                core.read_if_free(session, name, head, partial(decider.answer, name))
        return decider.count

    core.observer.decided(core.database.run(work))


@dataclass(slots=True)
class _Decider:
    core: Core
    session: Session
    turn: Turn[Ask, Answer]
    known: dict[tuple[int, str], Entry]
    deadline: float = 0.0
    count: int = 0
    size: int = 0

    @property
    def is_full(self) -> bool:
        return self.size > _TURN_BYTES or time.monotonic() > self.deadline

    def answer(self, name: str, live: Live) -> None:
        started, key = time.monotonic(), live.head.key
        self.deadline = self.deadline or started + TURN_SECONDS
        results: list[Answer | Refusal] = []
        new: list[DecisionRow] = []
        for ask in self.turn.items[name]:
            if results and self.is_full:
                break
            try:
                offer = make_offer(ask.arms, ask.features, ask.context, live.settings.dimension)
                if entry := self.known.get((key, ask.decision_id)):
                    results.append(_repeat(log.whole(self.session, key, entry)[0], ask, offer))
                    continue
                answer, row = _decide(live, ask, offer, self.core.clock.now())
                self.known[key, row.id] = Entry(row)
                self.size += len(row.offer)
                results.append(answer)
                new.append(row)
            except Refusal as refusal:
                results.append(refusal)
        if new:
            log.add_decisions(self.session, key, new)
            log.count_decisions(self.session, key, len(new))
        self.count += len(new)
        self.turn.answer(name, results, started)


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
