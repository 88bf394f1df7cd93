"""Each arm's rewards, summed in buckets of decision time. Recent buckets are short."""

from bisect import bisect_right

import numpy as np

from polyarm.features.standard import Reshape, Rows
from polyarm.numeric import Floats, Ints, compiled, take
from polyarm.policies.auto.linear.sums import CORE, EXCESS, WEIGHT, Sums
from polyarm.state import State, Stateful

_MOST_BUCKETS = 40
"""More place a change more exactly. A review costs their cube."""

_FEWEST_BUCKETS = 6
_FLOATS = 1_500_000
"""The memory for the buckets. A model with many arms and a wide context has fewer."""

_CONTEXT = 2


class Timeline(Stateful):
    """`cells[group, bucket]` holds Σcore, Σexcess, Σc and Σz.

    The groups are the slots and, last, the arms with none. `offsets[group, bucket]` is how much
    more was paid then than would be now. A bucket's decisions lie in [starts, ends]. `paid` is the
    sum of its rewards as they came, whatever has been taken out of the cells since.
    """

    saved = ("cells", "offsets", "starts", "ends", "width", "paid")

    def __init__(self, pairs: int, width: int, slots: int) -> None:
        self.cells: Floats = np.zeros((slots + 1, 0, _CONTEXT + width + pairs))
        self.offsets: Floats = np.zeros((slots + 1, 0))
        self.starts: list[float] = []
        self.ends: list[float] = []
        self.width = width
        self.paid: Floats = np.zeros(0)

    def restore(self, state: State) -> None:
        super().restore(state)
        if self.paid.size != len(self.starts):  # release 0.2.0 did not keep it
            self.paid = self.cells[:, :, :_CONTEXT].sum(axis=(0, 2))

    @property
    def capacity(self) -> int:
        groups, _, columns = self.cells.shape
        fitting = _FLOATS // (groups * (columns + _MOST_BUCKETS))
        return min(max(fitting, _FEWEST_BUCKETS), _MOST_BUCKETS)

    @property
    def counts(self) -> Floats:
        return self.cells[:, :, _CONTEXT + self.width]

    def split(self, cells: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Σcore, Σexcess, Σc and Σz of some cells."""
        shared = _CONTEXT + self.width
        return cells[..., 0], cells[..., 1], cells[..., _CONTEXT:shared], cells[..., shared:]

    def find(self, time: float) -> int:
        """The bucket that holds this time, or else the one before it, or else the first."""
        return max(bisect_right(self.starts, time) - 1, 0)

    def behind(self, time: float) -> int:
        """How many buckets hold later times."""
        return len(self.ends) - bisect_right(self.ends, time)

    def offset(self, slot: int, time: float) -> float:
        return self.offsets.item(slot, self.find(time)) if self.starts else 0.0

    def find_all(self, times: Floats) -> Ints:
        return np.maximum(np.searchsorted(self.starts, times, "right") - 1, 0)

    def place(self, time: float, full: float, crowded: float) -> int:
        """The bucket for a decision.

        One that holds `full` rewards grows only to fill a gap. One that has become `crowded` from
        the inside, as with a shuffled file, is halved.
        """
        starts, ends = self.starts, self.ends
        after = bisect_right(starts, time)
        before = after - 1
        if after and time <= ends[before]:
            if starts[before] < time < ends[before] and self._size(before) > crowded:
                self._halve(before)
                return self.find(time)
            return before
        inside = 0 < after < len(starts)
        narrow = inside and starts[after] - ends[before] <= ends[before] - starts[before]
        if after and (narrow or self._size(before) < full):
            ends[before] = time
            return before
        if after < len(starts) and self._size(after) < full:
            starts[after] = time
            return after
        self._insert(after, time, time)
        return after

    def place_all(self, times: Floats, full: int) -> Ints:
        """The buckets for many decisions. Those that lie outside any get new ones of `full`."""
        after = np.searchsorted(self.starts, times, "right")
        outside = times > np.array([-np.inf, *self.ends])[after]
        gaps, left, start = sorted(after[outside].tolist()), sorted(times[outside].tolist()), 0
        while start < len(left):
            is_first = not start or gaps[start] != gaps[start - 1]
            end = min(bisect_right(gaps, gaps[start]), start + full)
            bucket = self.place(left[start], full * is_first, np.inf)
            self.ends[bucket], start = max(self.ends[bucket], left[end - 1]), end
        return self.find_all(times)

    def lay_out(self, times: Floats, shortest: int, breaks: Floats) -> None:
        """Empty buckets for these decisions, which also end at each of `breaks`."""
        times = np.sort(times)
        ages = np.geomspace(shortest, times.size + shortest, self.capacity) - shortest
        marks = times[::-1][
            np.minimum(np.unique(ages // shortest) * shortest, times.size - 1).astype(int)
        ]
        last = np.searchsorted(times, np.concatenate([marks, breaks]), "right") - 1
        last = np.unique(last[last >= 0])
        self.starts, self.ends = times[[0, *(last[:-1] + 1)]].tolist(), times[last].tolist()
        self.cells = np.zeros((len(self.cells), last.size, self.cells.shape[2]))
        self.offsets, self.paid = np.zeros(self.cells.shape[:2]), np.zeros(last.size)

    def begin_with(self, sums: Sums, end: float) -> None:
        """One bucket for rewards of which only the sums are known."""
        own = np.hstack([sums.own_moments[:, :, 0].T, sums.own[:, 0], sums.cross[:, 0]])
        whole = np.concatenate([sums.shared_moments[:, 0], np.zeros(self.width), sums.shared[0]])
        self.cells = np.vstack([own, whole - own.sum(axis=0)])[:, None]
        self.cells[-1, :, _CONTEXT : _CONTEXT + self.width] = 0.0
        self.offsets, self.starts, self.ends = np.zeros(self.cells.shape[:2]), [0.0], [end]
        self.paid = np.array([whole[0]])

    def add(self, pairs: Ints, rows: Rows, buckets: Ints, added: Floats) -> None:
        _add(self.cells, self.paid, pairs, *rows, buckets, added)

    def compact(self, sums: Sums, keep: Ints, shortest: int) -> None:
        """Merge the buckets that are shortest for their age, but not across those in `keep`."""
        sizes = self.counts.sum(axis=0)
        edges = _survivors(sizes, keep, self.capacity, shortest)
        if edges.size < sizes.size:
            self.merge(sums, edges)

    def merge(self, sums: Sums, firsts: Ints) -> None:
        """Make one bucket of each run that begins at one of `firsts`.

        The differences in level inside a run are taken out of its rewards for good.
        """
        sizes = self.counts.sum(axis=0) + 1e-300
        lengths = np.diff(firsts, append=sizes.size)
        offsets = np.add.reduceat(self.offsets * sizes, firsts, 1) / np.add.reduceat(sizes, firsts)
        self.lift(
            sums, (offsets.repeat(lengths, axis=1) - self.offsets) * (lengths > 1).repeat(lengths)
        )
        self.paid = np.add.reduceat(self.paid, firsts)
        self.cells, self.offsets = np.add.reduceat(self.cells, firsts, 1), offsets
        self.starts = [self.starts[k] for k in firsts]
        self.ends = [self.ends[k] for k in firsts + lengths - 1]

    def lift(self, sums: Sums, by: Floats) -> None:
        """Add so much to each reward, by group and bucket."""
        for bucket in np.flatnonzero(by.any(axis=0)):
            sums.lift(*self.split(self.cells[:, bucket]), by[:, bucket])
        self.cells[:, :, 0] += by * self.counts

    def moments(self) -> tuple[Floats, Floats]:
        """What the offsets add to Σzr, and to each arm's Σcr."""
        _, _, c, z = self.split((self.offsets[:, None, :] @ self.cells)[:, 0])
        return z.sum(axis=0), c[:-1]

    def remap(self, reshape: Reshape) -> None:
        context, shared = reshape.columns.context, reshape.columns.pairs
        old = len(self.cells) - 1
        self.cells[-1] += self.cells[np.setdiff1d(np.arange(old), reshape.slots)].sum(axis=0)
        columns = [
            np.arange(_CONTEXT),
            np.where(context < 0, -1, context + _CONTEXT),
            np.where(shared < 0, -1, shared + _CONTEXT + self.width),
        ]
        groups = np.append(reshape.slots, old)
        self.cells = take(take(self.cells, groups, 0), np.concatenate(columns), 2)
        self.offsets, self.width = self.offsets[groups], context.size

    def rescale(self, context: Floats, shared: Floats) -> None:
        self.cells[:, :, _CONTEXT:] *= np.concatenate([context, shared])

    def _size(self, bucket: int) -> float:
        return _size(self.cells, bucket, _CONTEXT + self.width)

    def _insert(self, place: int, start: float, end: float) -> None:
        """An empty bucket, with its neighbour's offsets."""
        groups, count, columns = self.cells.shape
        like = self.offsets[:, max(place - 1, 0), None] if count else np.zeros((groups, 1))
        blank = np.zeros((groups, 1, columns))
        self.cells = np.concatenate([self.cells[:, :place], blank, self.cells[:, place:]], axis=1)
        self.offsets = np.hstack([self.offsets[:, :place], like, self.offsets[:, place:]])
        self.paid = np.concatenate([self.paid[:place], [0.0], self.paid[place:]])
        self.starts.insert(place, start)
        self.ends.insert(place, end)

    def _halve(self, bucket: int) -> None:
        middle = (self.starts[bucket] + self.ends[bucket]) // 2
        self._insert(bucket + 1, middle + 1, self.ends[bucket])
        self.ends[bucket] = middle
        self.cells[:, bucket : bucket + 2] = self.cells[:, bucket, None] / 2
        self.paid[bucket : bucket + 2] = self.paid[bucket] / 2


@compiled
def _size(cells: Floats, bucket: int, column: int) -> float:
    total = 0.0
    for group in range(len(cells)):
        total += cells[group, bucket, column]
    return total


@compiled
def _add(
    cells: Floats,
    paid: Floats,
    pairs: Ints,
    contexts: Floats,
    arms: Floats,
    slots: Ints,
    buckets: Ints,
    added: Floats,
) -> None:
    width = contexts.shape[1]
    for t in range(slots.size):
        cell, c, weight = cells[slots[t], buckets[t]], contexts[t], added[t, WEIGHT]
        paid[buckets[t]] += added[t, CORE] + added[t, EXCESS]
        cell[0] += added[t, CORE]
        cell[1] += added[t, EXCESS]
        for i in range(width):
            cell[_CONTEXT + i] += weight * c[i]
        for j in range(len(pairs)):
            cell[_CONTEXT + width + j] += weight * c[pairs[j, 0]] * arms[t, pairs[j, 1]]


@compiled
def _survivors(sizes: Floats, keep: Ints, capacity: int, shortest: int) -> Ints:
    """The first bucket of each run, after merging pairs until `capacity` runs are left."""
    sizes, firsts, count = sizes.copy(), np.arange(sizes.size), sizes.size
    fixed = np.zeros(count, np.bool_)
    for bucket in keep:
        fixed[min(bucket + 1, count - 1)] = True
    while count > capacity:
        age, least, best = 2.0 * shortest, np.inf, 0
        for k in range(count - 1, 0, -1):
            cost = (sizes[k - 1] + sizes[k]) / age
            if cost < least and not fixed[firsts[k]]:
                least, best = cost, k
            age += sizes[k]
        if best == 0:
            break
        sizes[best - 1] += sizes[best]
        count -= 1
        for k in range(best, count):
            sizes[k], firsts[k] = sizes[k + 1], firsts[k + 1]
    return firsts[:count]
