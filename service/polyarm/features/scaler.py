"""Takes the units and offsets out of numeric features."""

import numpy as np

from polyarm.numeric import Floats, Ints, compiled, take
from polyarm.state import Stateful

CLIP = 50.0
"""A value is never taken to be more than this many standard deviations from the centre."""

_COUNT, _MEAN, _SQUARES, _CENTRE, _GAIN, _NUMERIC = range(6)
_SETTLED = 16
_OUTGROWN = 8.0


class Scaler(Stateful):
    """Maps a raw row to (raw − centre)·gain, and an absent value (NaN) to 0.

    Moments are tracked all the time, but centre and gain move only when asked, since whatever was
    learned through them must then be learned again. A number that has not varied yet has gain 0.

    The columns of a numeric list (`shared_units`) keep their origin, and share one scale unless
    the data clearly say otherwise.
    """

    saved = ("table",)

    def __init__(self, size: int, shared_units: bool = False) -> None:
        self.shared_units = shared_units
        self.table: Floats = np.zeros((6, size))
        self.table[_GAIN] = 1.0
        self.table[_NUMERIC, 1:] = 1.0

    @property
    def gain(self) -> Floats:
        return np.asarray(self.table[_GAIN])

    @property
    def centre(self) -> Floats:
        return np.asarray(self.table[_CENTRE])

    def apply(self, raw: Floats) -> Floats:
        return _apply(self.table, raw) if raw.shape[1] > 1 else raw

    def observe(self, raw: Floats) -> None:
        if raw.shape[1] > 1:
            _observe(self.table, raw, self.shared_units)

    def remap(self, source: Ints, numeric: Floats) -> None:
        self.table = take(self.table, source, axis=1)
        self.table[_NUMERIC] = numeric
        self.table[_GAIN, source < 0] = 1.0 - numeric[source < 0]

    def recentre(self) -> None:
        self._adopt(np.flatnonzero(self.table[_NUMERIC]))

    def follow(self) -> Floats:
        """Switch on numbers that have begun to vary, and rescale those far beyond their scale.

        Return the factor by which each scaled column changed. One that was off has always been 0.
        """
        gain, factors = self.table[_GAIN], np.ones(self.table.shape[1])
        if not self.table[_NUMERIC].any():
            return factors
        ranges = self._spreads() * gain
        factors[ranges > _OUTGROWN] = 1 / ranges[ranges > _OUTGROWN]
        gain *= factors
        waiting = (gain == 0) & (self.table[_COUNT] >= _SETTLED)
        if waiting.any():
            self._adopt(np.flatnonzero(waiting))
        return factors

    def _spreads(self) -> Floats:
        count, mean, squares = self.table[:3]
        variance = squares / np.maximum(count - 1, 1)
        if not self.shared_units:
            return np.where(variance > (1e-12 * mean) ** 2, np.sqrt(variance), 0.0)
        size: Floats = np.sqrt(mean**2 + squares / np.maximum(count, 1))
        seen = size > 1e-100
        if not seen.any():
            return np.zeros_like(size)
        logs = np.log(size[seen])
        middle = np.sort(logs)[logs.size // 2]
        alike = np.abs(logs - middle) < 4.0 / np.sqrt(count[seen]) + 0.5
        common = np.sqrt(np.mean(size[seen][alike] ** 2))
        spreads = self.table[_NUMERIC] * common
        spreads[np.flatnonzero(seen)[~alike]] = size[seen][~alike]
        return np.asarray(spreads)

    def _adopt(self, columns: Ints) -> None:
        spreads = self._spreads()[columns]
        varied = spreads > 1e-100
        self.table[_GAIN, columns] = np.where(varied, 1.0, 0.0) / np.where(varied, spreads, 1.0)
        if not self.shared_units:
            self.table[_CENTRE, columns] = self.table[_MEAN, columns]


@compiled
def _apply(table: Floats, raw: Floats) -> Floats:
    result = np.empty(raw.shape)
    for i in range(raw.shape[0]):
        for j in range(raw.shape[1]):
            value = (raw[i, j] - table[_CENTRE, j]) * table[_GAIN, j]
            result[i, j] = 0.0 if np.isnan(value) else min(max(value, -CLIP), CLIP)
    return result


@compiled
def _observe(table: Floats, raw: Floats, skip_zeros: bool) -> None:
    for row in raw:
        for j in range(row.size):
            value = row[j]
            if table[_NUMERIC, j] == 0 or np.isnan(value) or (skip_zeros and value == 0):
                continue
            if table[_COUNT, j] >= _SETTLED and table[_GAIN, j] > 0:
                # One wild value must not flatten the feature for good.
                reach = CLIP / table[_GAIN, j]
                value = min(max(value, table[_CENTRE, j] - reach), table[_CENTRE, j] + reach)
            table[_COUNT, j] += 1
            step = value - table[_MEAN, j]
            table[_MEAN, j] += step / table[_COUNT, j]
            table[_SQUARES, j] += step * (value - table[_MEAN, j])
