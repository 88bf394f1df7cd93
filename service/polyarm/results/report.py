"""From a ledger to the answer."""

from functools import cached_property

import numpy as np

from polyarm.numeric import Bools, Floats
from polyarm.results import lift, periods, verdict
from polyarm.results import sums as s
from polyarm.results.contest import SHARPEST, Contest
from polyarm.results.evidence import Background, Evidence
from polyarm.results.influence import influence
from polyarm.results.ledger import Ledger
from polyarm.results.means import FEWEST, Figure
from polyarm.results.outlook import outlook
from polyarm.results.segments import EVERYONE, JOINT
from polyarm.results.study import Study, is_known
from polyarm.results.sums import ALL, FIRST_ARM
from polyarm.times import moment
from polyarm.wire import results as wire
from polyarm.wire.answers import ModelWarning

_LATELY = 0.1
"""An arm is in the contest if it was offered within this latest share of the choices."""

_LEAST_BY_CHANCE = 0.002
_SHARPEST_LIFT = 1000.0
_ARMS_SHOWN = 20


class Report:
    """The ledger must hold a decision. `proved` is an earlier winner, and the arms that it beat."""

    def __init__(
        self,
        ledger: Ledger,
        background: Background,
        baseline: str | None = None,
        proved: tuple[str, list[str]] | None = None,
        goal: str = "earn",
    ) -> None:
        self.ledger, self.arms = ledger, list(ledger.arms)
        self.evidence = evidence = Evidence(ledger, background)
        self.study, firm = Study(evidence), Evidence(ledger, background, for_claims=True)
        self.facts, self.made = self.study.facts[EVERYONE], evidence.made.sum(axis=0)
        self.sums = ledger.cells[:, EVERYONE].sum(axis=0)
        self.obstacle = self._find_obstacle()
        self.mismatch = self.study.offers.mismatch(evidence.background.effects.counts)
        self._firm = self.study if np.array_equal(firm.counts, evidence.counts) else Study(firm)
        self.proof = None if self.obstacle or self.mismatch else self._firm
        self._sharpest = SHARPEST[goal]
        self._least = SHARPEST["earn"] * bool(self.facts[s.NO_SPREAD])
        self._entered = self._contenders()
        self.contest = self._contest(EVERYONE, 1)
        self.baseline = int(self.sums[FIRST_ARM:, s.BASELINE].argmax()) if self.arms else 0
        if baseline in ledger.arms:
            self.baseline = self.arms.index(baseline or "")
        if proved and proved[0] in ledger.arms:
            self.contest.proved = self.arms.index(proved[0]), np.isin(self.arms, proved[1])

    def results(self, by: str | None = None) -> wire.Results:
        evidence, (first, last) = self.evidence, self.ledger.spans[[0, -1], [0, 1]].tolist()
        places = self.study.features.get(by, []) if by else []
        split = [self._segment(by or "", self._contest(place, len(places))) for place in places]
        influences = sorted(self._influences.items(), key=lambda item: (-item[1], item[0]))
        found = wire.Results(
            verdict="",
            winner=self._name(self.contest.winner),
            arms=self._arms(self.contest),
            lift=self.lift,
            segments=self.differing,
            periods=periods.periods(evidence, self.obstacle != verdict.ONLY_POSITIVE),
            features=[wire.FeatureResult(name=name, influence=size) for name, size in influences],
            decisions=round(self.made[EVERYONE, ALL]),
            pending=round(evidence.pending[EVERYONE, ALL]),
            observed=self._observed(EVERYONE, ALL),
            as_rates=evidence.binary,
            since=moment(first),
            until=moment(last),
            warnings=self._warnings(),
            outlook=self._outlook(),
        )
        told = {"verdict": verdict.of(found, self._grounds())}
        return found.model_copy(update=told | ({"segments": split} if by else {}))

    def as_metric(self, name: str) -> wire.MetricResult:
        figure, evidence = self.evidence.plain_mean(), self.evidence
        found = evidence.centre + np.array([figure.value, *figure.interval])
        mean, low, high = (found.clip(0, 1) if evidence.binary else found).tolist()
        if not figure.size >= 1 - 1e-9 and evidence.lowest < evidence.highest:
            mean, low, high = self._observed(EVERYONE, ALL), None, None
        return wire.MetricResult(
            name=name, mean=mean, low=low, high=high, lift=self.lift, as_rates=evidence.binary
        )

    @cached_property
    def lift(self) -> wire.Lift | None:
        has_holdout = self.sums[ALL, s.IN_HOLDOUT] > 0

        def gain_in(study: Study) -> lift.Gain | None:
            return lift.over_holdout(study.evidence) if has_holdout else lift.over_uniform(study)

        bearable = None, verdict.TOO_CERTAIN, verdict.NO_PROBABILITIES
        if self.obstacle not in bearable or not (gain := gain_in(self.study)):
            return None
        proof = None if self.mismatch else gain if self._firm is self.study else gain_in(self._firm)
        sign, (low, high) = np.sign(gain.figure.value), map(float, gain.figure.interval)
        is_clear = proof and proof.claim.times(sign).is_clearly_positive(
            _SHARPEST_LIFT, 1, self._least
        )
        estimate, usual = float(gain.figure.value), gain.usual + self.evidence.centre
        return wire.Lift(
            against="baseline" if has_holdout else "uniform",
            arm=self._held_arm() if has_holdout else None,
            estimate=estimate,
            low=low,
            high=high,
            relative=estimate / usual if usual > max(high - estimate, 0) else None,
            clear=bool(is_clear and low * high > 0),
        )

    @cached_property
    def differing(self) -> list[wire.Segment]:
        """Those whose leader clearly beats the winner or, with none, another segment's leader."""
        found, features, overall = list[wire.Segment](), self._influences, self.contest
        for name in sorted(filter(features.get, features), key=features.__getitem__, reverse=True):
            places = self.study.features[name]
            tests = len(features) * len(places) * max(int(overall.entered.sum()) - 1, 2) / 2
            contests = [self._contest(place, tests) for place in places]
            leaders = {contest.leader for contest in contests if contest.leader is not None}
            rivals = list(leaders if overall.winner is None else {overall.winner})
            clear = [contest for contest in contests if contest.beaten[rivals].any()]
            if any(contest.leader != overall.leader for contest in clear):
                found += [self._segment(name, contest) for contest in clear]
        return found

    @cached_property
    def _influences(self) -> dict[str, float]:
        features = self.study.features.items()
        return {
            name: influence(self.evidence, places) for name, places in features if name != JOINT
        }

    def _find_obstacle(self) -> str | None:
        """Why the log can tell nothing, if so."""
        evidence, (made, paid, *_, held, known) = (
            self.evidence,
            self.sums[ALL, s.CHOSEN : s.OFFERED],
        )
        if evidence.lowest > evidence.highest:
            return verdict.NO_REWARDS
        if evidence.lowest > 0 and evidence.default is None and FEWEST <= paid < made / 2:
            return verdict.ONLY_POSITIVE
        if evidence.lowest >= evidence.highest:
            return verdict.ALL_EQUAL
        if held >= made >= 2 * FEWEST:
            return verdict.ONLY_WATCHING
        if made >= 2 * FEWEST > known and known < made / 2:
            return verdict.NO_PROBABILITIES
        if self.facts[s.BY_CHANCE] < max(2 * FEWEST, _LEAST_BY_CHANCE * known):
            return verdict.TOO_CERTAIN if made >= 6 * FEWEST else verdict.TOO_EARLY
        return None

    def _contenders(self) -> Bools:
        cells = self.ledger.cells[:, EVERYONE, FIRST_ARM:]
        blind = self.study.offers.of(EVERYONE)[0] - cells[..., s.OFFERED]
        blind *= np.count_nonzero(blind > 1e-6, axis=1)[:, None] > 1
        contested = cells[..., s.CONTESTED] + blind
        sizes = contested.max(axis=1, initial=0).cumsum()
        return np.asarray(contested[sizes >= (1 - _LATELY) * sizes[-1]].any(axis=0))

    def _contest(self, place: int, tests: float) -> Contest:
        proof = self.proof.group(place) if self.proof else None
        entered = self._entered & (not self.obstacle)
        return Contest(self.study.group(place), proof, entered, self._sharpest, tests, self._least)

    def _name(self, arm: int | None) -> str | None:
        return None if arm is None else self.arms[arm]

    def _held_arm(self) -> str | None:
        """The arm that the holdout got when there was a choice, if it is mostly one."""
        stated = self.sums[FIRST_ARM:, s.BASELINE]
        counts = stated if self.sums[s.HELD, s.CHOSEN] else self.sums[FIRST_ARM:, s.IN_HOLDOUT]
        return self.arms[counts.argmax()] if counts.max(initial=0) > 0.9 * counts.sum() else None

    def _arms(self, contest: Contest) -> list[wire.ArmResult]:
        group, evidence, chances = contest.group, self.evidence, contest.chances()
        place, count = group.place, len(self.arms)
        means = self._shown(group.means, 1, evidence.centre)
        means = means.clip(0, 1) if evidence.binary else means
        gaps = self._shown(group.differences(self.baseline), 2, 0.0) if count else means
        made, standing = self.made[place, FIRST_ARM:], np.full(count, count)
        ranked = [] if contest.leader is None else [contest.leader, *contest.rivals]
        standing[ranked] = np.arange(len(ranked))
        order = np.lexsort((-made, -np.nan_to_num(means[:, 0], nan=-np.inf), standing))
        order = order[(group.offered.any(axis=0) | (made > 0))[order]]
        return [
            wire.ArmResult(
                id=self.arms[arm],
                decisions=round(made[arm]),
                pending=round(evidence.pending[place, FIRST_ARM + arm]),
                observed=self._observed(place, FIRST_ARM + arm),
                difference=self._difference(arm, *gaps[arm].tolist()),
                **{
                    name: None if np.isnan(value) else value
                    for name, value in zip(
                        ("mean", "low", "high", "chance_best"),
                        [*means[arm].tolist(), chances.item(arm)],
                        strict=True,
                    )
                },
            )
            for arm in order[: None if place == EVERYONE else _ARMS_SHOWN].tolist()
        ]

    def _shown(self, figure: Figure, sides: int, centre: float) -> Floats:
        """By arm: the estimate and its interval, or NaN."""
        known = is_known(figure, sides) & (self.obstacle is None)
        return np.where(known, centre + np.array([figure.value, *figure.interval]), np.nan).T

    def _difference(
        self, arm: int, estimate: float, low: float, high: float
    ) -> wire.Difference | None:
        if arm == self.baseline or np.isnan(estimate):
            return None
        return wire.Difference(
            against=self.arms[self.baseline], estimate=estimate, low=low, high=high
        )

    def _observed(self, place: int, column: int) -> float | None:
        evidence = self.evidence
        size, total = (table[:, place, column].sum() for table in (evidence.sizes, evidence.totals))
        return None if self.obstacle == verdict.ONLY_POSITIVE else evidence.observed(size, total)

    def _segment(self, name: str, contest: Contest) -> wire.Segment:
        return wire.Segment(
            feature=name,
            value=self.ledger.segments.value(contest.group.place),
            decisions=round(self.made[contest.group.place, ALL]),
            winner=self._name(contest.winner),
            leader=self._name(contest.leader),
            arms=self._arms(contest),
        )

    def _outlook(self) -> wire.Outlook | None:
        contest = self.contest
        if contest.leader is None or (leads := contest.open_leads) is None:
            return None
        mean = self.evidence.centre + contest.group.means.value.item(contest.leader)
        return outlook(leads, mean, self.made.item(EVERYONE, ALL), self._sharpest)

    def _warnings(self) -> list[ModelWarning]:
        if self.mismatch is None:
            return []
        arm, place, count, expected = self.mismatch
        name, value, _ = self.ledger.segments.labels[place]
        message = verdict.mismatch(self.arms[arm], name and f"{name} is {value}", count, expected)
        return [ModelWarning(code=wire.MISMATCH, message=message)]

    def _grounds(self) -> verdict.Grounds:
        contest, background, sums = self.contest, self.evidence.background, self.sums
        rivals, group, made = contest.rivals, contest.group, self.made[EVERYONE]
        waits = (self.evidence.pending[EVERYONE] > 0) & background.unsettled
        slow = np.flatnonzero(waits[FIRST_ARM:] & contest.entered & ~contest.beaten)
        pair = None
        if contest.leader is not None and rivals:
            arms, offered = [contest.leader, rivals[0]], group.offered.sum(axis=0)
            gap, narrower = -contest.gaps.value.item(arms[1]), int(offered[arms].argmin())
            mean = self.evidence.centre + group.means.value.item(arms[narrower]) + narrower * gap
            is_partly = bool(offered[arms].min() < 0.95 * offered[arms].max())
            pair = verdict.Pair(self.arms[arms[0]], self.arms[arms[1]], mean, mean - gap, is_partly)
        return verdict.Grounds(
            obstacle=self.obstacle,
            pair=pair,
            unknown=max(int(contest.entered.sum()) - 1 - len(rivals), 0),
            unsettled=[self.arms[arm] for arm in slow],
            favourite=float(
                s.ratio(made[FIRST_ARM:].max(initial=0), made[ALL] - sums[ALL, s.IN_HOLDOUT])
            ),
            has_holdout=sums[ALL, s.IN_HOLDOUT] > 0,
            is_held_throughout=sums[s.FREE : s.HELD_UNSTATED + 1, s.CHOSEN].sum() > 0.9 * made[ALL],
            has_totals=bool(self.facts[s.ROWS] < 0.99 * made[ALL]),
            has_slots=self.facts[s.LATER_SLOT] > 0,
            is_imported=self.facts[s.FOREIGN] >= 0.99 * made[ALL],
            is_uniform=self.study.is_uniform,
            lacks_spread=self.facts[s.NO_SPREAD] > 0,
            is_growing=bool(self.ledger.sizes @ ~self.evidence.is_ripe > made[ALL] / 2),
            old=round(self.facts[s.OLD]),
        )
