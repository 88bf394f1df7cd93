"""Compares two arms inside the decisions that offered both.

With chances p and q, a decision has the weight q/(p + q) if it chose the first, and p/(p + q) if it
chose the second. Either side's weight is then the overlap pq/(p + q) in expectation, whoever the
visitor and whatever the moment, so the two weighted means are of the same people. Both are divided
by the overlap's root, which steadies their variance (Hadad et al. 2021).
"""

from collections.abc import Callable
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


class Total(NamedTuple):
    """A sum over decisions, and the same with each one times the level of rewards at its time."""

    plain: Floats
    at_level: Floats

    def each(self, change: Callable[[Floats], Floats]) -> "Total":
        return Total(change(self.plain), change(self.at_level))


class Strata(NamedTuple):
    """By stratum, arm and other arm: the arm's side of the pair, and the sums that weigh it."""

    sides: Figure
    overlap: Total
    both: Total
    taken: Total
    fair: Total

    def weights(self, total: Total, carried: bool) -> Floats:
        """If `carried`, they allow for how much higher all rewards were than in the overlap."""
        level = ratio(self.overlap.at_level, self.overlap.plain)
        return np.where(carried & (level > 0), ratio(total.at_level, level), total.plain)

    @property
    def differences(self) -> Figure:
        return self.sides.minus(self.sides.each(_swapped))

    def overall(self, carried: bool) -> Figure:
        """Each pair's difference, with each stratum weighed by its size."""
        sizes = self.both.plain.sum(axis=0)
        return self.differences.summed(ratio(self.weights(self.both, carried), sizes))

    def total(self, weights: Floats) -> Figure:
        """For each stratum and arm, Σ weights × its differences from the others.

        An arm's own errors are the same rewards in every pair, so they add up in full.
        """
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

        evidence, sides = self._evidence, self._sides.each(split)
        totals = [total.each(split) for total in self._totals]
        overlap = totals[0].plain
        sides = sides.each(lambda part: part * (sides.covers(overlap) & (sides.w > 1e-9 * overlap)))
        usual = ratio(sides.wr + _swapped(sides.wr), sides.w + _swapped(sides.w))
        effects = evidence.background.effects.rewards[self.columns, None]
        return Strata(mean_of(sides, evidence.shape, effects, usual), *totals)

    def imbalance(self, places: list[int]) -> float:
        """The share of the overlap that lies in other segments than the decisions do."""
        overlap, both = (total.plain for total in self._totals[:2])
        gaps = ratio(both[places], both[EVERYONE]) - ratio(overlap[places], overlap[EVERYONE])
        return float(
            ratio((np.abs(gaps).sum(axis=0) * both[EVERYONE]).sum(), 2 * both[EVERYONE].sum())
        )

    @cached_property
    def _counts(self) -> Floats:
        counts = self._evidence.counts[:, None, self.columns, None]
        return np.minimum(counts, _swapped(counts))

    @cached_property
    def _sides(self) -> Moments:
        evidence, gaps = self._evidence, self._levels[0][:, None, None, None]
        heard = evidence.heard[:, None, self.columns, None]
        sides = evidence.moments(evidence.ledger.pairs, heard, self._counts)
        return sides.less(gaps).each(lambda part: part.sum(axis=0))

    @cached_property
    def _totals(self) -> list[Total]:
        """Those of `Strata`, by segment and pair."""
        evidence, counts, pairs = self._evidence, self._counts, self._evidence.ledger.pairs
        if evidence.default is None:
            whole = evidence.cells[:, EVERYONE, self.columns]
            paid = ratio(whole[..., s.PAID].sum(axis=1), whole[..., s.CHOSEN].sum(axis=1))
            counts = counts * paid[:, None, None, None]
        counted = evidence.counts[:, ALL, None, None, None]
        parts = [counts * pairs[..., k] for k in (s.OVERLAP, s.BOTH)]
        parts += [counted * pairs[..., k] for k in (s.TAKEN, s.FAIR)]
        return [Total(part.sum(axis=0), np.tensordot(self._levels[1], part, 1)) for part in parts]

    @cached_property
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
