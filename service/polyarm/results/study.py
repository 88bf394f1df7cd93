"""Each arm's mean and its difference from another, for everyone or for one segment.

Pairs weigh most the decisions in which the model was unsure, so they are worked out within each
value of the feature that its choices went by, and then weighed by size. Where the choices went by
something that no segment shows, weights of 1/probability stand instead. They also serve arms and
logs that have no pairs, where they are the more exact.
"""

from functools import cached_property

import numpy as np

from polyarm.numeric import Bools, Floats
from polyarm.results import sums as s
from polyarm.results.evidence import LITTLE, Evidence
from polyarm.results.means import FEWEST, Figure, mean_of
from polyarm.results.offers import Offers
from polyarm.results.pairs import Pairs, Strata
from polyarm.results.segments import EVERYONE, JOINT
from polyarm.results.sums import ALL, FIRST_ARM, ratio

_GOES_BY, _HIDDEN = 0.02, 0.05
"""In the variance of a pair's odds, as a share, from one decision to the next: what a feature must
explain to be allowed for, and what may be left unexplained."""

_AS_GOOD, _BY_SEASONS, _BY_DELAYS = 0.75, 2 / 3, 0.5
"""A simpler estimate, or feature, is preferred if it does so much of what the best does. Less is
asked of it where the best leans on a model of the seasons, or also of the rewards still to come."""


class Study:
    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.pairs, self.offers = evidence, Pairs(evidence), Offers(evidence.ledger)
        self.features = evidence.ledger.segments.by_feature()
        self.facts: Floats = evidence.ledger.facts.sum(axis=0)
        self._groups: dict[int, Group] = {}

    @property
    def is_uniform(self) -> bool:
        """Whether every arm had about the same probability throughout."""
        sums = self.evidence.cells[:, EVERYONE].sum(axis=0)
        return bool(sums[s.GAIN, s.WW] < 1e-3 * sums[ALL, s.CHOSEN])

    def group(self, place: int = EVERYONE) -> "Group":
        if place not in self._groups:
            self._groups[place] = Group(self, place, self._strata(place))
        return self._groups[place]

    @cached_property
    def driver(self) -> str | None:
        """The feature that best explains the chances, which no reward has a say in."""
        told = {
            name: self._jitter([EVERYONE])
            - self._jitter(places)
            + self.pairs.imbalance(places) ** 2
            for name, places in self.features.items()
            if max(places) < self.pairs.segments
        }
        best = max(told.values(), default=0.0)
        names = [name for name in told if told[name] >= _AS_GOOD * best and best > _GOES_BY]
        return min(names, key=lambda name: (len(self.features[name]), -told[name]), default=None)

    def _jitter(self, places: list[int]) -> float:
        return float(ratio(*self.facts[places][:, [s.JITTER, s.JITTER_WEIGHT]].sum(axis=0)))

    def _strata(self, place: int) -> Strata | None:
        segments, driver = self.evidence.ledger.segments, self.driver
        name, parts = segments.labels[place][0], list[int]()
        if driver is not None and place == EVERYONE:
            parts = self.features[driver]
        elif driver not in (None, name) and name in segments.joined:
            parts = segments.within(name, segments.value(place))
            parts = parts if driver in (JOINT, *segments.joined) else []
        if max([place, *parts]) >= self.pairs.segments or self._jitter(parts or [place]) > _HIDDEN:
            return None
        return self.pairs.within(parts, place)


