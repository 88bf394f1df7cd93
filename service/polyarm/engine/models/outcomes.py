"""Rows of the log, as a policy learns them."""

import numpy as np

from polyarm.metrics import Objective
from polyarm.offer import Offer, Outcome
from polyarm.policies.auto.linear.sums import are_rates
from polyarm.store.codec import decode_offer
from polyarm.store.log import DecisionRow, RewardRow
from polyarm.store.marks import EVERY, Waiter
from polyarm.times import micros_at
from polyarm.wire.settings import ModelSettings


class Aim(Objective):
    """A model's objective, and the periods that it ignores."""

    def __init__(self, settings: ModelSettings) -> None:
        super().__init__(settings.objective, settings.default_reward)
        self.ignored = [
            [micros_at(s["since"]), micros_at(s["until"]) if "until" in s else EVERY]
            for s in settings.ignore or ()
        ]

    def ignores(self, time: int) -> bool:
        return any(since <= time < until for since, until in self.ignored)


def outcome_of(decision: DecisionRow, reward: float, defaulted: bool) -> Outcome:
    (played, offer), count = _played(decision), decision.stands_for
    time, weight = decision.filed_at or decision.created_at, decision.weight or 1.0
    offered, whole = (offer.arms, offer) if decision.all_arms else ([], None)
    figures = reward / count, time, bool(defaulted), weight, None, count
    return Outcome(played, *figures, offered, whole, decision.batch > 0)


def default_of(waiter: Waiter, value: float, replaces: float | None = None) -> Outcome:
    played, offer = _played(waiter)
    return Outcome(played, value, waiter.created_at, True, 1.0, replaces, 1, offer.arms, offer)


def valued(outcome: Outcome, objective: Objective, expecting: bool = True) -> Outcome | None:
    """With the objective's values for its reward and for what that replaces; None until it has one.

    If `expecting`, those have the allowances for what is still to come.
    """
    standing, earlier, before = outcome.standing, outcome.earlier, outcome.replaces
    if standing is None and objective.is_plain:
        return outcome
    if standing is None:
        value: float | None = objective.of_default(outcome.reward)
    else:
        value = objective.forecast(standing) if expecting else objective.value(standing.metrics)
    if earlier is not None:
        before = objective.forecast(earlier) if expecting else objective.value(earlier.metrics)
    elif before is not None:
        before = objective.of_default(before)
    if value is None:
        return None
    count = 1 if standing is None else outcome.decisions
    return outcome._replace(reward=value / count, replaces=before)


def reward_of(row: RewardRow | None, objective: Objective) -> float | None:
    """The objective's value of all that was reported in time, or of the default."""
    if row is None or row.value is None:
        return None
    if row.defaulted:
        return objective.of_default(row.value)
    if objective.is_plain and not row.metrics:
        return row.value
    return objective.value(row.reports.now.metrics)


def spread_of(decision: DecisionRow, mean: float, is_reward: bool = True) -> float | None:
    """The variance inside a counted row, if it is a rate, or `is_reward` and has its squares."""
    count = decision.stands_for
    if count == 1:
        return 0.0
    if decision.squares is not None and is_reward:
        return max(decision.squares / count - mean**2, 0.0)
    return mean * (1 - mean) if are_rates(np.array(mean), np.array(count)) else None


def _played(decision: DecisionRow | Waiter) -> tuple[Offer, Offer]:
    offer = decode_offer(decision.offer)
    played = offer.only(offer.arms.index(decision.arm)) if len(offer.arms) > 1 else offer
    return played, offer
