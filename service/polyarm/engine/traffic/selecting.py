"""Answers selects, many to a transaction: with a new decision, or with one that was made before."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby, takewhile

from polyarm.engine.models.access import TURN_SECONDS, Core
from polyarm.engine.models.offers import make_offer
from polyarm.engine.models.update import Live
from polyarm.engine.traffic import slots, windows
from polyarm.engine.traffic.deciding import Answer, Ask, decide, may_keep
from polyarm.engine.traffic.lanes import Turn
from polyarm.engine.traffic.menus import stored
from polyarm.errors import Conflict, Invalid, Refusal
from polyarm.offer import Offer
from polyarm.policies.base import Appraisal
from polyarm.store import log, menus
from polyarm.store.codec import decode_offer, encode_offer
from polyarm.store.log import DecisionRow, Entry
from polyarm.store.menus import Menu
from polyarm.store.session import Session
from polyarm.times import micros
from polyarm.wire.arms import split_arms, values_of

_TURN_BYTES = 8 * 2**20
_WORTH_GATHERING, _FEW_ARMS = 3, 32
"""With more arms, the arithmetic outweighs the calls that gathering saves."""

_Appraised = tuple[Offer, Appraisal]
_TOLL = 3
"""While a model is behind, each new decision has so many old ones learned before it is answered."""


def select(core: Core, turn: Turn[Ask, Answer]) -> None:
    """A result for the first asks of each model, as many as fit. Each is refused alone."""

    def work(session: Session) -> int:
        is_again = bool(turn.results)  # it has collided, perhaps with a proxy's other attempt
        turn.results.clear()
        heads = core.heads(session, turn.items.keys())
        asks = [(head, ask) for name, head in heads.items() for ask in turn.items[name]]
        # Units first: a decision that is made between the two is then found by its id.
        latest = log.latest_of_units(session, [(h, a.unit) for h, a in asks if a.unit is not None])
        known = log.find_all(
            session, [(h.key, i) for h, a in asks if is_again or not a.is_fresh for i in a.ids]
        )
        selector = _Selector(core, session, turn, known, latest)
        for name, head in heads.items():
            if turn.results and selector.is_full:
                break
            read = core.read_if_free if turn.hurried else core.read
            read(session, name, head, partial(selector.answer_all, name))
        return selector.count

    core.observer.decided(core.database.run(work))
    for name in core.behind.intersection(turn.results):
        with suppress(Exception):  # the decisions are committed, and upkeep reports any fault
            if not windows.advance(core, name, _TOLL * len(turn.results[name])):
                core.behind.discard(name)


@dataclass(slots=True)
class _Selector:
    """`known` has decisions by their model's key and their id, and `latest` by their unit."""

    core: Core
    session: Session
    turn: Turn[Ask, Answer]
    known: dict[tuple[int, str], Entry]
    latest: dict[tuple[int, str], Entry]
    deadline: float = 0.0
    count: int = 0
    size: int = 0
    rows: list[DecisionRow] = field(default_factory=list)
    used: set[Menu] = field(default_factory=set)

    @property
    def is_full(self) -> bool:
        return self.size > _TURN_BYTES or time.monotonic() > self.deadline

    def answer_all(self, name: str, live: Live) -> None:
        started, self.rows, self.used = time.monotonic(), [], set()
        self.deadline = self.deadline or started + TURN_SECONDS
        asks, results = self.turn.items[name], list[Answer | Refusal]()
        if live.settings.arms and not all(ask.arms for ask in asks):
            arms, features = split_arms(live.settings.arms)
            menu = stored(
                make_offer(arms, features, None, live.settings.dimension), self.core.clock.now()
            )
            asks = [
                a if a.arms else a._replace(arms=arms, features=features, menu=menu) for a in asks
            ]
        if self.turn.hurried:
            asks = list(takewhile(lambda ask: not ask.is_large, asks))
        for ask, known in zip(asks, self._appraised(live, asks), strict=True):
            if results and self.is_full:
                break
            try:
                answer = self._answer(live, ask, known)
                if ask.is_flag:
                    arm = answer.rows[0].arm
                    answer = answer._replace(value=values_of(live.settings.arms).get(arm, arm))
                results.append(answer if answer.is_light else answer.lightened())
            except Refusal as refusal:
                results.append(refusal)
        if self.rows:
            log.add_live(self.session, live.head.key, self.rows)
            menus.add(self.session, live.head.key, self.used)
        if results:
            self.turn.answer(name, results, started)

    def _appraised(self, live: Live, asks: Sequence[Ask]) -> Iterator[_Appraised | None]:
        """Those that follow one another with the same few arms are appraised together."""
        if live.settings.dimension or len(asks) < _WORTH_GATHERING:
            yield from [None] * len(asks)
            return
        for (arms, features, slots_), run in groupby(asks, lambda a: (a.arms, a.features, a.slots)):
            alike, found = list(run), None
            if not slots_ and len(alike) >= _WORTH_GATHERING and 0 < len(arms) <= _FEW_ARMS:
                with suppress(Refusal):  # each is then refused alone
                    offer = make_offer(arms, features, None, None)
                    offers = [Offer(arms, None, a.context or {}, offer.features) for a in alike]
                    found = live.learner.policy.appraise_alike(offers)
            yield from zip(offers, found, strict=True) if found else [None] * len(alike)

    def _answer(self, live: Live, ask: Ask, appraised: _Appraised | None) -> Answer:
        if not ask.arms:
            raise Invalid("is required, unless the model has the setting arms.", "/arms")
        key, turn = live.head.key, None
        given = ask.arms, ask.features, ask.context, live.settings.dimension
        offer, appraisal = appraised or (make_offer(*given), None)
        if ask.slots:
            slots.check(ask.decision_id, ask.slots, ask.context)
        if any((key, decision_id) in self.known for decision_id in ask.ids):
            return self._same_request(key, ask, offer)
        if ask.unit is not None:
            latest = self.latest.get((key, ask.unit))
            kept = latest and self._kept(live, ask, latest)
            if kept and may_keep(live, ask, offer, [row.arm for row in kept]):
                return Answer.again(kept, repeat=True)
            turn = max((latest.decision.turn or 0) + 1, 0) if latest else 0
        answer = decide(live, ask, offer, self.core.clock, turn, appraisal)
        self.rows += answer.rows
        if answer.menu and answer.menu not in self.used:
            self.used.add(answer.menu)
            self.size += len(answer.menu.data)
            menus.hold(answer.menu)
        for row in answer.rows:
            self.known[key, row.id] = Entry(row)
            self.size += len(row.offer)
        if ask.unit is not None:
            self.latest[key, ask.unit] = Entry(answer.rows[-1])
        self.count += len(answer.rows)
        return answer

    def _same_request(self, key: int, ask: Ask, offer: Offer) -> Answer:
        rows = self._rows(key, ask.ids)
        if ask.slots:
            offer = slots.narrowed(offer, ask.slots, ())[0]
        logged = rows and (encode_offer(decode_offer(rows[0].offer)), rows[0].unit)
        if logged == (encode_offer(offer), ask.unit):
            answer, ranked = Answer.again(rows, repeat=False), min(ask.top_k, len(offer.arms))
            same_slots = list(slots.page_of(rows[0])) == ask.names
            if same_slots and rows[0].ranking and len(answer.ranking) == ranked:
                return answer
        raise Conflict(
            "decision_conflict",
            f"decision_id {ask.decision_id!r} was already used for another request. Send the same "
            "request to get its answer again, or use a new id.",
        )

    def _kept(self, live: Live, ask: Ask, entry: Entry) -> list[DecisionRow]:
        """The unit's decisions, if they are inside their window and fit this request."""
        latest = entry.decision
        key, page = live.head.key, slots.page_of(latest)
        is_over = self.core.clock.now() - latest.created_at > micros(
            live.settings.reward_window_seconds
        )
        if is_over or log.was_closed(entry, live.head.closed) or list(page) != ask.names:
            return []
        if page:
            missing = [(key, i) for i in page.values() if (key, i) not in self.known]
            self.known |= log.find_all(self.session, missing)
            rows = self._rows(key, list(page.values()))
        else:
            rows = [log.whole(self.session, key, Entry(latest)).decision]
        return rows if all(row.arm in ask.arms for row in rows) else []

    def _rows(self, key: int, ids: list[str]) -> list[DecisionRow]:
        """All of them, or none."""
        if not all((key, decision_id) in self.known for decision_id in ids):
            return []
        return [log.whole(self.session, key, self.known[key, i]).decision for i in ids]
