"""When each arm was offered, and whether it was chosen as often as its probabilities say."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from polyarm.numeric import Bools, Floats
from polyarm.results import sums as s
from polyarm.results.ledger import Ledger
from polyarm.results.segments import EVERYONE
from polyarm.results.sums import ALL, FIRST_ARM, ratio

_MISMATCH, _MISMATCH_IF_WATCHED = 1e-3, 1e-6
"""The usual level of a test for a sample ratio mismatch, and that for a log that keeps growing."""

_ROUNDING = 0.02
"""Probabilities such as 0.33 may all be off by this much."""

_FEWEST_EXPECTED = 20
_NEARLY_ALL = 0.9


class Mismatch(NamedTuple):
    """The arm that fits worst, the segment, its decisions there, and how many were expected."""

    arm: int
    place: int
    decisions: float
    expected: float


class Offers:
    """A row with no offer is taken to have offered every arm that such rows chose, while it ran.

    An arm's weights of 1/probability add up to the decisions that offered it. If those from its
    first to its last fit that better than all do, it ran for those. Otherwise the file is sorted.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._cells, self._blind = ledger.cells, ledger.facts[..., s.NO_OFFER]
        labels = enumerate(ledger.segments.labels)
        self._places = [place for place, (name, *_) in labels if name or place == EVERYONE]
        self._has_totals = ledger.facts[:, EVERYONE, s.NO_SPREAD].any()
        blind, weights = self._blind[:, EVERYONE], self._cells[:, EVERYONE, FIRST_ARM:, s.W]
        weights = weights * (blind > 0)[:, None]
        so_far, total = weights.cumsum(axis=0), weights.sum(axis=0)
        inside = (so_far > 0) & (total - so_far + weights > 1e-9 * total)
        is_partial = np.abs(total - blind @ inside) < np.abs(total - blind.sum())
        self._ran: Bools = (inside | ~is_partial) & (total > 0)
        padded = np.pad(self._ran | (blind == 0)[:, None], ((1, 1), (0, 0)), "edge")
        is_edge = self._ran & ~(padded[2:] & padded[:-2])
        is_cut = is_edge & (weights < _NEARLY_ALL * blind[:, None])  # it began or ended inside
        self._shares = np.where(is_cut, ratio(weights, blind[:, None]), self._ran)

    def of(self, place: int) -> tuple[Floats, Bools]:
        """By bucket and arm: how many decisions offered it, and whether all did."""
        cells = self._cells[:, place]
        offered = cells[:, FIRST_ARM:, s.OFFERED] + self._blind[:, place, None] * self._shares
        return offered, offered >= 0.999 * cells[:, [ALL], s.KNOWN]

    def mismatch(self, effects: Floats) -> Mismatch | None:
        """For everyone or, in rows that have only the chosen arm's probability, in any segment."""
        cells = self._cells[:, EVERYONE, FIRST_ARM:]
        stated, known = cells[..., s.EXPECTED].sum(axis=1), cells[..., s.KNOWN].sum(axis=1)
        own = cells[np.abs(stated - known) <= 0.001 * known].sum(axis=0)
        count, expected, variances = own[:, [s.KNOWN, s.EXPECTED, s.EXPECTED_VARIANCE]].T
        variances = variances * (variances >= _FEWEST_EXPECTED)
        tests = [(EVERYONE, count, expected, variances, _MISMATCH_IF_WATCHED)]
        for place in self._places if known[stated == 0].any() else []:
            level = _MISMATCH / (1 if place == EVERYONE else len(self._places))
            tests.append((place, *self._by_weights(stated == 0, place), level))
        for place, count, expected, variances, level in tests:
            scores = ratio(np.abs(count - expected), np.sqrt(variances * effects[FIRST_ARM:]))
            if scores.max(initial=0) > -ndtri(level / max(int(np.count_nonzero(variances)), 2)):
                worst = int(scores.argmax())
                return Mismatch(worst, place, count.item(worst), expected.item(worst))
        return None

    def _by_weights(self, during: Bools, place: int) -> tuple[Floats, Floats, Floats]:
        """Where only the chosen arm's probability is known, it must be about the same each time."""
        offered, cells = self.of(place)[0][during].sum(axis=0), self._cells[during, place]
        w, ww, count = cells[:, FIRST_ARM:, [s.W, s.WW, s.KNOWN]].sum(axis=0).T
        chances = ratio(count, w)
        is_even = ((w**2 >= _NEARLY_ALL * count * ww) | self._has_totals) & (chances < 0.999)
        common = ratio(w[is_even].sum(), offered[is_even].sum()).clip(1 - _ROUNDING, 1 + _ROUNDING)
        expected = common * offered * chances
        return count, expected, expected * (1 - chances) * is_even * (expected >= _FEWEST_EXPECTED)
