"""Remembers past rewards, and forecasts from those that were most alike.

What makes two choices alike is learned as well: each reward moves the weight of each column in the
distance a little way towards a better forecast of that reward.
"""

import numpy as np

from polyarm.features.scaler import CLIP
from polyarm.numeric import Floats, Ints, take
from polyarm.policies.auto.flexible import local
from polyarm.policies.auto.flexible.local import (
    CREDIT,
    FACTS,
    NEAREST,
    REWARD,
    SERIAL,
    SLOT,
    TIME,
)
from polyarm.state import State, Stateful

_FLOATS, _MOST_ROWS = 600_000, 8192
"""The memory. A forecast reads all of it."""

_FLOPS = 500_000
"""For the processes of all arms, and for finding their rows. Many arms get fewer neighbours."""

_FEWEST_NEAR, _MEASURED = 8, 512
_NOISE, _AGE = 0.1, 1e-9
"""To begin with: the noise's variance over the signal's, and the weight of an age in rewards."""

_STEP, _FADE = 0.03, 0.01
"""How fast the distance is learned, and forgets how steep it has been."""

_SQUEEZE = 1.5
"""In standard deviations. Beyond it values count by their log, so wild ones are not strangers."""

_FURTHEST = 7.0
"""In logs, from the start."""

_SCANNED, _SPARED = 8, 0.95
"""When full, the least surprising of so many old rows goes, and the rest keep this much credit."""


