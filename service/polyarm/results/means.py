"""What each arm would have earned had everyone who was offered it got it.

Weights of 1/probability give that with no assumption, but a bandit makes them so uneven that they
say little. polyarm knows nothing that its log does not, so within a stretch of time and a segment
that explains its choices, plain means are fair too. They are `standardised` to all times and
segments. Where they are not fair, the `weighted` means stand.
"""

from typing import NamedTuple

import numpy as np

from polyarm.numeric import Z95, Bools, Floats
from polyarm.results import buckets
from polyarm.results.evidence import Shape
from polyarm.results.pooling import levels, pooled
from polyarm.results.sums import PP, PR, RR, WR, WW, WWR, WWRR, N, P, R, W, ratio

FEWEST = 10
"""The decisions, or their worth in evenly weighted ones, that a mean needs."""

_BLOCKS = 6
"""The parts of the time in which an arm may have changed by itself."""

_STOPPING = 0.35
"""In standard errors. It is about what `auto`'s logs of clicks show."""

_PASSES, _SETTLED = 10, 0.005
_EVEN, _EVEN_IF_AMPLE, _AMPLE = 0.8, 0.3, 1000
"""The share of the decisions' worth that weighing must leave; less will do if so many are left."""

_COVERED = 0.9
_LOWEST_LEVEL = 0.05


class Means(NamedTuple):
    """`noises` is the variance of one reward. The rest mean nothing where an arm is not `known`."""

    values: Floats
    variances: Floats
    noises: Floats
    known: Bools

    @property
    def sizes(self) -> Floats:
        return ratio(self.noises, self.variances)

    def centres(self, shape: Shape) -> Floats:
        """Few rewards that are mostly 0 understate their mean, so this leans as Wilson's does."""
        pull = Z95**2 / (self.sizes + Z95**2)
        return np.asarray(self.values + pull * ((shape.low + shape.high) / 2 - self.values))

    def intervals(self, shape: Shape) -> tuple[Floats, Floats]:
        reach, centres = Z95 * np.sqrt(self.variances), self.centres(shape)
        return np.minimum(centres, self.values) - reach, np.maximum(centres, self.values) + reach

    def where(self, which: Bools, other: "Means") -> "Means":
        return Means(*(np.where(which, a, b) for a, b in zip(self, other, strict=True)))


def noise_of(squares: Floats, counts: Floats, means: Floats, shape: Shape) -> Floats:
    """The variance of a reward, as if one more of each typical value had been seen."""
    unseen = (shape.low - means) ** 2 + (shape.high - means) ** 2
    return np.asarray((squares.clip(0) + unseen) / (counts.clip(0) + 1))


def plain(sums: Floats, shape: Shape) -> Means:
    counts = sums[..., N]
    means = ratio(sums[..., R], counts)
    noises = noise_of(sums[..., RR] - counts * means**2, counts, means, shape)
    return Means(means, ratio(noises, counts), noises, counts >= FEWEST)


def weighted(sums: Floats, shape: Shape, expected: Floats) -> Means:
    """Hájek's means. The weights add up to `expected`, unless some people never get the arm."""
    w, ww = sums[..., W], sums[..., WW]
    means, sizes = ratio(sums[..., WR], w), ratio(w * w, ww)
    squares = sums[..., WWRR] - 2 * means * sums[..., WWR] + means**2 * ww
    noises = noise_of(ratio(squares, ww) * sizes, sizes, means, shape)
    covered, doubt = ratio(w, expected), ratio(np.sqrt(ww), expected)
    unseen = (1 - covered - doubt).clip(0) * (shape.high - shape.low)
    known = (sizes >= FEWEST) & (covered + 3 * doubt >= _COVERED)
    return Means(means, ratio(noises, sizes) + (unseen / Z95) ** 2, noises, known)


def favouritism(table: Floats, shape: Shape) -> float:
    """How much more a likely choice paid than an unlikely one of its cell, in standard errors.

    If the cells explain the choices, that is luck. One arm may also stand out, either way.
    """
    counts = table[..., N] * (table[..., N] > 1)
    usual = ratio(table[..., P], counts)
    lean = ((table[..., PR] - usual * table[..., R]) * (counts > 0)).sum(axis=(0, 1))
    room = ((table[..., PP] - usual * table[..., P]) * (counts > 0)).clip(0).sum(axis=0)
    room = (room * plain(table.sum(axis=0), shape).noises).sum(axis=0)
    each = np.abs(ratio(lean, np.sqrt(room))) * (counts.sum(axis=(0, 1)) > 10 * FEWEST)
    return max(float(ratio(lean.sum(), np.sqrt(room.sum()))), each.max(initial=0) - 1)


def are_even(sums: Floats, expected: Floats) -> Bools:
    """Whether the weights cost little precision, and leave hardly anyone out."""
    w, ww = sums[..., W], sums[..., WW]
    is_whole = (np.abs(w - expected) <= 3 * np.sqrt(ww)) & (w > _COVERED * expected)
    needed = np.clip(_AMPLE, _EVEN_IF_AMPLE * sums[..., N], _EVEN * sums[..., N])
    return np.asarray(is_whole & (w * w >= needed * ww))


