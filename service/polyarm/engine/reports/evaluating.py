"""Estimates from the log what other ways of choosing would have earned.

The log is walked once, oldest first. The reward model and each candidate see a decision before
they learn its reward, so no estimate is fitted to the data that it is judged on.
"""

import copy
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from polyarm.engine.jobs import rebuilding
from polyarm.engine.models.access import Core
from polyarm.engine.models.cache import parse_settings
from polyarm.engine.models.chooser import Chooser
from polyarm.engine.models.outcomes import Aim, outcome_of, reward_of, spread_of, valued
from polyarm.engine.reports import decisions, results
from polyarm.engine.reports.estimators import MIN_EFFECTIVE_SIZE, Sums, interval
from polyarm.errors import Invalid
from polyarm.metrics import Objective, Standing, rule_for
from polyarm.numeric import Floats
from polyarm.offer import Offer, Outcome
from polyarm.policies.auto import Auto
from polyarm.store.codec import decode_offer
from polyarm.store.log import DecisionRow, RewardRow
from polyarm.store.models import Head
from polyarm.wire.answers import Estimate, Evaluation
from polyarm.wire.fields import MAX_ARMS
from polyarm.wire.settings import ModelSettings

_MAX_FIXED_ARMS = 1000
_UNEXPLORED = (
    "The log has no exploration, so it cannot tell what other choices would have earned. Set "
    "epsilon above 0, or import decisions with their probability, and evaluate again."
)


def evaluate(
    core: Core,
    name: str,
    arms: list[str] | None,
    candidates: list[dict[str, Any]],
    metric: str | None = None,
) -> Evaluation:
    """All are judged by the model's objective, or by a `metric`."""
    head = decisions.head_of(core, name)
    results.check_metric(head, metric)
    own = parse_settings(head.settings)
    settings = [rebuilding.changed(head, changes) for changes in candidates]
    aim = Aim(own) if metric is None else Aim(own).of(metric)
    catalogue = _Catalogue(arms)
    for decision, _ in _rewarded(core, head, aim, Counter()):
        catalogue.note(decision)
    replay = _Replay(own, settings, aim)
    skipped: Counter[str] = Counter()
    for decision, row in _rewarded(core, head, aim, skipped):
        offer, outcome = (
            decode_offer(decision.offer),
            outcome_of(decision, row.value or 0.0, row.defaulted),
        )
        if not row.defaulted:
            outcome = outcome._replace(standing=Standing(row.reports.now.metrics))
        judged = valued(outcome, aim)
        assert judged is not None
        if _explored(decision):
            offer = offer if decision.all_arms else catalogue.offer(offer)
            replay.judge(offer, decision, judged)
        else:
            skipped["were made with no exploration (no probability below 1)"] += outcome.decisions
        replay.learn(decision, outcome._replace(whole=offer), judged)
    notes = [f"{count} decisions {why}, and are left out." for why, count in skipped.items()]
    if catalogue.needed:
        notes.append(
            f"Some decisions name only the chosen arm. They are taken to have offered "
            f"{len(catalogue.played)} arms, each with some chance of being chosen."
        )
    return replay.result(candidates, notes)


def _rewarded(
    core: Core, head: Head, aim: Objective, skipped: Counter[str]
) -> Iterator[tuple[DecisionRow, RewardRow]]:
    """An open window may hold the successes but not yet the failures, or only part of a total."""
    settings = parse_settings(head.settings)
    may_change = settings.default_reward is not None or any(
        rule_for(settings.combine, name) != "first" for name in aim.weights
    )
    cutoff, ignores = decisions.window_cutoff(core, head), Aim(settings).ignores
    for entries in decisions.pages_by_time(core, head):
        for decision, row, _ in entries:
            core.carry_on()
            if ignores(decision.created_at):
                skipped["are in a period that is ignored"] += decision.stands_for
            elif may_change and not decision.batch and decision.created_at > cutoff:
                skipped["are still inside their reward window"] += decision.stands_for
            elif row is None or row.position is None or reward_of(row, aim) is None:
                skipped["have no reward"] += decision.stands_for
            else:
                yield decision, row


def _explored(decision: DecisionRow) -> bool:
    """Whether another arm had a chance. `Sums` checks that those a target wants had enough."""
    return decision.probability is not None and decision.probability < 1


def _chances(chooser: Chooser, settings: ModelSettings, offer: Offer) -> Floats:
    baseline = settings.baseline_among(offer.arms)
    free = chooser.bounded(offer, chooser.appraise(offer), settings, baseline)
    mixed = (1 - settings.holdout) * free
    mixed[baseline] += settings.holdout
    return mixed


