"""From one request to its decisions: a single one, or one for each slot."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson

from polyarm.engine.clock import Clock
from polyarm.engine.models.learner import presumes
from polyarm.engine.models.update import Live
from polyarm.engine.traffic import menus, slots
from polyarm.engine.traffic.slots import Slot
from polyarm.offer import Features, Offer
from polyarm.policies.base import Appraisal
from polyarm.policies.choice import chances_by_score, draw, draw_bounded, lot_of
from polyarm.policies.steering.shares import Shares
from polyarm.store.codec import Chances, encode_chances, encode_offer, encode_ranking, refer
from polyarm.store.log import DecisionRow
from polyarm.store.menus import Menu
from polyarm.store.tables import Window
from polyarm.wire.settings import ModelSettings

_MANY_VALUES, _BYTES_A_VALUE = 1000, 16
_LIGHT_BYTES = 4096


class Ask(NamedTuple):
    """With no `arms`, the model's own are offered, from their `menu` if they have one.

    An id that `is_fresh` was made by the server, so it is not looked for unless it collides.
    """

    decision_id: str
    arms: list[str]
    features: list[Any]
    context: Features | None = None
    top_k: int = 1
    deferred: bool = False
    is_fresh: bool = False
    unit: str | None = None
    slots: Sequence[Slot] = ()
    menu: Menu | None = None
    is_flag: bool = False

    @property
    def names(self) -> list[str]:
        return [slot.name for slot in self.slots]

    @property
    def ids(self) -> list[str]:
        return slots.ids(self.decision_id, self.names) if self.slots else [self.decision_id]

    @property
    def is_large(self) -> bool:
        """It may take long, so it stays out of a hurried turn."""
        values = len(self.arms) + sum(map(len, filter(None, self.features)))
        nested = len(orjson.dumps([self.features, self.context])) // _BYTES_A_VALUE
        return max(values, nested) * (len(self.slots) or 1) > _MANY_VALUES


class Answer(NamedTuple):
    rows: Sequence[DecisionRow]
    ranking: list[Any]
    """The first row's, as `offers.describe_ranking` reads it, the chosen arm first."""

    repeat: bool = False
    menu: Menu | None = None
    """The arms that the rows' offers refer to."""

    value: Any = None
    """For an ask that `is_flag`: the chosen arm's stored value, or else its id."""

    @classmethod
    def again(cls, rows: Sequence[DecisionRow], repeat: bool) -> "Answer":
        ranking = rows[0].places or [(rows[0].arm, 0.0)]
        return cls(rows, ranking, repeat)

    @property
    def is_light(self) -> bool:
        shared = len(self.menu.data) if self.menu else 0
        return len(self.rows) * len(self.rows[0].offer) + shared < _LIGHT_BYTES

    def lightened(self) -> "Answer":
        """Without the offers, which would otherwise be held until a whole batch is answered."""
        return self._replace(rows=[row._replace(offer=b"") for row in self.rows], menu=None)

    def chances(self) -> list[float]:
        """Each arm's probability of having been chosen. The ranking must hold every arm."""
        if len(self.ranking[0]) > 2:
            return [place[3] for place in self.ranking]
        scores = np.array([score for _, score in self.ranking])
        return list(chances_by_score(scores, self.rows[0].epsilon or 0.0).tolist())


