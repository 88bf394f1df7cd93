"""Compares two arms inside the decisions that offered both.

With chances p and q, a decision has the weight q/(p + q) if it chose the first, and p/(p + q) if it
chose the second. Either side's weight is then pq/(p + q) in expectation, whoever the visitor and
whatever the moment, so the two weighted means are of the same people.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from polyarm.numeric import Floats, Ints
from polyarm.results import sums as s
from polyarm.results.evidence import Evidence
from polyarm.results.means import Figure, Moments, mean_of
from polyarm.results.segments import EVERYONE
from polyarm.results.sums import ALL, FIRST_ARM, ratio

_USUAL_REWARDS = 10
"""A stretch's level is drawn towards the usual one, as by so many rewards' worth of decisions."""

_PASSES = 3


class _Sums(NamedTuple):
    """By segment and pair. `both_level` and `overlap_level` are those sums times the level."""

    sides: Moments
    both: Floats
    overlap: Floats
    both_level: Floats
    overlap_level: Floats
    taken: Floats
    fair: Floats


class Strata(NamedTuple):
    """By stratum, arm and other arm: the arm's side of the pair, and the sums that weigh it.

    `carried` is how much higher all rewards were over all the time than when the two overlapped.
    """

    sides: Figure
    carried: Floats
    both: Floats
    taken: Floats
    fair: Floats

    @property
    def differences(self) -> Figure:
        return self.sides.minus(self.sides.each(_swapped))

    def overall(self, carried: Floats | float) -> Figure:
        """Each pair's difference, with each stratum weighed by its size."""
        return self.differences.times(carried).summed(ratio(self.both, self.both.sum(axis=0)))

    def total(self, weights: Floats, carried: Floats | float) -> Figure:
        """For each stratum and arm, Σ weights × its differences from the others.

        An arm's own errors are the same rewards in every pair, so they add up in full.
        """
        weights = weights * carried
        ours, theirs = self.sides.times(weights), self.sides.each(_swapped).times(-weights)
        down, up = (np.sqrt(ours[k]).sum(axis=2) ** 2 + theirs[k].sum(axis=2) for k in (1, 2))
        noise = ratio((np.abs(weights) * self.sides.noise).sum(axis=2), np.abs(weights).sum(axis=2))
        return Figure((ours.value + theirs.value).sum(axis=2), down, up, noise)


class Pairs:
    """`columns` are the rivals' own in the ledger's cells."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence, ledger = evidence, evidence.ledger
        places = {arm: column for column, arm in enumerate(ledger.arms, FIRST_ARM)}
        self.columns: Ints = np.array([places[arm] for arm in ledger.rivals], np.int64)
        self.segments = ledger.pairs.shape[1]

    def within(self, places: list[int], whole: int) -> Strata:
        """These segments, and last the rest of the segment `whole`."""

        def split(table: Floats) -> Floats:
            rest = table[whole] - table[places].sum(axis=0)
            rest[np.abs(rest) < 1e-9 * np.abs(table[whole])] = 0.0
            return np.concatenate([table[places], rest[None]])

        evidence, sides = self._evidence, self._sums.sides.each(split)
        both, overlap, both_level, overlap_level, taken, fair = map(split, self._sums[1:])
        sides = sides.each(lambda part: part * (sides.covers(overlap) & (sides.w > 1e-9 * overlap)))
        usual = ratio(sides.wr + _swapped(sides.wr), sides.w + _swapped(sides.w))
        effects = evidence.background.effects.rewards[self.columns, None]
        carried = ratio(both_level * overlap, overlap_level * both)
        figures = mean_of(sides, evidence.shape, effects, usual)
        return Strata(figures, np.where(carried > 0, carried, 1.0), both, taken, fair)

    def imbalance(self, places: list[int]) -> float:
        """The share of the overlap that lies in other segments than the decisions do."""
        both, overlap = self._sums.both, self._sums.overlap
        gaps = ratio(both[places], both[EVERYONE]) - ratio(overlap[places], overlap[EVERYONE])
        return float(
            ratio((np.abs(gaps).sum(axis=0) * both[EVERYONE]).sum(), 2 * both[EVERYONE].sum())
        )

    @cached_property
    def _sums(self) -> _Sums:
        evidence, pairs = self._evidence, self._evidence.ledger.pairs
        heard, counts = (t[:, None, self.columns, None] for t in (evidence.heard, evidence.counts))
        counts = np.minimum(counts, _swapped(counts))
        gaps, levels = (part[:, None, None, None] for part in self._levels())
        sides = (
            evidence.moments(pairs, heard, counts).less(gaps).each(lambda part: part.sum(axis=0))
        )
        both, overlap = counts * pairs[..., s.BOTH], counts * pairs[..., s.OVERLAP]
        if evidence.default is None:
            whole = evidence.cells[:, EVERYONE, self.columns]
            paid = ratio(whole[..., s.PAID].sum(axis=1), whole[..., s.CHOSEN].sum(axis=1))
            both, overlap = (paid[:, None, None, None] * part for part in (both, overlap))
        others = evidence.counts[:, ALL, None, None, None, None] * pairs[..., [s.TAKEN, s.FAIR]]
        parts = both, overlap, both * levels, overlap * levels, *np.moveaxis(others, -1, 0)
        return _Sums(sides, *(part.sum(axis=0) for part in parts))

    def _levels(self) -> tuple[Floats, Floats]:
        """How much more every arm paid in each stretch than usual: as a gap, and as a factor.

        Taking the gap off narrows an interval. Imported rows may come sorted, so they have neither.
        """
        evidence, whole = self._evidence, self._evidence.cells[:, EVERYONE, ALL]
        sizes, totals = (t[:, EVERYONE, FIRST_ARM:] for t in (evidence.sizes, evidence.totals))
        is_live, size = whole[:, s.IMPORTED] == 0, sizes.sum(axis=1)
        usual = ratio(totals.sum(), size.sum())
        gaps = is_live * (totals.sum(axis=1) - usual * size) / (size + _USUAL_REWARDS)
        factors, totals = np.ones(size.size), totals + evidence.centre * sizes
        if evidence.lowest < 0 or totals.sum() <= 0:
            return gaps, factors
        prior = _USUAL_REWARDS * (evidence.shape.high + evidence.centre)
        for _ in range(_PASSES):
            expected = sizes @ ratio(totals.sum(axis=0), factors @ sizes)
            factors = ratio(totals.sum(axis=1) + prior, expected + prior)
        return gaps, factors


def _swapped(table: Floats) -> Floats:
    return table.swapaxes(-1, -2)
