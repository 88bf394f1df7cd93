"""A policy together with the running figures about the rewards that it has learned."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from polyarm.offer import Notice, Outcome
from polyarm.policies.auto import Auto
from polyarm.policies.auto.linear.sums import are_rates
from polyarm.policies.base import Lesson, Policy
from polyarm.policies.oful import Oful
from polyarm.policies.sme_ofu import SmeOfu
from polyarm.policies.waiting import Delays
from polyarm.state import Stateful
from polyarm.store.codec import decode_offer
from polyarm.store.log import DecisionRow, Entry, Event, Presumption, RewardRow
from polyarm.wire.settings import ModelSettings

ENOUGH_TO_WARN = 20
_MAX_PERIODS = 128


def make_policy(settings: ModelSettings) -> Policy:
    if settings.policy == "auto":
        return Auto(settings.dimension)
    assert settings.theta_bound is not None
    given = settings.dimension, settings.theta_bound, settings.noise
    if settings.policy == "oful":
        return Oful(*given, settings.regularization, settings.delta)
    return SmeOfu(*given, settings.max_rows)


def presumes(settings: ModelSettings) -> bool:
    """Whether a decision that waits counts as the default meanwhile."""
    return settings.policy == "auto" and settings.default_reward is not None


def outcome_of(decision: DecisionRow, reward: float, defaulted: bool) -> Outcome:
    offer = decode_offer(decision.offer)
    played = offer.only(offer.arms.index(decision.arm)) if len(offer.arms) > 1 else offer
    time = decision.filed_at or decision.created_at
    count, weight = decision.stands_for, decision.weight or 1.0
    return Outcome(played, reward / count, time, bool(defaulted), weight, decisions=count)


def spread_of(mean: float, count: int) -> float:
    """The variance inside a counted row. A rate's is known; any other mean's square stands in."""
    if count == 1:
        return 0.0
    return mean * (1 - mean) if are_rates(np.array(mean), np.array(count)) else mean**2


class Learner(Stateful):
    """`periods` is the learning curve: (rewards so far, time, their sum, uncertainty).

    When it is full, every other entry goes and periods become twice as long.

    `restated` is a position and a default. A log that is relearned may have been made under other
    defaults, so the presumptions up to that position count as this one, or not at all if none.
    """

    saved = (
        *("policy", "rewards", "total", "defaults", "contradictions"),
        *("lowest", "highest", "binary", "periods", "period_length", "delays", "restated"),
    )

    def __init__(self, settings: ModelSettings, restated_upto: int = 0) -> None:
        self.policy = make_policy(settings)
        self.rewards = self.defaults = self.contradictions = 0
        self.total = 0.0
        self.lowest, self.highest = float("inf"), float("-inf")
        self.binary = True
        self.periods: list[list[float]] = []
        self.period_length = 4
        self.delays = Delays()
        self.restated: list[Any] = [restated_upto, settings.default_reward]
        self._presumes = settings.policy == "auto"

    def presume(self, outcome: Outcome) -> None:
        """Count a waiting decision as the default. It is no reward yet, so no figure changes."""
        self.policy.learn(outcome)
        self.delays.note_decision()

    def learn(self, outcome: Outcome, delay: int | None = None) -> Lesson:
        """`delay` is how long a reward that was reported live took to come."""
        lesson, reward = self.policy.learn(outcome), outcome.reward
        if outcome.replaces is None:
            self.delays.note_decision()
        if delay is not None:
            self.delays.note_reward(outcome.decided_at, delay)
        count, period = outcome.decisions, self.rewards // self.period_length
        self.rewards += count
        self.total += reward * count
        self.defaults += outcome.defaulted * count
        self.contradictions += lesson.contradiction
        # A mean says nothing of whether some of its decisions earned nothing.
        self.lowest = min(self.lowest, reward if count == 1 else min(reward, 0.0))
        self.highest = max(self.highest, reward)
        self.binary &= reward in (0.0, 1.0)
        if self.rewards // self.period_length > period:
            uncertainty = self.policy.uncertainty()
            self.periods.append([self.rewards, outcome.decided_at, self.total, uncertainty])
            if len(self.periods) == _MAX_PERIODS:
                self.periods, self.period_length = self.periods[1::2], 2 * self.period_length
        return lesson

    def reward(self, entry: Entry, row: RewardRow) -> Lesson:
        """Learn a decision's reward, in place of the default if it has counted as that."""
        assert row.value is not None
        outcome = outcome_of(entry.decision, row.value, row.defaulted)
        if entry.presumed:
            outcome = outcome._replace(replaces=self._counted_as(entry.presumed))
        return self.learn(outcome, row.delay)

    def replay(self, events: Iterable[Event]) -> None:
        for event in events:
            entry = event.entry
            if entry.reward and event.is_reward:
                self.reward(entry, entry.reward)
            elif entry.presumed and (value := self._counted_as(entry.presumed)) is not None:
                self.presume(outcome_of(entry.decision, value, defaulted=True))

    def summary(self) -> dict[str, Any]:
        """What reading a model needs. It is stored with each reward, so reads load no policy."""
        notices, diagnosis = self.policy.notices(), self.policy.diagnosis()
        summary: dict[str, Any] = {
            "rewards": self.rewards,
            "default_rewards": self.defaults,
            "mean_reward": self.total / self.rewards if self.rewards else None,
            "contradictions": self.contradictions,
            "all_positive": self.lowest > 0,
            "all_equal": self.lowest == self.highest,
            "mode": {
                "name": diagnosis.mode,
                "reason": diagnosis.reason,
                "estimates": {name: float(value) for name, value in diagnosis.estimates.items()},
            },
            "warnings": notices,
        }
        if (constraints := self.policy.constraints()) is not None:
            summary |= {"exact": constraints.exact, "names": self.policy.names()}
            if self.binary and self.rewards >= ENOUGH_TO_WARN:
                notices.insert(0, _BINARY)
        return summary

    def _counted_as(self, presumed: Presumption) -> float | None:
        upto, default = self.restated
        if not self._presumes:
            return None
        return presumed.value if presumed.position > upto else default


_BINARY = Notice(
    "binary_rewards",
    "The rewards are only 0 and 1. Such noise rarely reaches a fixed bound, so the set does not "
    "shrink and sme_ofu chooses almost at random. Rebuild the model with the policy auto.",
)
