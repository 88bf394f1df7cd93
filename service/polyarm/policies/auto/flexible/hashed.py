"""Weights found by a hash, each with a variance of its own and no covariances.

Several learners share the table. Each has its prior variance, over the noise's, and its own mean
and gained precision in every entry. When the table is full, the entry that knows least gives way.
"""

import numpy as np

from polyarm.numeric import Floats, Ints, compiled
from polyarm.state import Stateful

_FIRST_SIZE, _MOST = 2**10, 2**18
_PROBES = 8
MIX = 0x5851F42D4C957F2D


class Hashed(Stateful):
    saved = ("keys", "entries", "used")

    def __init__(self, learners: int) -> None:
        self.keys: Ints = np.zeros(0, np.int64)
        self.entries: Floats = np.zeros((0, 2, learners))
        self.used = 0

    def forecast(self, keys: Ints, values: Floats, priors: Floats) -> Floats:
        """For each row of features and each learner: the sum, and then its variance."""
        return _forecast(self.keys, self.entries, keys, values, priors)

    def learn(
        self, keys: Ints, values: Floats, priors: Floats, errors: Floats, worth: float
    ) -> None:
        """With no `worth`, the errors are a correction to a reward that was learned before."""
        while self.keys.size < _MOST and 2 * (self.used + keys.size) > self.keys.size:
            self._grow()
        places, new = _claim(self.keys, self.entries, keys)
        self.used += new
        _learn(self.entries, places, values, priors, errors, worth)

    def doubt(self) -> None:
        """Keep the means, but learn again as fast as at first."""
        self.entries[:, 1] = 0.0

    def _grow(self) -> None:
        held, size = self.keys != 0, max(4 * self.keys.size, _FIRST_SIZE)
        keys, entries = self.keys[held], self.entries[held]
        self.keys, self.entries = np.zeros(size, np.int64), np.zeros((size, *entries.shape[1:]))
        places, self.used = _claim(self.keys, self.entries, keys)
        self.entries[places] = entries


@compiled
def _place(table: Ints, key: int) -> int:
    """Where the key is or, if it is not there, the complement of the first place to try."""
    first = ((key ^ (key >> 29)) * MIX >> 33) & (table.size - 1)
    for step in range(_PROBES if table.size else 0):
        found = table[(first + step) & (table.size - 1)]
        if found == key:
            return (first + step) & (table.size - 1)
        if found == 0:
            break
    return ~first if table.size else -1


@compiled
def _claim(table: Ints, entries: Floats, keys: Ints) -> tuple[Ints, int]:
    places, new = np.empty(keys.size, np.int64), 0
    for i in range(keys.size):
        place = _place(table, keys[i])
        if place < 0:
            first = place = ~place
            for step in range(_PROBES):
                other = (first + step) & (table.size - 1)
                if table[other] == 0:
                    place, new = other, new + 1
                    break
                if entries[other, 1, 0] < entries[place, 1, 0]:
                    place = other
            table[place] = keys[i]
            for k in range(entries.shape[2]):
                entries[place, 0, k] = entries[place, 1, k] = 0.0
        places[i] = place
    return places, new


@compiled
def _forecast(table: Ints, entries: Floats, keys: Ints, values: Floats, priors: Floats) -> Floats:
    result = np.zeros((2, priors.size, len(keys)))
    for a in range(len(keys)):
        for i in range(keys.shape[1]):
            x = values[a, i]
            if x == 0.0:
                continue
            place = _place(table, keys[a, i])
            for k in range(priors.size):
                precision = 1 / priors[k]
                if place >= 0:
                    result[0, k, a] += x * entries[place, 0, k]
                    precision += entries[place, 1, k]
                result[1, k, a] += x * x / precision
    return result


@compiled
def _learn(
    entries: Floats, places: Ints, values: Floats, priors: Floats, errors: Floats, worth: float
) -> None:
    for k in range(priors.size):
        total = 1 / worth if worth else 1.0
        for i in range(places.size):
            total += values[i] ** 2 / (1 / priors[k] + entries[places[i], 1, k])
        for i in range(places.size):
            x, variance = values[i], 1 / (1 / priors[k] + entries[places[i], 1, k])
            rest = max(total - variance * x * x, 1e-12 * total)
            step = variance * x * errors[k] / (total if worth else rest)
            entries[places[i], 0, k] += step
            if worth:
                entries[places[i], 1, k] += x * x / rest
