"""A policy together with the running figures about the rewards that it has learned."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from polyarm.offer import Notice, Offer, Outcome
from polyarm.policies.auto import Auto
from polyarm.policies.auto.linear.sums import are_rates
from polyarm.policies.base import Lesson, Policy
from polyarm.policies.oful import Oful
from polyarm.policies.sme_ofu import SmeOfu
from polyarm.policies.waiting import Delays
from polyarm.state import Stateful
from polyarm.store.codec import decode_offer
from polyarm.store.history import Block, Step
from polyarm.store.log import DecisionRow, Entry
from polyarm.store.marks import Cursor, Mark, Waiter
from polyarm.wire.settings import ModelSettings

ENOUGH_TO_WARN = 20
_MAX_PERIODS = 128
_MIX, _PRIME = 0x9E3779B9, 2**31 - 1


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
    (played, offered), count = _played(decision), decision.stands_for
    time, weight = decision.filed_at or decision.created_at, decision.weight or 1.0
    offered = offered if decision.all_arms else []
    return Outcome(played, reward / count, time, bool(defaulted), weight, None, count, offered)


def _default_of(waiter: Waiter, value: float, replaces: float | None = None) -> Outcome:
    played, offered = _played(waiter)
    return Outcome(played, value, waiter.created_at, True, 1.0, replaces, 1, offered)


def _played(decision: DecisionRow | Waiter) -> tuple[Offer, list[str]]:
    offer = decode_offer(decision.offer)
    played = offer.only(offer.arms.index(decision.arm)) if len(offer.arms) > 1 else offer
    return played, offer.arms


def spread_of(decision: DecisionRow, mean: float) -> float | None:
    """The variance inside a counted row, if it has its squares or is a rate."""
    count = decision.stands_for
    if count == 1:
        return 0.0
    if decision.squares is not None:
        return max(decision.squares / count - mean**2, 0.0)
    return mean * (1 - mean) if are_rates(np.array(mean), np.array(count)) else None


class Learner(Stateful):
    """`periods` is the learning curve: (rewards so far, time, their sum, uncertainty).

    When it is full, every other entry goes and periods become twice as long.

    `restated` is a position and a default. A log that is relearned may have been made under other
    defaults, so what waited up to that position counts as this one, or not at all if none.

    `eras` has each default that open windows count as, and the cursor at its last mark.
    """

    saved = (
        *("policy", "rewards", "total", "defaults", "contradictions"),
        *("lowest", "highest", "binary", "periods", "period_length", "delays", "restated"),
        "eras",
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
        self.eras: list[list[Any]] = []
        self._presumes = settings.policy == "auto"

    def learn(self, outcome: Outcome, delay: int | None = None) -> Lesson:
        """`delay` is how long a reward that was reported live took to come."""
        lesson = self.policy.learn(outcome)
        self._note(outcome, delay, lesson)
        return lesson

    def learn_together(
        self, waiting: Sequence[Outcome], rewarded: Sequence[tuple[Outcome, int | None]]
    ) -> list[Lesson]:
        """Count decisions that wait as the default, which is no reward yet, and learn rewards.

        `auto` gets them shuffled. In any order that went with their values, such as that of their
        times, whatever repeats the latest reward would seem to forecast well.
        """
        outcomes = [*(outcome for outcome, _ in rewarded), *waiting]
        order = list(range(len(outcomes)))
        if self._presumes:
            order.sort(key=lambda k: (k + outcomes[0].decided_at) ** 3 * _MIX % _PRIME)
        found = self.policy.learn_together([outcomes[k] for k in order])
        lessons = dict(zip(order, found, strict=True))
        self.delays.note_decisions(len(waiting))
        for k, (outcome, delay) in enumerate(rewarded):
            self._note(outcome, delay, lessons[k])
        return [lessons[k] for k in range(len(rewarded))]

    def presume(self, decision: DecisionRow, value: float) -> None:
        self.learn_together([outcome_of(decision, value, defaulted=True)], [])

    def reward(self, entry: Entry) -> Lesson:
        """Learn a decision's reward, in place of the default if it has counted as that."""
        return self.learn(*self._rewarded(entry))

    def absorb(self, block: Block) -> dict[str, Lesson]:
        """Return the lesson of each reward, and of each default that taught it anything new."""
        mark, ids = block.mark, [entry.decision.id for entry in block.rewarded]
        rewarded, unchanged = [self._rewarded(entry) for entry in block.rewarded], []
        for waiter in block.closed:
            before = self._counted_as(waiter.serial, waiter.due)
            if before == mark.value:
                unchanged.append(waiter.created_at)
            else:
                rewarded.append((_default_of(waiter, mark.value, before), None))
                ids.append(waiter.id)
        value, waiting = self._restated(mark.position, mark.value), []
        if value is not None:
            waiting = [_default_of(waiter, value) for waiter in block.counted]
        lessons = self.learn_together(waiting, rewarded)
        self.note_defaults(mark.value, unchanged)
        self._follow(mark, value)
        return dict(zip(ids, lessons, strict=True))

    def note_defaults(self, value: float, times: Sequence[int]) -> None:
        """Close the windows of decisions that were made at these times, and count already."""
        done = 0
        while done < len(times):
            count = min(len(times) - done, self.period_length - self.rewards % self.period_length)
            done, self.defaults = done + count, self.defaults + count
            self._add(value, count, times[done - 1], value)

    def replay(self, steps: Iterable[Step]) -> None:
        for step in steps:
            if isinstance(step, Block):
                self.absorb(step)
            elif step.is_reward:
                self.reward(step.entry)
            elif (value := self._restated(step.position, step.value)) is not None:
                self.presume(step.entry.decision, value)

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

    def _note(self, outcome: Outcome, delay: int | None, lesson: Lesson) -> None:
        reward, count = outcome.reward, outcome.decisions
        self.delays.note_decisions(outcome.replaces is None)
        if delay is not None:
            self.delays.note_reward(outcome.played.arms[0], outcome.decided_at, delay)
        self.defaults += outcome.defaulted * count
        self.contradictions += lesson.contradiction
        # A mean says nothing of whether some of its decisions earned nothing.
        self._add(reward, count, outcome.decided_at, reward if count == 1 else min(reward, 0.0))

    def _add(self, reward: float, count: int, time: int, lowest: float) -> None:
        period = self.rewards // self.period_length
        self.rewards += count
        self.total += reward * count
        self.lowest, self.highest = min(self.lowest, lowest), max(self.highest, reward)
        self.binary &= reward in (0.0, 1.0)
        if self.rewards // self.period_length > period:
            self.periods.append([self.rewards, time, self.total, self.policy.uncertainty()])
            if len(self.periods) == _MAX_PERIODS:
                self.periods, self.period_length = self.periods[1::2], 2 * self.period_length

    def _rewarded(self, entry: Entry) -> tuple[Outcome, int | None]:
        decision, row, presumed = entry
        assert row is not None and row.value is not None
        outcome = outcome_of(decision, row.value, row.defaulted)
        if presumed:
            outcome = outcome._replace(replaces=self._restated(*presumed))
        elif decision.is_marked and self.eras:
            before = self._counted_as(decision.serial or 0, decision.due or 0)
            outcome = outcome._replace(replaces=before)
        return outcome, row.delay

    def _restated(self, position: int, value: float | None) -> float | None:
        upto, default = self.restated
        if not self._presumes:
            return None
        return value if position > upto else default

    def _counted_as(self, serial: int, due: int) -> float | None:
        """For a decision whose window is open."""
        for value, due_by, seen in self.eras:
            if serial <= seen and due <= due_by:
                return None if value is None else float(value)
        return None

    def _follow(self, mark: Mark, value: float | None) -> None:
        end: Cursor = mark.end
        if self.eras and self.eras[-1][0] == value:
            self.eras.pop()
        self.eras = [*(era for era in self.eras if era[2] > end.closed), [value, *end[:2]]]


_BINARY = Notice(
    "binary_rewards",
    "The rewards are only 0 and 1. Such noise rarely reaches a fixed bound, so the set does not "
    "shrink and sme_ofu chooses almost at random. Rebuild the model with the policy auto.",
)
