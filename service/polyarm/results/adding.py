"""Adds a chunk of decisions to the ledger's tables."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from polyarm.numeric import Bools, Floats, Ints, compiled
from polyarm.results import sums as s
from polyarm.results.sums import Seen

_LEAST_PROBABILITY = 1e-3
"""A rarer choice is weighed by 1/p as this one. The weights then fall short, which shows."""

_NEARLY_CERTAIN = 0.99

_LEAST_OVERLAP = 0.002
"""It bounds a pair's weights."""


class Chunk(NamedTuple):
    """Rows as arrays. `weighted` is what each adds to `sums.W` and the rest at a weight of 1.

    `plain` is the same for the plain sums, `facts` for the facts, and `weights` has its weight in
    each of the first columns and then in its arm's. Row t's offer is `arms[starts[t]:starts[t+1]]`,
    as places in `names`, with those `chances` or with zeros.
    """

    weighted: Floats
    plain: Floats
    facts: Floats
    weights: Floats
    starts: Ints
    arms: Ints
    chances: Floats
    chosen: Ints
    baselines: Ints


def as_chunk(rows: list[Seen], centre: float, are_new: bool) -> tuple[Chunk, list[str]]:
    """And the names of its arms. Unless the rows `are_new`, only their rewards are."""
    seen = Seen._make(zip(*rows, strict=True))
    offers = [offer or () for offer in seen.offered or ()]
    names = {
        name: k for k, name in enumerate(dict.fromkeys(chain(seen.arm, *dict.fromkeys(offers))))
    }
    sizes = np.fromiter(map(len, offers), np.int64)
    stated = (
        [0.0] * len(row.offered or ()) if row.chances is None else row.chances for row in rows
    )
    p, reward, count, spread, share = (
        np.array(column, np.float64)
        for column in (seen.probability, seen.reward, seen.stands_for, seen.spread, seen.share)
    )
    known, paid, held = p > 0, ~np.isnan(reward), np.array(seen.holdout, np.bool_)
    r, no_spread = np.where(paid, reward - centre, 0.0), np.isnan(spread)
    spread = np.nan_to_num(spread) * paid
    # A total with no spread is one observation, however many decisions it stands for.
    own, made, square = np.where(no_spread, count, 1.0) * count, count * are_new, r * r + spread
    weighted = made, own * are_new, count * paid, own * paid, count * r, own * r, own * square
    cube = r**3 + spread * (3 * r + 1 - 2 * (r + centre).clip(0, 1))  # as if it were a rate
    plain = made, count * paid, count * r, count * square, count * cube
    marks = seen.imported, held, known
    facts = known & (p <= _NEARLY_CERTAIN), known & (sizes == 0), no_spread
    arms = np.fromiter(map(names.__getitem__, chain(*offers)), np.int64)
    chosen = np.fromiter(map(names.__getitem__, seen.arm), np.int64)
    starts, chances = np.append(0, sizes.cumsum()), np.fromiter(chain(*stated), np.float64)
    *sides, tilt = _tilts(starts, arms, chances, chosen)
    chunk = Chunk(
        np.column_stack(weighted),
        np.column_stack([*plain, *(made * mark for mark in marks)]),
        np.column_stack([*facts, seen.is_foreign, seen.is_later_slot, tilt, 1 / count])
        * made[:, None],
        _weights(np.nan_to_num(p), sizes, held, share, sides),
        starts,
        arms,
        chances,
        chosen,
        np.array(seen.baseline, np.int64),
    )
    return chunk, list(names)


def _weights(p: Floats, sizes: Ints, held: Bools, share: Floats, tilted: list[Floats]) -> Floats:
    inverse = (p > 0) / p.clip(_LEAST_PROBABILITY)
    uniform, had_choice = s.ratio(inverse, sizes), sizes != 1
    is_split, unstated = (share > 0) & (share < 1) & had_choice, np.isnan(share) & had_choice
    share = np.where(is_split, share, 0.5)
    sides = (
        is_split * ~held / (1 - share),
        is_split * held / share,
        unstated & ~held,
        unstated & held,
    )
    return np.column_stack([uniform, (uniform > 0) * (1 - uniform), *sides, *tilted, inverse])


@compiled
def _tilts(starts: Ints, arms: Ints, chances: Floats, chosen: Ints) -> Floats:
    """Each row's weights in LIKELIER and in RARER, and a term whose expectation is its TILT."""
    found = np.zeros((3, chosen.size))
    for t in range(chosen.size):
        first, end, p = starts[t], starts[t + 1], 0.0
        for k in range(first, end):
            p = chances[k] if arms[k] == chosen[t] else p
        for k in range(first, end if p else first):
            q, lead = chances[k], (p - chances[k]) / (end - first)
            found[int(lead < 0), t] += abs(lead) * q / (p + q) * _stabiliser(p * q / (p + q))
            found[2, t] += max(lead, 0.0) / p
    return found


