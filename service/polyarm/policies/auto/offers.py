"""Two features that no caller need send, since the offers themselves show them.

An arm's age, once arms keep arriving: they may fade or ripen with it. And whether an arm is in the
offer, if that goes with the rewards: an arm for members alone says that the visitor is a member.
As context, that takes the credit which would otherwise be the arm's.

>>> offers = Offers()
>>> for time in range(400):
...     arms, reward = (["a", "vip"], time % 4 // 2) if time % 2 else (["a"], 0)
...     offers.note(Outcome(Offer(["a"]), reward, time, offered=arms))
>>> offers.marked
['vip']
"""

import math
from collections.abc import Sequence

import numpy as np

from polyarm.numeric import Floats, Ints, compiled
from polyarm.offer import SLOT, Offer, Outcome
from polyarm.state import State, Stateful

AGE, OFFERED = "(age)", "(offered)"

_MOST_ARMS, _MOST_MARKED = 4096, 8
_EVERY = 32
"""In rewards. Arms that are first seen closer together than this arrived together."""

_ARRIVALS = 3
"""After the first. With fewer, an effect of age cannot be told from the arms' own."""

_TELLING = 3.0
"""In standard errors, between the rewards with an arm in the offer and those without."""

_BORN, _LAST, _WITH, _WITHOUT, _SINCE, _GONE, _WIDTH = 0, 1, 2, 4, 6, 8, 9
"""The times when an arm was first and last offered. Then a count and a sum of rewards: with it,
without it between those times, and since the last, which counts only if it comes back. That
means an offer later than the earliest of those, since rewards come out of order."""


class Offers(Stateful):
    """`unit` is the time that ages are counted in, or 0 until arms have kept arriving."""

    saved = ("rows", "table", "marked", "moments", "now", "unit")

    def __init__(self) -> None:
        self.rows: dict[str, int] = {}
        self.table: Floats = np.zeros((0, _WIDTH))
        self.marked: list[str] = []
        self.moments = [0.0, 0.0, 0.0]  # of the rewards: their count, mean and Σ(r − mean)²
        self.now = self.unit = 0
        self._latest: tuple[Sequence[str], Ints] = (), np.zeros(0, np.int64)

    def restore(self, state: State) -> None:
        super().restore(state)
        self._latest = (), np.zeros(0, np.int64)

    def described(self, offer: Offer) -> Offer:
        """As of the latest decision that has been learned."""
        is_plain = not (self.marked or self.unit)
        return offer if is_plain else self._with_features(offer, offer.arms, self.now)

    def played(self, outcome: Outcome) -> Outcome:
        if not (self.marked or self.unit):
            return outcome
        offer = self._with_features(outcome.played, outcome.offered, outcome.decided_at)
        return outcome._replace(played=offer)

    def note(self, outcome: Outcome) -> None:
        arms, reward, time = outcome.offered, outcome.reward, outcome.decided_at
        if not arms or outcome.played.vectors is not None:
            return
        if arms != self._latest[0]:
            self._latest = arms, self._rows_of(arms, time)
        self.now, is_new = max(self.now, time), outcome.replaces is None
        gained = reward - (outcome.replaces or 0.0)
        # A lone arm has no audience, and a slot's offer is only what the earlier slots left.
        is_callers = len(arms) > 1 and SLOT not in outcome.played.context
        skipped = -1 if is_callers else self.rows.get(outcome.played.arms[0], -1)
        _note(self.table, self._latest[1], skipped, float(time), float(is_new), float(gained))
        count, mean, squares = self.moments
        step = (reward - mean) / (count + 1)
        self.moments = [count + 1, mean + step, squares + step * step * count * (count + 1)]
        if count % _EVERY == 0 and self.table[:, _WITHOUT].any():
            self._mark()
        if count % _EVERY == 0 and not self.unit and np.ptp(self.table[:, _BORN]):
            self._count_arrivals()

    def _with_features(self, offer: Offer, offered: Sequence[str], time: int) -> Offer:
        if present := {arm: True for arm in self.marked if arm in offered}:
            offer = offer._replace(context={OFFERED: present, **offer.context})
        if self.unit and offered:
            born = self.table[:, _BORN]
            ages = (time - born.item(self.rows[a]) if a in self.rows else 0 for a in offer.arms)
            logs = [math.log1p(max(age, 0) / self.unit) for age in ages]
            features = [{AGE: age, **own} for age, own in zip(logs, offer.features, strict=True)]
            offer = offer._replace(features=features)
        return offer

    def _rows_of(self, arms: Sequence[str], time: int) -> Ints:
        if len(self.rows) > _MOST_ARMS:  # the half that was offered longest ago goes
            names, kept = list(self.rows), np.argsort(-self.table[:, _LAST], kind="stable")
            self.table = self.table[kept[: _MOST_ARMS // 2]]
            self.rows = {names[k]: row for row, k in enumerate(kept[: len(self.table)].tolist())}
        rows = np.array([self.rows.setdefault(arm, len(self.rows)) for arm in arms])
        if new := len(self.rows) - len(self.table):
            self.table = np.vstack([self.table, np.zeros((new, _WIDTH))])
            self.table[-new:, [_BORN, _LAST]] = time
        return rows

    def _count_arrivals(self) -> None:
        """By the decisions' times alone, so their order does not matter."""
        born = np.sort(self.table[:, _BORN] - self.table[:, _BORN].min())
        together = _EVERY * max(self.now - self.table[:, _BORN].min(), 1) / self.moments[0]
        firsts = np.unique(born // together, return_index=True)[1]
        if firsts.size > _ARRIVALS:
            self.unit = int(born[firsts[_ARRIVALS]])

    def _mark(self) -> None:
        """A mark stays for as long as its arm is about, since its weight has been learned."""
        with_, paid_with, without, paid_without, since = self.table[:, _WITH : _SINCE + 1].T
        sizes, variance = np.array([with_, without]).clip(1e-9), self.moments[2] / self.moments[0]
        gaps = np.abs(paid_with / sizes[0] - paid_without / sizes[1])
        scores = gaps / np.sqrt(variance * (1 / sizes).sum(axis=0) + 1e-300)
        is_about, names = since <= with_ + without, list(self.rows)
        is_telling = is_about & (scores > _TELLING) & (sizes.min(axis=0) >= _EVERY)
        kept = [arm for arm in self.marked if arm in self.rows and is_about[self.rows[arm]]]
        found = [names[k] for k in sorted(np.flatnonzero(is_telling), key=lambda k: -scores[k])]
        self.marked = list(dict.fromkeys(kept + found))[:_MOST_MARKED]


@compiled
def _note(
    table: Floats, rows: Ints, skipped: int, time: float, count: float, reward: float
) -> None:
    is_offered = np.zeros(len(table), np.bool_)
    for row in rows:
        is_offered[row] = True
    for row in range(len(table)):
        arm = table[row]
        if is_offered[row] and time > arm[_LAST]:
            for j in range(2 if time > arm[_GONE] else 0):
                arm[_WITHOUT + j] += arm[_SINCE + j]
                arm[_SINCE + j] = 0.0
            arm[_LAST] = time
        if is_offered[row]:
            arm[_BORN], column = min(arm[_BORN], time), _WITH
        else:
            column = _SINCE if time > arm[_LAST] else _WITHOUT
        if time >= arm[_BORN] and row != skipped:
            if column == _SINCE:
                arm[_GONE] = min(arm[_GONE], time) if arm[_SINCE] else time
            arm[column] += count
            arm[column + 1] += reward
