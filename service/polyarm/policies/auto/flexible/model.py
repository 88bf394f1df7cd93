"""The forecasts that need no straight line, and their mix with the linear model's.

`neighbours` sleeps unless the linear model's errors are alike for choices that are alike, and
`wide` until there are features for it. While neither has earned a share, the choices are exactly
the linear model's.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polyarm.features.parts import Parts
from polyarm.features.standard import Reshape, Rows, StandardFeatures
from polyarm.numeric import Floats, Ints
from polyarm.offer import Outcome
from polyarm.policies.auto.belief import Belief
from polyarm.policies.auto.flexible import wide
from polyarm.policies.auto.flexible.alarm import Alarm
from polyarm.policies.auto.flexible.neighbours import Neighbours, are_alike
from polyarm.policies.auto.flexible.noises import Noises
from polyarm.policies.auto.flexible.order import Order
from polyarm.policies.auto.flexible.stack import Stack
from polyarm.policies.auto.flexible.wide import Wide
from polyarm.policies.auto.window import Window, new_slots
from polyarm.state import Stateful

_NEAR, _WIDE = slice(0, 1), slice(1, 1 + wide.PRIORS.size)
_ALONE = np.append(1.0, 1 - wide.ON_LINEAR)
"""The forecasts that bring their own doubt, in place of the linear model's."""

_BARS = np.array([3.0, 2.5, 2.5, 2.5])
"""The linear model sees what the neighbours do, so they have more to prove."""

_OPTIMISM = np.array([0.6, 0.7, 0.7, 1.4])
"""In standard deviations, for each forecast."""

_MOST_BONUS = 0.6
"""Of the way to the highest reward there is, so an arm that is sure to pay it keeps its lead.
Words and ids are exempt: a new one is as new to the leader as to the rest."""

_FIRST_TRIAL = range(12, 48)
"""With so many rewards, `neighbours` wakes unasked: they are too few for a test to tell."""

_WAKES, _WAKES_IF_PAYING, _TRIED_ON = 2.5, 0.5, 1024
"""In standard errors, over so many rewards. Waking in vain costs only time, and is less likely
where most choices succeed, since a few neighbours then say much."""

_LEAST_PATIENCE, _MOST_PATIENCE = 100, 1000
"""The rewards that it stays awake for with no share. In between it is half of the window."""


class Opinion(NamedTuple):
    """Each arm's mean, its score and the variance to add. `left` is of the linear model's doubt."""

    means: Floats
    scores: Floats
    variances: Floats
    left: float


