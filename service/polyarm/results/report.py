"""From a ledger to the answer."""

from functools import cached_property

import numpy as np

from polyarm.numeric import Z95, Bools, Floats
from polyarm.results import buckets, lift, verdict
from polyarm.results.contest import Contest
from polyarm.results.evidence import Evidence
from polyarm.results.ledger import ALL, FIRST_ARM, HELD
from polyarm.results.means import FEWEST, Means
from polyarm.results.segments import EVERYONE, JOINT
from polyarm.results.study import Study
from polyarm.results.sums import COUNT, OFFERED, N
from polyarm.times import moment
from polyarm.wire import results as wire

_LATELY = 0.1
"""An arm is in the contest if it was offered within this latest share of the decisions."""

_ENOUGH_EACH = 200
"""Decisions for each arm. With more, an unknown mean is not for want of time."""

_MOSTLY = 0.8
"""An arm with this share of the model's choices leaves the others too few to settle the contest."""

_CLEAR_INFLUENCE, _CLEAR_INTERPLAY = 2.0, 2.5
"""Log Bayes factors."""

_FIGURES = "mean", "low", "high", "chance_best"
_PERIODS, _PERIOD_SIZE, _ARMS_SHOWN = 24, 100, 20


class Report:
    """The ledger must hold a decision."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._ledger, self._study = evidence, evidence.ledger, Study(evidence)
        self._sums, self._made = evidence.table.sum(axis=0), evidence.made.sum(axis=0)
        self._obstacle = self._find_obstacle()
        sizes = self._ledger.sizes
        self._entered, common = _contenders(self._ledger.cells[:, EVERYONE, FIRST_ARM:], sizes)
        is_whole = sizes @ common >= (1 - _LATELY / 2) * sizes.sum() or not common.any()
        self._rivalry = self._study if is_whole else Study(evidence, common)

    @cached_property
    def contest(self) -> Contest:
        return self._contest(self._rivalry.everyone, EVERYONE)

    def results(self, by: str | None = None) -> wire.Results:
        evidence, (first, last) = self._evidence, self._ledger.spans[[0, -1], [0, 1]].tolist()
        arms = self._arms(self._usable(self._study.everyone), self.contest, EVERYONE)
        differing, gain, winner = self._differing(), self.lift(), self._name(self.contest.winner())
        places = self._study.features.get(by, []) if by else []
        return wire.Results(
            verdict=self._verdict(arms, winner, differing, gain),
            winner=winner,
            arms=arms,
            lift=gain,
            segments=[self._segment(by, place) for place in places] if by else differing,
            periods=self._periods(),
            features=self._features(),
            decisions=round(self._made[EVERYONE, ALL]),
            pending=round(evidence.pending[EVERYONE, ALL]),
            observed=self._observed(self._sums[EVERYONE, ALL]),
            as_rates=evidence.binary,
            since=moment(first),
            until=moment(last),
        )

    def lift(self) -> wire.Lift | None:
        evidence, has_holdout = self._evidence, self._made[EVERYONE, HELD] > 0
        if self._obstacle not in (None, verdict.TOO_CERTAIN):
            return None
        gain = (
            lift.over_holdout(evidence) if has_holdout else lift.over_uniform(evidence, self._study)
        )
        if gain is None:
            return None
        reach, usual = Z95 * max(gain.variance, 0.0) ** 0.5, gain.usual + evidence.centre
        return wire.Lift(
            against="baseline" if has_holdout else "uniform",
            estimate=gain.estimate,
            low=gain.estimate - reach - max(gain.lean, 0),
            high=gain.estimate + reach - min(gain.lean, 0),
            relative=gain.estimate / usual if usual > reach else None,
        )

    def _find_obstacle(self) -> str | None:
        """Why the log can tell nothing, if so."""
        evidence, sums, made = self._evidence, self._sums[EVERYONE, ALL], self._made[EVERYONE]
        is_flat, is_sparse = evidence.lowest >= evidence.highest, sums[COUNT] < made[ALL] / 2
        if evidence.lowest > evidence.highest:
            return verdict.NO_REWARDS
        if evidence.lowest > 0 and is_sparse and not evidence.has_default and sums[COUNT] >= 5:
            return verdict.ONLY_POSITIVE
        if is_flat:
            return verdict.ALL_EQUAL
        if made[HELD] >= made[ALL] >= FEWEST:
            return verdict.ONLY_WATCHING
        if sums[COUNT] >= FEWEST > sums[N] and sums[N] < sums[COUNT] / 2:
            return verdict.NO_PROBABILITIES
        if not self._study.is_random:
            return verdict.TOO_CERTAIN if made[ALL] >= 3 * FEWEST else verdict.TOO_EARLY
        return None

    def _usable(self, means: Means) -> Means:
        return means._replace(known=means.known & (self._obstacle is None))

    def _contest(self, means: Means, place: int) -> Contest:
        entered = self._entered & self._offered(place)
        return Contest(self._usable(means), self._evidence.shape, entered)

    def _offered(self, place: int) -> Bools:
        return np.asarray(self._ledger.cells[:, place, FIRST_ARM:, OFFERED].any(axis=0))

    def _name(self, arm: int | None) -> str | None:
        return None if arm is None else self._ledger.arms[arm]

    def _arms(self, means: Means, contest: Contest, place: int) -> list[wire.ArmResult]:
        evidence, made = self._evidence, self._made[place, FIRST_ARM:]
        figures = evidence.centre + np.array([means.values, *means.intervals(evidence.shape)])
        figures = figures.clip(0, 1) if evidence.binary else figures
        figures = np.vstack([np.where(means.known, figures, np.nan), contest.chances()])
        offered = self._offered(place)
        order = np.lexsort((-made, -np.nan_to_num(figures[0], nan=-np.inf)))
        return [
            wire.ArmResult(
                id=self._ledger.arms[arm],
                decisions=round(made[arm]),
                pending=round(evidence.pending[place, FIRST_ARM + arm]),
                observed=self._observed(self._sums[place, FIRST_ARM + arm]),
                **{
                    name: None if np.isnan(value) else value
                    for name, value in zip(_FIGURES, figures[:, arm].tolist(), strict=True)
                },
            )
            for arm in order[offered[order]][: None if place == EVERYONE else _ARMS_SHOWN]
        ]

    def _observed(self, sums: Floats) -> float | None:
        return None if self._obstacle == verdict.ONLY_POSITIVE else self._evidence.observed(sums)

    def _segment(self, name: str, place: int) -> wire.Segment:
        contest = self._contest(self._rivalry.segment(name, place), place)
        means = self._usable(self._study.segment(name, place))
        return wire.Segment(
            feature=name,
            value=self._ledger.segments.value(place),
            decisions=round(self._made[place, ALL]),
            winner=self._name(contest.winner()),
            leader=self._name(next(iter(contest.order), None)),
            arms=self._arms(means, contest, place),
        )

    def _differing(self) -> list[wire.Segment]:
        """Those whose leader clearly beats the winner or, with none, another segment's leader."""
        found, study, winner = [], self._rivalry, self.contest.winner()
        for name, places in study.features.items():
            if name == JOINT or self._obstacle or study.influences[name][0] < _CLEAR_INFLUENCE:
                continue
            contests = {place: self._contest(study.segment(name, place), place) for place in places}
            leaders = {place: c.order[0] for place, c in contests.items() if c.order}
            rivals = list(set(leaders.values()) if winner is None else {winner})
            # Once the feature is known to change the arms' order, less will do for one value.
            interacts = study.interplay(name) > _CLEAR_INTERPLAY
            for place, leader in leaders.items():
                clear = contests[place].beats(leader, len(places))
                if (clear | interacts & (contests[place].leads(leader) > Z95))[rivals].any():
                    found.append((-study.influences[name][0], place, self._segment(name, place)))
        return [segment for *_, segment in sorted(found)]

    def _features(self) -> list[wire.FeatureResult]:
        found = [
            wire.FeatureResult(name=name, influence=size if support > _CLEAR_INFLUENCE else 0.0)
            for name, (support, size) in self._study.influences.items()
            if name != JOINT
        ]
        return sorted(found, key=lambda feature: (-feature.influence, feature.name))

    def _periods(self) -> list[wire.ResultsPeriod]:
        evidence, spans, sizes = self._evidence, self._ledger.spans, self._ledger.sizes
        firsts = buckets.runs(sizes, min(int(sizes.sum()) // _PERIOD_SIZE + 1, _PERIODS))
        made = np.add.reduceat(evidence.made[:, EVERYONE], firsts)
        sums = np.add.reduceat(evidence.table[:, EVERYONE], firsts)
        by_use = np.argsort(-self._made[EVERYONE, FIRST_ARM:], kind="stable")
        shown = FIRST_ARM + by_use[:_ARMS_SHOWN]
        ends = np.maximum.reduceat(spans[:, 1], firsts)
        return [
            wire.ResultsPeriod(
                since=moment(spans.item(first, 0)),
                until=moment(ends.item(k)),
                decisions=round(made[k, ALL]),
                observed=self._observed(sums[k, ALL]),
                arms=[
                    wire.ArmInPeriod(
                        id=self._ledger.arms[column - FIRST_ARM],
                        decisions=round(made[k, column]),
                        share=made[k, column] / max(made[k, ALL], 1),
                        observed=self._observed(sums[k, column]),
                    )
                    for column in shown.tolist()
                ],
            )
            for k, first in enumerate(firsts.tolist())
        ]

    def _verdict(
        self,
        arms: list[wire.ArmResult],
        winner: str | None,
        differing: list[wire.Segment],
        gain: wire.Lift | None,
    ) -> str:
        words, made = verdict.Wording(self._evidence.binary), self._made[EVERYONE]
        if self._obstacle:
            return " ".join([self._obstacle, *[words.gain(gain, True)] * (gain is not None)])
        by_id = {arm.id: arm for arm in arms}
        first, second, *_ = *(by_id[self._ledger.arms[k]] for k in self.contest.order), None, None
        unknown = np.count_nonzero(self.contest.entered & ~self.contest.means.known)
        is_late = made[ALL] > _ENOUGH_EACH * len(arms) or not self._study.is_standardised.all()
        is_late &= made[ALL] > 5 * FEWEST * len(arms)
        if first is None or first.mean is None or (unknown and second is None):
            opening = verdict.TOO_CERTAIN if is_late else verdict.TOO_EARLY
        else:
            opening = words.standing(first, second, winner is not None)
            is_settled = made[FIRST_ARM:].max() > _MOSTLY * (made[ALL] - made[HELD])
            if is_late and unknown:
                opening += f" {verdict.TOO_CERTAIN}"
            elif is_late and is_settled and second and not (winner or differing):
                opening += f" {verdict.SELDOM_SHOWN}"
        closing = words.gain(gain, made[HELD] > 0)
        return " ".join(filter(None, [opening, words.differences(differing), closing]))


def _contenders(cells: Floats, sizes: Floats) -> tuple[Bools, Bools]:
    """The arms that are still offered, and the buckets in which all of them can be compared."""
    offered = cells[..., OFFERED] > 0
    entered = offered[sizes.cumsum() >= (1 - _LATELY) * sizes.sum()].sum(axis=0) > 0
    so_far = offered[:, entered].cumsum(axis=0)
    to_come = so_far[-1] - so_far + offered[:, entered]
    return entered, np.asarray((so_far * to_come).all(axis=1))