class Group:
    """Everyone, or one segment. Its arrays are by arm, and say nothing where one is not known."""

    def __init__(self, study: Study, place: int, strata: Strata | None) -> None:
        self._evidence = evidence = study.evidence
        self.place, self.strata, self._rivals = place, strata, study.pairs.columns - FIRST_ARM
        self._moments = evidence.columns(place).each(lambda part: part[:, FIRST_ARM:])
        self._effects = evidence.background.effects.rewards[FIRST_ARM:]
        self.offered, self._throughout = study.offers.of(place)
        counted = evidence.counts[:, FIRST_ARM:]
        if evidence.default is None:
            whole = evidence.cells[:, place, ALL]
            counted = counted * ratio(whole[:, s.PAID], whole[:, s.CHOSEN])[:, None]
        self._expected = counted * self.offered

    @cached_property
    def means(self) -> Figure:
        """Among everyone who was offered the arm."""
        weighted = self._weighted(np.ones(self.offered.shape, np.bool_))
        if self.strata is None:
            return weighted
        paired = self._from_pairs(True).covering(self._from_pairs(False))
        return self._either(weighted, self._by_arm(paired), carried=True)

    def differences(self, arm: int, carried: bool = True) -> Figure:
        """Each arm's mean less this one's, among the decisions that offered both.

        Unless `carried` to all times, it is for the times when they overlapped, and needs no model.
        """
        together = self._throughout & self._throughout[:, [arm]]
        weighted = self._weighted(together).minus(self._weighted(together, arm))
        if self.strata is None or arm not in self._rivals:
            return weighted
        table, place = self._carried if carried else self._plain, self._rivals.tolist().index(arm)
        return self._either(
            weighted, self._by_arm(table.each(lambda part: part[:, place])), carried
        )

    @cached_property
    def _plain(self) -> Figure:
        assert self.strata
        return self.strata.overall(carried=False)

    @cached_property
    def _carried(self) -> Figure:
        """Seasons may multiply rewards or add to them, and the interval allows for both."""
        assert self.strata
        return self.strata.overall(carried=True).covering(self._plain)

    def _weighted(self, during: Bools, arm: int | None = None) -> Figure:
        """Over each arm's buckets: its own mean at weights of 1/probability, or else this arm's."""
        which = slice(None) if arm is None else [arm]
        moments = self._moments.each(lambda part: (part[:, which] * during).sum(axis=0))
        covers = moments.covers((self._expected[:, which] * during).sum(axis=0))
        moments = moments.each(lambda part: part * covers)
        return mean_of(moments, self._evidence.shape, self._effects[which])

    def _from_pairs(self, carried: bool) -> Figure:
        """What was earned where the arm was offered, and what it would have added to that."""
        evidence, strata, columns = self._evidence, self.strata, FIRST_ARM + self._rivals
        assert strata
        counts, heard = evidence.counts[:, [ALL]], evidence.heard[:, [ALL]]
        sizes, totals = evidence.plain(s.OFFERED, s.OFFERED_PAID, s.OFFERED_R, heard)
        size, total = (
            (ratio(counts, heard) * t[:, self.place, columns]).sum(0) for t in (sizes, totals)
        )
        cells = (counts[..., None] * evidence.cells[:, self.place, columns]).sum(axis=0)
        offered = cells[:, s.OFFERED]
        others = strata.taken.each(lambda part: ratio(part.swapaxes(1, 2), offered[:, None]))
        gain, shares = strata.total(strata.weights(others, carried)), others.plain
        value, down, up = (part.sum(axis=0) for part in gain[:3])
        earned = ratio(total, size)
        low, high = evidence.shape
        noise = np.maximum((earned - low) * (high - earned), gain.noise.max(axis=0))
        # Decisions that chose an arm with no pairs could have gained anything.
        unseen = (1 - shares.sum(axis=(0, 2)) - ratio(cells[:, s.KNOWN], offered)).clip(0)
        doubt = noise * (self._effects[self._rivals] / (size + 1e-9) + unseen**2)
        return Figure(earned + value, down + doubt, up + doubt, noise)

    def _either(self, weighted: Figure, paired: Figure, carried: bool) -> Figure:
        is_waiting = (self._evidence.heard[:, ALL] < 1 - LITTLE).any()
        enough = (_BY_DELAYS if is_waiting else _BY_SEASONS) if carried else _AS_GOOD
        return weighted.where(weighted.size >= enough * paired.size, paired)

    def _by_arm(self, of_rivals: Figure) -> Figure:
        found = Figure(*np.zeros((4, self.offered.shape[1])))
        for part, given in zip(found, of_rivals, strict=True):
            part[self._rivals] = given
        return found


def is_known(figure: Figure, sides: int = 1) -> Bools:
    return np.asarray(sides * figure.size >= FEWEST - 2)