def decide(
    live: Live, ask: Ask, offer: Offer, clock: Clock, turn: int | None, known: Appraisal | None
) -> Answer:
    """`turn` is the unit's next, if there is a unit. The offer's appraisal may be `known`.

    A probability counts the holdout in. For a later slot it is given the arms of the earlier ones,
    which also say how likely it is that this page is held out.
    """
    settings, rows, rankings = live.settings, list[DecisionRow](), []
    seed, share = _seed(live), settings.holdout
    is_held = share > 0 and _is_held(live, ask)
    names = orjson.dumps(ask.names).decode() if ask.slots else None
    menu, whole = ask.menu, b""
    if ask.slots or not menu:
        whole = encode_offer(offer)
        slots.check_size(len(whole), ask.slots)
        menu = menu or menus.sent(offer, len(whole), len(ask.slots), clock.now())
    for place, decision_id in enumerate(ask.ids):
        slot = ask.slots[place] if ask.slots else None
        own, baseline, left_out = _in_turn(settings, ask, offer, [row.arm for row in rows])
        if menu:
            logged = refer(menu.digest, own.context, left_out)
        else:
            logged = encode_offer(own) if slot else whole
        top_k, forced = 1 if place else ask.top_k, baseline if is_held else -1
        salt, appraisal = f"{seed}:{decision_id}", live.learner.appraise(own, known)
        if settings.shares:
            bounded = live.learner.bounded(own, appraisal, settings, baseline)
            choice = draw_bounded(appraisal._replace(chances=bounded), top_k, salt, forced)
        else:
            choice = draw(appraisal, top_k, settings.epsilon, salt, forced)
        order, *figures, chances, free = choice
        logged_chances = Chances(free, settings.holdout, share, baseline, bool(settings.shares))
        if share:
            pairs = zip(order, chances, strict=True)
            chances = [share * (arm == baseline) + (1 - share) * chance for arm, chance in pairs]
            share *= (order[0] == baseline) / chances[0]
        rankings.append(list(zip([own.arms[i] for i in order], *figures, chances, strict=True)))
        now, arm = clock.now(), own.arms[order[0]]
        wait = live.learner.delays.wait(decision_id, arm) if presumes(settings) else 0
        row = DecisionRow(
            id=decision_id,
            created_at=now,
            batch=0,
            state=int(Window.DEFERRED if ask.deferred else Window.MARKED),
            arm=arm,
            probability=chances[0],
            epsilon=settings.epsilon,
            all_arms=True,
            ranking=encode_ranking(rankings[-1]),
            offer=logged,
            due=None if ask.deferred else now + wait,
            unit=ask.unit,
            turn=None if turn is None else turn + place,
            claimed=turn is not None or None,
            holdout=is_held or None,
            slot=slot.name if slot else None,
            slots=names,
            chances=encode_chances(logged_chances),
        )
        rows.append(row)
    return Answer(rows, rankings[0], menu=menu)


def may_keep(live: Live, ask: Ask, offer: Offer, arms: Sequence[str]) -> bool:
    """Whether the shares would still let this request have these arms, slot by slot."""
    settings = live.settings
    for place, arm in enumerate(arms if settings.shares else ()):
        own, baseline, _ = _in_turn(settings, ask, offer, arms[:place])
        if arm not in own.arms:
            return False
        if not (arm == own.arms[baseline] and _is_held(live, ask)):
            _, most = Shares(settings.shares or {}).of(own.arms, baseline)
            if not most[own.arms.index(arm)]:
                return False
    return True


def _in_turn(
    settings: ModelSettings, ask: Ask, offer: Offer, chosen: Sequence[str]
) -> tuple[Offer, int, list[int]]:
    """As `slots.narrowed`, with the model's baseline unless the slot has its own."""
    if not ask.slots:
        return offer, settings.baseline_among(offer.arms), []
    own, baseline, left_out = slots.narrowed(offer, ask.slots, chosen)
    if ask.slots[len(chosen)].baseline not in own.arms:
        baseline = settings.baseline_among(own.arms)
        if chosen and own.arms[baseline] != settings.baseline:
            baseline = next((k for k, arm in enumerate(own.arms) if not settings.is_paused(arm)), 0)
    return own, baseline, left_out


def _seed(live: Live) -> int:
    return live.head.key if live.settings.seed is None else live.settings.seed


def _is_held(live: Live, ask: Ask) -> bool:
    who = f"decision {ask.decision_id}" if ask.unit is None else f"unit {ask.unit}"
    return lot_of(f"{_seed(live)}:{who}") < live.settings.holdout