class _Catalogue:
    """The arms of decisions that name only the chosen one, with their latest known features."""

    def __init__(self, arms: list[str] | None) -> None:
        self._fixed = arms is not None
        self.played: dict[str, bytes | None] = dict.fromkeys(arms or [])
        self.needed = False
        self._all: Offer | None = None

    def note(self, decision: DecisionRow) -> None:
        if decision.all_arms or not _explored(decision):
            return
        self.needed = True
        if decision.arm not in self.played and (self._fixed or len(self.played) == MAX_ARMS):
            raise Invalid(
                f"must hold every arm that was chosen, {MAX_ARMS} at most, and {decision.arm!r} "
                "is not among them.",
                "/arms",
            )
        self.played[decision.arm] = decision.offer

    def offer(self, chosen: Offer) -> Offer:
        if self._all is None:
            self._all = self._assemble(chosen)
        self.played.setdefault(chosen.arms[0], None)
        arms = self._all.arms
        if chosen.arms[0] not in arms:  # rewarded after the first walk
            self._all = self._assemble(chosen)
            arms = self._all.arms
        index = arms.index(chosen.arms[0])
        vectors, features = copy.copy(self._all.vectors), list(self._all.features)
        if vectors is not None and chosen.vectors is not None:
            vectors[index] = chosen.vectors[0]
        else:
            features[index] = chosen.features[0]
        return Offer(arms, vectors, chosen.context, features)

    def _assemble(self, like: Offer) -> Offer:
        known = [decode_offer(data) if data else None for data in self.played.values()]
        if like.vectors is None:
            return Offer(list(self.played), features=[o.features[0] if o else {} for o in known])
        blank = np.zeros_like(like.vectors)
        rows = [blank if o is None or o.vectors is None else o.vectors for o in known]
        return Offer(list(self.played), np.vstack(rows))


class _Replay:
    """Target 0 is uniform choice, the next are the candidates, and the rest are fixed arms."""

    def __init__(self, own: ModelSettings, candidates: list[ModelSettings], aim: Objective) -> None:
        self._values, self._aim = Auto(own.dimension), aim
        self._candidates = [(Chooser(settings), settings, Aim(settings)) for settings in candidates]
        self._first_arm = 1 + len(candidates)
        self._columns: dict[str, int] = {}
        self._sums = Sums(self._first_arm + _MAX_FIXED_ARMS)
        self._count, self._mean, self._squares = 0, 0.0, 0.0
        self._low, self._high = math.inf, -math.inf

    def judge(self, offer: Offer, decision: DecisionRow, outcome: Outcome) -> None:
        assert decision.probability
        reward = outcome.reward
        count, chosen = len(offer.arms), offer.arms.index(decision.arm)
        values = self._values.appraise(offer).estimates
        if self._count:
            values = values.clip(self._low, self._high)
        for arm in offer.arms:
            if arm not in self._columns and len(self._columns) < _MAX_FIXED_ARMS:
                self._columns[arm] = self._first_arm + len(self._columns)
        fixed = np.array([i for i, arm in enumerate(offer.arms) if arm in self._columns], np.int64)
        mixes = np.array(
            [
                np.full(count, 1 / count),
                *(_chances(chooser, settings, offer) for chooser, settings, _ in self._candidates),
            ]
        )
        columns = [*range(self._first_arm), *(self._columns[offer.arms[i]] for i in fixed)]
        weights = np.concatenate([mixes[:, chosen], fixed == chosen]) / decision.probability
        direct = np.concatenate([mixes @ values, values[fixed]])
        robust = direct + weights * (reward - values[chosen])
        spread = self._spread(decision, reward)
        self._sums.add(np.array(columns), weights, reward, robust, outcome.decisions, spread)

    def learn(self, decision: DecisionRow, outcome: Outcome, judged: Outcome) -> None:
        self._values.learn(judged)
        for chooser, _, aim in self._candidates:
            if not aim.ignores(decision.created_at):
                chooser.teach([outcome], aim, together=False, are_past=True)
        reward, count = judged.reward, judged.decisions
        spread = self._spread(decision, reward)
        self._count += count
        step = reward - self._mean
        self._mean += step * count / self._count
        self._squares += count * (step * (reward - self._mean) + spread)
        reach = math.sqrt(spread)
        self._low, self._high = min(self._low, reward - reach), max(self._high, reward + reach)

    def _spread(self, decision: DecisionRow, mean: float) -> float:
        """Where it is not known, the mean's square stands in."""
        spread = spread_of(decision, mean, self._aim.is_plain)
        return mean**2 if spread is None else spread

    def result(self, candidates: list[dict[str, Any]], notes: list[str]) -> Evaluation:
        def estimate(column: int, **label: Any) -> Estimate:
            fields = self._sums.estimate(column, self._high - self._low)
            if not fields["decisions"]:
                fields["reason"] = _UNEXPLORED
            return Estimate(**label, **fields)

        uniform = estimate(0, kind="uniform")
        enough = self._count >= MIN_EFFECTIVE_SIZE
        return Evaluation(
            decisions=uniform.decisions,
            logged=interval(self._mean, self._squares, self._count) if enough else None,
            uniform=uniform,
            arms=[
                estimate(self._columns[arm], kind="arm", arm=arm) for arm in sorted(self._columns)
            ],
            candidates=[
                estimate(1 + k, kind="settings", settings=changes)
                for k, changes in enumerate(candidates)
            ],
            notes=notes if uniform.decisions else [_UNEXPLORED, *notes],
        )
