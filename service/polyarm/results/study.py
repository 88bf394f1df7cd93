"""Picks, for everyone and for each segment, the estimate that this log can support."""

from functools import cached_property

import numpy as np
from scipy.special import xlogy

from polyarm.numeric import Bools, Floats
from polyarm.results import means
from polyarm.results.evidence import Evidence
from polyarm.results.ledger import ALL, FIRST_ARM
from polyarm.results.means import FEWEST, Means
from polyarm.results.segments import EVERYONE, JOINT
from polyarm.results.sums import BY_CHANCE, FAIR, OFFERED, OPAQUE, N, ratio

_GOES_BY = 0.02
"""In nats. A feature that tells this much about the choice is allowed for."""

_AS_GOOD = 0.75
"""A feature that tells this share of what the best one does explains the choices as well."""

_FAVOURED = 3.0
"""In standard errors. Beyond it, the choices rest on something that the segments do not show."""

_MOST_OPAQUE, _LEAST_BY_CHANCE = 0.05, 0.002


class Study:
    """It covers the buckets in `during`, or all of them."""

    def __init__(self, evidence: Evidence, during: Bools | slice = slice(None)) -> None:
        self.shape, self._ledger = evidence.shape, evidence.ledger
        self._table, cells = evidence.table[during], evidence.ledger.cells[during]
        self._offered = cells[..., OFFERED]
        heard = ratio(self._table[:, EVERYONE, ALL, N], self._offered[:, EVERYONE, ALL])
        self._fair = np.tensordot(heard, cells[..., FAIR], 1)[None]
        self.features = evidence.ledger.segments.by_feature()
        made = evidence.made[during, EVERYONE].sum(axis=0)
        whole = cells[:, EVERYONE].sum(axis=0)
        self.is_random = whole[ALL, BY_CHANCE] >= max(FEWEST, _LEAST_BY_CHANCE * made[ALL])
        self._is_clear = (whole[:, OPAQUE] <= _MOST_OPAQUE * made)[FIRST_ARM:]
        self._cells: dict[str | None, tuple[Means, Floats, Floats, bool]] = {}

    @cached_property
    def influences(self) -> dict[str, tuple[float, float]]:
        sums = self._table.sum(axis=0, keepdims=True)
        return {
            name: means.influence(_split(sums, places)[0, :, FIRST_ARM:], self.shape)
            for name, places in self.features.items()
        }

    def interplay(self, name: str) -> float:
        sums = _split(self._table.sum(axis=0, keepdims=True), self.features[name])
        return means.interplay(sums[0, :, FIRST_ARM:], self.shape)

    @cached_property
    def explaining(self) -> list[str]:
        """The features that the choices went by most, if any. The simplest comes first."""
        counts = self._table[..., N].sum(axis=0, keepdims=True)
        told = {
            name: _information(_split(counts, places)[0, :, FIRST_ARM:].clip(0))
            for name, places in self.features.items()
        }
        best = max(told.values(), default=0.0)
        names = [name for name in told if told[name] >= _AS_GOOD * best and best > _GOES_BY]
        return sorted(names, key=lambda name: (len(self.features[name]), -told[name]))

    @property
    def driver(self) -> str | None:
        return next(iter(self.explaining), None)

    @cached_property
    def everyone(self) -> Means:
        return self._estimate(self.driver, None, EVERYONE)

    @property
    def is_standardised(self) -> Bools:
        return np.asarray(self._is_clear & self._by(self.driver)[3])

    def segment(self, name: str, place: int) -> Means:
        segments, driver = self._ledger.segments, self.driver
        if driver is None or name in self.explaining:
            return self._estimate(name, [place], place)
        are_joined = name in segments.joined and driver in (JOINT, *segments.joined)
        if are_joined and (parts := segments.within(name, segments.value(place))):
            return self._estimate(JOINT, parts, place)
        return self._weighted(place)[0]

    def _weighted(self, place: int) -> tuple[Means, Bools]:
        """And the arms for which nothing better is needed."""
        table, offered = self._table[:, place], self._offered[:, place]
        counted = ratio(table[:, ALL, N], offered[:, ALL]) @ offered[:, FIRST_ARM:]
        sums = table[:, FIRST_ARM:].sum(axis=0)
        found = means.weighted(sums, self.shape, counted)
        return found._replace(known=found.known & self.is_random), means.are_even(sums, counted)

    def _estimate(self, name: str | None, places: list[int] | None, place: int) -> Means:
        weighted, are_even = self._weighted(place)
        if (are_even | ~self._is_clear).all() or not self.is_random:
            return weighted
        cells, counts, offered, is_fair = self._by(name)
        if not is_fair:
            return weighted
        if name is not None and places is not None:
            rows = [self.features[name].index(place) for place in places]
            cells = Means._make(part[rows] for part in cells)
            counts, offered = counts[rows], offered[rows]
        return weighted.where(
            are_even | ~self._is_clear, means.standardised(cells, counts, offered)
        )

    def _by(self, name: str | None) -> tuple[Means, Floats, Floats, bool]:
        """For each value and arm: the means, counts and offers. And whether those are fair."""
        if name not in self._cells:
            places = [] if name is None else self.features[name]
            table = _split(self._table, places)[:, :, FIRST_ARM:]
            offered = _split(self._offered, places)[:, :, FIRST_ARM:].clip(0)
            is_biased = (
                self._ledger.has_context and means.favouritism(table, self.shape) > _FAVOURED
            )
            counts, fair = table[..., N].sum(axis=0), _split(self._fair, places)[0, :, FIRST_ARM:]
            cells = means.unstopped(means.over_time(table, offered, self.shape), counts, fair)
            self._cells[name] = cells, counts, offered.sum(axis=0), not is_biased
        return self._cells[name]


def _information(counts: Floats) -> float:
    """The mutual information of the rows and the columns, less what luck alone would show."""
    total, rows, columns = counts.sum(), counts.sum(axis=1), counts.sum(axis=0)
    found = xlogy(counts, ratio(counts * total, np.outer(rows, columns)).clip(1e-300)).sum()
    luck = (np.count_nonzero(rows) - 1) * (np.count_nonzero(columns) - 1)
    return float(ratio(found - luck, total))


def _split(table: Floats, places: list[int]) -> Floats:
    """These segments, and last everyone else."""
    rest = table[:, EVERYONE] - table[:, places].sum(axis=1)
    rest[np.abs(rest) < 1e-9 * np.abs(table[:, EVERYONE])] = 0.0
    if table.ndim == 4:
        rest[rest[..., N] < 1e-6] = 0.0
    return np.concatenate([table[:, places], rest[:, None]], axis=1)