@compiled
def add_columns(
    cells: Floats,
    facts: Floats,
    chunk: Chunk,
    buckets: Ints,
    places: Ints,
    columns: Ints,
    counted_from: Ints,
    serials: Ints,
) -> None:
    """`places` are each row's segments, or -1. An arm's column counts serials after its own."""
    weighted, plain, weights = chunk.weighted, chunk.plain, chunk.weights
    for t in range(buckets.size):
        first, end, own = chunk.starts[t], chunk.starts[t + 1], chunk.chosen[t]
        for place in places[t]:
            if place < 0:
                continue
            cell = cells[buckets[t], place]
            for j in range(chunk.facts.shape[1]):
                facts[buckets[t], place, s.BY_CHANCE + j] += chunk.facts[t, j]
            for k in range(s.FIRST_ARM + 1):
                column = k if k < s.FIRST_ARM else columns[own]
                if k == s.FIRST_ARM and (column < 0 or serials[t] <= counted_from[own]):
                    continue
                _weigh(cell[column], weighted[t], weights[t, k])
                if weights[t, k] != 0 or k in (s.ALL, s.FIRST_ARM):
                    for j in range(plain.shape[1]):
                        cell[column, s.CHOSEN + j] += plain[t, j]
            for k in range(first, end if weights[t, s.FIRST_ARM] else first):
                arm = chunk.arms[k]
                if columns[arm] >= 0 and serials[t] > counted_from[arm]:
                    sums, made = cell[columns[arm]], weighted[t, s.W]
                    sums[s.OFFERED] += made
                    sums[s.OFFERED_PAID] += weighted[t, s.PAID_W]
                    sums[s.OFFERED_R] += weighted[t, s.WR]
                    sums[s.EXPECTED] += made * chunk.chances[k]
                    sums[s.EXPECTED_VARIANCE] += made * chunk.chances[k] * (1 - chunk.chances[k])
                    if end > first + 1:
                        sums[s.CONTESTED] += made
                        sums[s.BASELINE] += made * (k == first + chunk.baselines[t])


@compiled
def add_pairs(
    pairs: Floats,
    facts: Floats,
    latest: Floats,
    chunk: Chunk,
    buckets: Ints,
    places: Ints,
    rivals: Ints,
    counted_from: Ints,
    serials: Ints,
) -> None:
    """`rivals` are the arms' places in `pairs`, or -1. `latest` has each segment's last chances.

    A row with no chances has only 1/p to go by, and is weighed to match a uniform split.
    """
    present, chances = np.empty(pairs.shape[2], np.int64), np.empty(pairs.shape[2])
    for t in range(buckets.size):
        first, end, count, own = chunk.starts[t], chunk.starts[t + 1], 0, -1
        for k in range(first, end if chunk.weights[t, s.FIRST_ARM] else first):
            arm = chunk.arms[k]
            if rivals[arm] >= 0 and serials[t] > counted_from[arm]:
                own = count if arm == chunk.chosen[t] else own
                present[count], chances[count] = rivals[arm], chunk.chances[k]
                count += 1
        made, even = chunk.weighted[t, s.W], 0.5 / max(end - first, 1)
        is_stated = count > 0 and chances[:count].max() > 0
        for place in places[t]:
            if not 0 <= place < pairs.shape[1]:
                continue
            cell, before = pairs[buckets[t], place], latest[place]
            for i in range(count if made else 0):
                a, p = present[i], chances[i]
                for j in range(i):
                    b, either = present[j], max(p + chances[j], 1e-300)
                    overlap = p * chances[j] / either if is_stated else even
                    overlap *= _stabiliser(overlap)
                    for one, other in ((a, b), (b, a)):
                        cell[one, other, s.BOTH] += made
                        cell[one, other, s.OVERLAP] += made * overlap
                    if is_stated and before[a] >= 0 and before[b] >= 0:
                        step = p / either - before[a] / max(before[a] + before[b], 1e-300)
                        facts[buckets[t], place, s.JITTER] += either * step * step / 2
                        facts[buckets[t], place, s.JITTER_WEIGHT] += either
            if made and is_stated:
                before[:] = -1.0
                for i in range(count):
                    before[present[i]] = chances[i]
            for j in range(count if own >= 0 else 0):
                if j != own:
                    weight = chances[j] / max(chances[own] + chances[j], 1e-300)
                    overlap = weight * chances[own]
                    if not is_stated:
                        weight, overlap = even * chunk.weights[t, s.FIRST_ARM], even
                    sums = cell[present[own], present[j]]
                    _weigh(sums, chunk.weighted[t], weight * _stabiliser(overlap))
                    sums[s.TAKEN] += made
                    sums[s.FAIR] += 2 * even * made


@compiled
def _stabiliser(overlap: float) -> float:
    """It gives every decision the same variance, so that giving up on an arm does not bias it."""
    return float((overlap + _LEAST_OVERLAP) ** -0.5)


@compiled
def _weigh(sums: Floats, terms: Floats, weight: float) -> None:
    for j in (s.W, s.PAID_W, s.WR):
        sums[j] += weight * terms[j]
    for j in (s.WW, s.PAID_WW, s.WWR, s.WWRR):
        sums[j] += weight * weight * terms[j]