def over_time(table: Floats, offered: Floats, shape: Shape) -> Means:
    """For each segment and arm, the mean over all the times at which it was offered.

    Seasons are taken to multiply rewards that are never negative, and to add to any others.
    """
    size = table.shape[1:3]
    table, offered = table.reshape(len(table), -1, table.shape[-1]), offered.reshape(len(table), -1)
    counts, totals, raw = table[..., N], table[..., R], plain(table.sum(axis=0), shape)
    played, wanted = ratio(counts, counts.sum(axis=0)), ratio(offered, offered.sum(axis=0))
    usual, heights = _heights(raw.values, counts, totals, shape)
    loads, noises, theirs = np.ones_like(raw.values), raw.noises, np.ones_like(raw.values)
    for _ in range(_PASSES):
        level = levels(counts, totals, noises, heights / theirs if usual > 0 else loads)
        relative = (1 + ratio(level.values, usual)).clip(_LOWEST_LEVEL)
        before, theirs = theirs, (relative @ played).clip(_LOWEST_LEVEL)
        loads = heights / theirs if usual > 0 else loads
        fitted = raw.values + loads * (level.values[:, None] - level.values @ played)
        squares = (table[..., RR] - 2 * fitted * totals + counts * fitted**2).sum(axis=0)
        noises = np.minimum(noise_of(squares, counts.sum(axis=0), raw.values, shape), raw.noises)
        if np.abs(theirs - before).max() < _SETTLED:
            break

    def in_blocks(cells: Floats) -> Floats:
        return np.add.reduceat(cells, buckets.runs(offered.sum(axis=1), _BLOCKS))

    means = ratio(in_blocks(totals - counts * loads * level.values[:, None]), in_blocks(counts))
    precisions = ratio(in_blocks(counts * relative[:, None]) * theirs, noises)
    found = pooled(means, precisions, in_blocks(offered), _typical(noises, counts.sum(axis=0)))
    gaps = wanted - played
    doubt = loads**2 * ((level.covariance @ gaps) * gaps).sum(axis=0)
    doubt += ((1 - loads) / 4 * (level.values @ gaps)) ** 2  # they may add after all
    values = found.means + loads * (level.values @ wanted)
    parts = values, found.variances + doubt, noises / theirs, raw.known
    return Means._make(part.reshape(size) for part in parts)


def unstopped(cells: Means, counts: Floats, fair: Floats) -> Means:
    """A bandit drops an arm while it is unlucky, so its plain mean is low (Nie et al. 2018).

    This raises each as far as it was tried less than the `fair` count of a uniform split.
    """
    dropped = (1 - ratio(counts, fair)).clip(0, 1)
    return cells._replace(values=cells.values + _STOPPING * dropped * np.sqrt(cells.variances))


def standardised(cells: Means, counts: Floats, offered: Floats) -> Means:
    """For each arm, the mean of `over_time` over all the segments in which it was offered."""
    if len(counts) == 1:
        return Means(*(part[0] for part in cells))
    total = counts.sum(axis=0)
    noises = ratio((cells.noises * counts).sum(axis=0), total)
    # A segment's own noise is low if it was unlucky, so where it has little data the arm's stands.
    trust = counts / (counts + 100 * FEWEST)
    precisions = ratio(cells.sizes * (counts > 0), trust * cells.noises + (1 - trust) * noises)
    found = pooled(cells.values, precisions, offered, _typical(noises, total), wary=True)
    return Means(found.means, found.variances, noises, total >= FEWEST)


def influence(sums: Floats, shape: Shape) -> tuple[float, float]:
    """Given each segment's sums, the log Bayes factor that they matter, and by how much."""
    counts, whole = sums[..., N], plain(sums.sum(axis=0), shape)
    noise = _typical(whole.noises, counts.sum(axis=0))
    found = pooled(ratio(sums[..., R], counts), ratio(counts, whole.noises), counts, noise)
    return found.support, found.spread


def interplay(sums: Floats, shape: Shape) -> float:
    """The same factor for segments that do more than raise or lower all arms together."""
    counts, totals, whole = sums[..., N], sums[..., R], plain(sums.sum(axis=0), shape)
    usual, heights = _heights(whole.values, counts, totals, shape)
    noise, supports = _typical(whole.noises, counts.sum(axis=0)), []
    for loads in [np.ones_like(heights), *[heights] * (usual > 0)]:
        level = levels(counts, totals, whole.noises, loads).values[:, None]
        means = ratio(totals, counts) - loads * level
        precisions = ratio(counts, whole.noises * (1 + ratio(level, usual)).clip(1))
        supports.append(pooled(means, precisions, counts, noise).support)
    return min(supports)


def _heights(means: Floats, counts: Floats, totals: Floats, shape: Shape) -> tuple[float, Floats]:
    """The overall mean above the floor, or 0 with none; and each mean's height, over that."""
    usual = 0.0 if shape.floor is None else float(ratio(totals.sum(), counts.sum())) - shape.floor
    return usual, ((means - (shape.floor or 0.0)) / (usual or 1.0)).clip(0)


def _typical(noises: Floats, counts: Floats) -> float:
    return float(ratio(noises @ counts, counts.sum()))
