"""Stretches of time with about equally many decisions. They end at midnight where they can."""

import numpy as np

from polyarm.numeric import Floats, Ints

_HOUR, _DAY = 3_600_000_000, 86_400_000_000
_FEWEST = 16
"""The rows in a new bucket."""

_YOUNG = 1 / 8
"""Of all decisions. The latest have shorter buckets, since their rewards are still coming."""


def find(spans: Ints, times: Ints) -> Ints:
    """The bucket that holds each time, or else the one before it, or else the first."""
    return np.maximum(spans[:, 0].searchsorted(times, "right") - 1, 0)


def widened(spans: Ints, sizes: Floats, times: Ints, most: int) -> tuple[Ints, Ints]:
    """At most so many buckets, as (first time, last time), that hold these times too.

    Return them, and the place of each old one.
    """
    times, inside = np.sort(times), np.zeros(times.size, np.bool_)
    if len(spans):
        near = find(spans, times)
        inside = (spans[near, 0] <= times) & (times <= spans[near, 1])
        sizes = sizes + np.bincount(near[inside], minlength=len(spans))
    outside, every = times[~inside], spans
    if outside.size:
        step = max(int(sizes.sum() + outside.size) // (2 * most), _FEWEST)
        marks = [outside.searchsorted(outside) // step, spans[:, 0].searchsorted(outside)]
        for unit in (_HOUR, _DAY):
            marks += [outside // unit] * (np.unique(outside // unit).size <= 2 * most)
        firsts = np.append(0, np.flatnonzero(np.diff(marks).any(axis=0)) + 1)
        counts = np.diff(firsts, append=outside.size)
        every = np.vstack([spans, np.column_stack([outside[firsts], outside[firsts + counts - 1]])])
        sizes = np.append(sizes, counts)
    order = every[:, 0].argsort()
    merged = _merged(every[order], sizes[order], most)
    return merged, find(merged, spans[:, 0])


def _merged(spans: Ints, sizes: Floats, most: int) -> Ints:
    while len(spans) > most:
        ends, starts = spans[:-1, 1], spans[1:, 0]
        roundness = 1 + (ends // _HOUR < starts // _HOUR) + 2 * (ends // _DAY < starts // _DAY)
        total = sizes.sum()
        age = np.minimum(total - sizes.cumsum()[1:] + total / most, _YOUNG * total)
        k = int(((sizes[:-1] + sizes[1:]) * roundness / (age + 1)).argmin())
        spans[k, 1], sizes[k] = spans[k + 1, 1], sizes[k] + sizes[k + 1]
        spans, sizes = np.delete(spans, k + 1, axis=0), np.delete(sizes, k + 1)
    return spans


def runs(sizes: Floats, most: int) -> Ints:
    """The first bucket of each of at most so many runs, with about equally many decisions."""
    middles = (sizes.cumsum() - sizes / 2) * most / max(sizes.sum(), 1e-300)
    return np.asarray(np.unique(middles.astype(np.int64).clip(0, most - 1), return_index=True)[1])