class Neighbours(Stateful):
    """A row's columns are the context's `width`, and then the arm's.

    `logs` are how far each column's weight, the age's, the noise and all the columns together
    have moved.
    """

    saved = ("table", "frame", "width", "logs", "steepness", "spread", "serial", "hand")

    def __init__(self) -> None:
        self.table: Floats = np.zeros((0, FACTS))
        self.frame: Floats = np.zeros((2, 0))  # the centres and gains of the columns
        self.width = self.size = 0
        self.logs: Floats = np.zeros(3)
        self.steepness: Floats = np.zeros(3)
        self.spread = 1.0  # the usual squared distance between two rows
        self.serial = self.hand = 0
        self._prepare()

    def state(self) -> State:
        return {**super().state(), "table": self.table[: self.size]}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.size = len(self.table)
        self._prepare()

    def load(self, points: Floats, width: int, facts: Floats, frame: Floats) -> None:
        """Begin with these rows. `facts` are the first four of each."""
        serials = np.arange(len(points))
        self.table = np.column_stack([facts, serials, 0 * serials, _squeezed(points)])
        self.size = self.serial = len(points)
        self.width, self.frame = width, frame
        self.logs, self.steepness = np.zeros((2, points.shape[1] + 3))
        self._measure()

    def reframe(self, frame: Floats) -> None:
        """Follow a change in the centres and gains."""
        moved = np.flatnonzero((frame != self.frame).any(axis=0) & (self.frame[1] > 0))
        if moved.size:
            (centres, gains), (old_centres, old_gains) = frame[:, moved], self.frame[:, moved]
            scaled = _SQUEEZE * np.sinh(self.table[: self.size, FACTS + moved] / _SQUEEZE)
            scaled = (scaled / old_gains + old_centres - centres) * gains
            self.table[: self.size, FACTS + moved] = _squeezed(scaled.clip(-CLIP, CLIP))
        self.frame = frame
        if self.size < _MEASURED:
            self._measure()

    def forecast(
        self, context: Floats, arms: Floats, slots: Ints, priors: Floats, by_id: float
    ) -> Floats:
        """Each arm's mean, and its variance over that of a choice with no neighbours."""
        return self._forecast(
            _squeezed(context), _squeezed(arms), slots, priors, by_id, _NOTHING, _NOTHING
        )

    def learn(
        self, point: Floats, facts: Floats, prior: float, by_id: float, tunes: bool
    ) -> Floats:
        """Return what it had forecast, as `forecast` does, and then the variance of the noise."""
        slopes, slots = np.zeros(self.logs.size - 1), np.array([int(facts[SLOT])])
        point = _squeezed(point)
        where = point[: self.width], point[None, self.width :], slots
        found = self._forecast(
            *where, np.array([prior]), by_id, np.append(point, self.serial), slopes
        )
        error = facts[REWARD] - found[0, 0]
        slopes *= error * np.append(self._metric, self._noise)
        if tunes:
            self._descend(np.append(slopes, slopes[:-2].sum()))
        self.serial += 1
        self._remember(point, facts, abs(error))
        return np.append(found, self._noise)

    def correct(self, time: float, slot: int, presumed: float, reward: float) -> None:
        table = self.table[: self.size]
        rows = np.flatnonzero(table[:, TIME] == time)
        rows = rows[(table[rows, SLOT] == slot) & (table[rows, REWARD] == presumed)]
        if rows.size == 1:
            table[rows, REWARD] = reward

    def forget_before(self, time: float) -> None:
        self.table = self.table[: self.size][self.table[: self.size, TIME] >= time]
        self.size, self.hand = len(self.table), 0

    def remap(self, columns: Ints, width: int, slots: Ints) -> None:
        """`columns` has the old place of each new one, or -1, and `slots` the new of each old."""
        facts = np.concatenate([np.arange(FACTS), np.where(columns < 0, -1, columns + FACTS)])
        self.table, self.width = take(self.table, facts, 1), width
        self.table[: self.size, SLOT] = slots[self.table[: self.size, SLOT].astype(np.int64)]
        self.frame = take(self.frame, columns, 1)
        source = np.append(columns, np.arange(self.logs.size - 3, self.logs.size))
        self.logs, self.steepness = take(self.logs, source, 0), take(self.steepness, source, 0)
        self._prepare()

    def _forecast(
        self,
        context: Floats,
        arms: Floats,
        slots: Ints,
        priors: Floats,
        by_id: float,
        point: Floats,
        slopes: Floats,
    ) -> Floats:
        table, metric, count, features = self.table, self._metric, *arms.shape
        only = slots.item() if count == 1 and not features else -1
        shared = local.distances(table, self.size, context, metric, only)
        near = min(
            max(int((_FLOPS / count / (metric.size / 2 + 20)) ** 0.5), _FEWEST_NEAR), NEAREST
        )
        within, stride, stranger = -1.0, 1, by_id * bool(features)
        if features and self.size:
            read = min(max(_FLOPS // (16 * count * (features + 1)), 2 * near), self.size)
            within = np.partition(shared, read - 1).item(read - 1)
            stride = int(np.count_nonzero(shared == within)) // read + 1
        given = np.ascontiguousarray(arms), slots, metric, float(self.serial), stranger
        rows, far = local.nearest(table, shared, *given, near, within, stride)
        return local.forecast(
            table, rows, far, metric, stranger, self._noise, priors, point, slopes
        )

    def _descend(self, slopes: Floats) -> None:
        self.steepness += _FADE * (slopes**2 - self.steepness)
        self.logs += _STEP * (slopes / np.sqrt(self.steepness + 1e-300)).clip(-3, 3)
        self.logs.clip(-_FURTHEST, _FURTHEST, out=self.logs)
        self._prepare()

    def _measure(self) -> None:
        self.spread = max(2 * float(self.table[: self.size, FACTS:].var(axis=0).sum()), 1e-9)
        self._prepare()

    def _prepare(self) -> None:
        factors = np.exp(self.logs)
        self._metric = np.append(factors[:-3] * factors[-1] / self.spread, _AGE * factors[-3] ** 2)
        self._noise = max(_NOISE * factors.item(-2), 1e-3)

    def _remember(self, point: Floats, facts: Floats, surprise: float) -> None:
        most, place = min(_FLOATS // self.table.shape[1], _MOST_ROWS), self.size
        if self.size >= most:
            old = (self.hand + np.arange(_SCANNED)) % self.size
            place, self.hand = old[self.table[old, CREDIT].argmin()], int(old[-1] + 1) % self.size
            self.table[old, CREDIT] *= _SPARED
        elif self.size == len(self.table):
            self.table = np.pad(self.table, ((0, min(self.size + 16, most - self.size)), (0, 0)))
        self.size = max(self.size, int(place) + 1)
        row = self.table[place]
        row[:SERIAL], row[SERIAL], row[CREDIT], row[FACTS:] = facts, self.serial, surprise, point


_NOTHING = np.zeros(0)


def _squeezed(values: Floats) -> Floats:
    return np.asarray(_SQUEEZE * np.arcsinh(values / _SQUEEZE))


def are_alike(points: Floats, errors: Floats, slots: Ints) -> float:
    """How far the errors of near neighbours agree, in standard errors. With slots, within each."""
    latest, lengths = slice(-256, None), (points**2).sum(axis=1)
    theirs = local.errors_nearby(points[latest] @ points.T, lengths, errors, slots)
    products = errors[latest] * theirs
    spread = max(products @ products, errors.var() * (theirs @ theirs), 1e-300)
    return float(products.sum() / np.sqrt(spread))
