"""A policy together with the running figures about the rewards that it has learned."""

from collections.abc import Iterable
from typing import Any

from polyarm.offer import Notice, Outcome
from polyarm.policies.auto import Auto
from polyarm.policies.base import Lesson, Policy
from polyarm.policies.oful import Oful
from polyarm.policies.sme_ofu import SmeOfu
from polyarm.state import Stateful
from polyarm.store.codec import decode_offer
from polyarm.store.log import DecisionRow, Entry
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


def outcome_of(decision: DecisionRow, reward: float, defaulted: bool) -> Outcome:
    offer = decode_offer(decision.offer)
    played = offer.only(offer.arms.index(decision.arm)) if len(offer.arms) > 1 else offer
    return Outcome(played, reward, decision.created_at, bool(defaulted))


class Learner(Stateful):
    """`periods` is the learning curve: (rewards so far, time, their sum, uncertainty).

    When it is full, every other entry goes and periods become twice as long.
    """

    saved = (
        *("policy", "rewards", "total", "defaults", "contradictions"),
        *("lowest", "highest", "binary", "periods", "period_length"),
    )

    def __init__(self, settings: ModelSettings) -> None:
        self.policy = make_policy(settings)
        self.rewards = self.defaults = self.contradictions = 0
        self.total = 0.0
        self.lowest, self.highest = float("inf"), float("-inf")
        self.binary = True
        self.periods: list[list[float]] = []
        self.period_length = 4

    def learn(self, outcome: Outcome) -> Lesson:
        lesson, reward = self.policy.learn(outcome), outcome.reward
        self.rewards += 1
        self.total += reward
        self.defaults += outcome.defaulted
        self.contradictions += lesson.contradiction
        self.lowest, self.highest = min(self.lowest, reward), max(self.highest, reward)
        self.binary &= reward in (0.0, 1.0)
        if self.rewards % self.period_length == 0:
            uncertainty = self.policy.uncertainty()
            self.periods.append([self.rewards, outcome.decided_at, self.total, uncertainty])
            if len(self.periods) == _MAX_PERIODS:
                self.periods, self.period_length = self.periods[1::2], 2 * self.period_length
        return lesson

    def replay(self, entries: Iterable[Entry]) -> None:
        for decision, reward in entries:
            assert reward is not None and reward.value is not None
            self.learn(outcome_of(decision, reward.value, reward.defaulted))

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


_BINARY = Notice(
    "binary_rewards",
    "The rewards are only 0 and 1. Such noise rarely reaches a fixed bound, so the set does not "
    "shrink and sme_ofu chooses almost at random. Rebuild the model with the policy auto.",
)
