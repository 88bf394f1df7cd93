"""The ledger's sums, with the decisions that still wait allowed for."""

from typing import NamedTuple

import numpy as np

from polyarm.numeric import Floats
from polyarm.results.arrivals import Arrivals
from polyarm.results.ledger import ALL, Ledger
from polyarm.results.segments import EVERYONE
from polyarm.results.sums import (
    CHOSEN,
    COUNT,
    EVIDENCE,
    IMPORTED,
    RR,
    RRR,
    TOTAL,
    N,
    R,
    ratio,
    with_defaults,
)

_NEARLY_AS_MANY = 0.95
"""With no default, a stretch counts once it has this much of the usual share of rewards."""


class Waiting(NamedTuple):
    """The model's rules, and the time now. All times are in microseconds."""

    default: float | None
    window: int
    now: int

    def arrivals(self, ledger: Ledger) -> Arrivals:
        return Arrivals(ledger.spans, ledger.delays, ledger.bursts, self.now, self.window)


class Shape(NamedTuple):
    """Two values that stand in for the rewards, with their mean, variance and skew.

    For clicks they are 0 and 1. `floor` is 0 if no reward is below it. All are less the centre.
    """

    low: float
    high: float
    floor: float | None


class Evidence:
    """`table` has the sums by bucket, segment and column. Its rewards are less `centre`.

    With a default, a decision counts by the share of rewards that have come by its age. With none,
    it counts once it has its reward, since what comes first is no fair sample of the rest.
    """

    def __init__(self, ledger: Ledger, waiting: Waiting, arrivals: Arrivals) -> None:
        self.ledger, self.centre, cells = ledger, ledger.centre, ledger.cells
        whole, (first, last) = cells[:, EVERYONE, ALL], ledger.spans.T
        paid = ratio(whole[:, COUNT], whole[:, CHOSEN]).clip(max=1)
        inside = ((last - waiting.now + waiting.window) / (last - first + 1)).clip(0, 1)
        self.lowest, self.highest = ledger.lowest, ledger.highest
        self.has_default = waiting.default is not None
        self.binary = ledger.binary and waiting.default in (None, 0, 1)
        if waiting.default is None:
            order = paid.argsort()
            sizes = ledger.sizes[order].cumsum()
            usual = paid[order[sizes.searchsorted(0.75 * sizes[-1])]]
            luck = 3 * np.sqrt(ratio(usual * (1 - usual), ledger.sizes))
            counts = (paid >= _NEARLY_AS_MANY * usual - luck) | (inside == 0)
            self.table: Floats = cells[..., :EVIDENCE] * counts[:, None, None, None]
        else:
            imported = ratio(whole[:, IMPORTED], whole[:, CHOSEN])
            heard = imported + (1 - imported) * arrivals.heard_in(ledger.spans)
            heard, inside = np.maximum(heard, paid)[:, None, None], np.ones_like(inside)
            self.table = with_defaults(cells, heard, waiting.default - self.centre)
            if self.table[:, EVERYONE, ALL, COUNT].sum() >= whole[:, COUNT].sum() + 1:
                self.lowest = min(self.lowest, waiting.default)
                self.highest = max(self.highest, waiting.default)
        self.made: Floats = np.maximum(cells[..., CHOSEN], cells[..., COUNT])
        self.pending: Floats = np.tensordot(inside, self.made - cells[..., COUNT], 1)
        self.shape = self._shape()

    def observed(self, sums: Floats) -> float | None:
        """The plain mean of some of the table's sums."""
        if sums[COUNT] < 0.5:
            return None
        return min(
            max(self.centre + sums.item(TOTAL) / sums.item(COUNT), self.lowest), self.highest
        )

    def _shape(self) -> Shape:
        floor = -self.centre if self.lowest >= 0 else None
        total = self.table[:, EVERYONE, ALL].sum(0)
        mean, square, cube = ratio(total[[R, RR, RRR]], total[N]).tolist()
        variance = square - mean**2
        if self.binary:
            return Shape(-self.centre, 1 - self.centre, floor)
        if variance <= 1e-12 * square or variance < 1e-200:
            return Shape(mean, mean, floor)
        tilt = (cube - 3 * mean * square + 2 * mean**3) / variance / 2
        reach = (tilt**2 + variance) ** 0.5
        return Shape(mean + tilt - reach, mean + tilt + reach, floor)