class Flexible(Stateful):
    saved = ("neighbours", "wide", "stack", "alarm", "order", "awake", "idle", "noises")

    def __init__(self, features: StandardFeatures, belief: Belief) -> None:
        self._features, self._belief = features, belief
        self.neighbours, self.wide = Neighbours(), Wide()
        self.stack, self.alarm = Stack(_BARS), Alarm()
        self.order = Order()
        self.awake, self.idle = False, 0
        self.noises = Noises(_ALONE.size)

    @property
    def shares(self) -> tuple[float, float]:
        """Of the neighbours, and of the words, ids and embeddings."""
        return float(self.stack.shares[_NEAR].sum()), float(self.stack.shares[_WIDE].sum())

    @property
    def has_weight(self) -> bool:
        return self.stack.has_weight

    @property
    def leads(self) -> bool:
        """If so, a linear model that fits badly is no sign that the world has changed."""
        return self.has_weight and bool(self.stack.shares @ _ALONE > 0)

    def opinion(
        self, rows: Rows, parts: Parts | None, ids: list[str], linear: Floats, bonuses: Floats
    ) -> Opinion:
        """Given the linear model's means, and what its optimism adds."""
        highest, shares = self._belief.range[1], self.stack.shares
        table = np.zeros((2, shares.size, linear.size))
        table[0] = linear
        if shares[_NEAR].any():
            context, arms = self._columns(rows)
            table[:, 0] = self.neighbours.forecast(
                context[0], arms, rows.slots, linear, self._by_id
            )
        if parts and shares[_WIDE].any():
            table[:, _WIDE] = self.wide.forecast(parts, ids, linear)
        doubts = shares[:, None] * np.sqrt(table[1] * self.noises.scales[:, None])
        left, means = max(1 - float(shares @ _ALONE), 0.0), linear + shares @ (table[0] - linear)
        bonuses = left * bonuses + _OPTIMISM[0] * doubts[0]
        kept = np.minimum(bonuses, _MOST_BONUS * (highest - means).clip(0))
        cuts = kept / bonuses.clip(1e-300)
        doubts[0] *= cuts
        tries = self._belief.arm_noise.tries(rows.slots) + 1
        doubts[-1] *= np.sqrt(1 + np.log(tries.mean() / tries).clip(0))  # as in MOSS
        scores = means + kept + _OPTIMISM[_WIDE] @ doubts[_WIDE]
        left *= float(cuts[means < highest].min(initial=1))
        return Opinion(means, scores, (doubts**2).sum(axis=0), left)

    def learn(
        self, outcome: Outcome, reward: float, row: Rows, parts: Parts | None, linear: float
    ) -> None:
        """`reward` is the outcome's, less what `tails` pools. `linear` was the forecast of it."""
        if (is_wide := self._observe(outcome, parts)) or self.awake:
            self._learn(outcome, reward, row, parts if is_wide else None, linear)

    def learn_all(
        self,
        outcomes: Sequence[Outcome],
        rewards: Floats,
        rows: Rows,
        parts: Sequence[Parts | None],
        linear: Floats,
    ) -> None:
        for t, (outcome, own) in enumerate(zip(outcomes, parts, strict=True)):
            if (is_wide := self._observe(outcome, own)) or self.awake:
                wide_parts = own if is_wide else None
                self._learn(outcome, rewards.item(t), rows.row(t), wide_parts, linear.item(t))

    def _observe(self, outcome: Outcome, parts: Parts | None) -> bool:
        """Return whether it has features for `wide`."""
        if outcome.replaces is None:
            self.order.note(outcome.reward)
            if parts:
                self.wide.observe(parts, self._features.layout)
        return parts is not None and self.wide.has_features(parts)

    def _learn(
        self, outcome: Outcome, reward: float, row: Rows, parts: Parts | None, linear: float
    ) -> None:
        (lowest, highest), table = self._belief.range, np.zeros((3, _ALONE.size))
        table[0] = linear = min(max(linear, lowest), highest)
        time, slot = float(outcome.decided_at), row.slots.item()
        outcome = outcome._replace(reward=reward)
        if parts:
            table[:2, _WIDE], table[2, _WIDE] = self.wide.learn(parts, outcome, linear), 1.0
        if outcome.replaces is not None:
            self.stack.correct(time, table[0] - linear, reward - outcome.replaces)
            self.neighbours.correct(time, slot, outcome.replaces, reward)
            return
        if self.awake:
            facts = np.array([reward, outcome.weight * outcome.decisions, slot, time])
            point = np.hstack(self._columns(row))[0]
            table[:, 0] = self.neighbours.learn(
                point, facts, linear, self._by_id, tunes=not self.order.is_sorted
            )
            self.idle = 0 if self.stack.shares[_NEAR].any() else self.idle + 1
        self._judge(outcome, table, linear)

    def review(self, window: Window, rows: Rows, errors: Floats) -> None:
        """Wake `neighbours` or put it to sleep, given the window's rows and the linear errors."""
        if self.awake:
            if self.idle > min(max(window.size / 2, _LEAST_PATIENCE), _MOST_PATIENCE):
                self._sleep()
            return
        context, arms = self._columns(rows)
        points, recent = np.hstack([context, arms]), slice(-_TRIED_ON, None)
        slots = rows.slots * (not arms.size or self._by_id > 0.5)
        if not points.size or window.size < _FIRST_TRIAL.start:
            return
        is_young, (lowest, highest) = window.size in _FIRST_TRIAL, self._belief.range
        mostly_pays = highest < math.inf and window.rewards.mean() > (lowest + highest) / 2
        bar = _WAKES_IF_PAYING if mostly_pays else _WAKES
        if is_young or are_alike(points[recent], errors[recent], slots[recent]) > bar:
            facts = window.rewards, window.weights * window.counts, rows.slots, window.times
            self.neighbours.load(points, context.shape[1], np.column_stack(facts), self._frame())
            self.awake, self.idle = True, 0

    def forget_before(self, time: float) -> None:
        """The world has changed."""
        self.neighbours.forget_before(time)
        self.wide.weights.doubt()

    def follow_scales(self) -> None:
        if not self.awake:
            return
        if (frame := self._frame()).size:
            self.neighbours.reframe(frame)
        else:  # Its only field has turned out to be words or ids, so there is no distance left.
            self._sleep()

    def remap(self, reshape: Reshape, before: tuple[Ints, Ints]) -> None:
        """`before` is what `plain_columns` was."""
        if not self.awake:
            return
        now, sources, columns = self._features.plain_columns, reshape.columns, list[int]()
        for side, (source, start) in enumerate(
            [(sources.context, 0), (sources.arm, before[0].size)]
        ):
            old = {column: place for place, column in enumerate(before[side].tolist(), start)}
            columns += [old.get(column, -1) for column in source[now[side]].tolist()]
        self.neighbours.remap(np.array(columns, np.int64), now[0].size, new_slots(reshape))
        self.follow_scales()

    def _sleep(self) -> None:
        self.neighbours, self.awake = Neighbours(), False
        self.stack.forget(_NEAR)

    def _judge(self, outcome: Outcome, table: Floats, linear: float) -> None:
        """`table` has each forecast, its variance and its noise's. One that slept has no noise."""
        differences, error = table[0] - linear, outcome.reward - linear
        self.noises.note((error - differences) ** 2, table[1] + table[2])
        (lowest, highest), left = self._belief.range, float(error - self.stack.shares @ differences)
        if self.alarm.rings(left * left, highest - lowest) and self.leads:
            self.stack.forget(slice(None))
            self.wide.weights.doubt()
        if self.order.has_turned:
            self.stack.mark()
        if self.order.is_sorted:
            self.stack.go_back()
            return
        presumed_at = float(outcome.decided_at) if outcome.defaulted else None
        self.stack.note(differences, error, self._belief.variance, presumed_at)

    @property
    def _by_id(self) -> float:
        return 0.0 if self._features.dimension else self._belief.by_id

    def _frame(self) -> Floats:
        scalers = self._features.context_scaler, self._features.arm_scaler
        both = zip(scalers, self._features.plain_columns, strict=True)
        return np.hstack([np.array([s.centre, s.gain])[:, columns] for s, columns in both])

    def _columns(self, rows: Rows) -> tuple[Floats, Floats]:
        context, arm = self._features.plain_columns
        return rows.context.take(context, axis=1), rows.arms.take(arm, axis=1)
