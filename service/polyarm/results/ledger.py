"""Running sums over a model's log, by stretch of time, segment and arm, in bounded memory."""

from collections import Counter
from hashlib import blake2b

import numpy as np
import orjson

from polyarm.numeric import Bools, Floats, Ints, compiled
from polyarm.results import arrivals, buckets, sums
from polyarm.results.segments import EVERYONE, Segments, plain
from polyarm.results.sums import CHOSEN, FAIR, OFFERED, Seen
from polyarm.state import State, Stateful

ALL, HELD, FIRST_ARM = range(3)
"""The columns. ALL has every decision, with the weights of a uniform split; HELD the holdout's."""

_CELLS = 40_000
_FEWEST_BUCKETS, _MOST_BUCKETS = 16, 96
_MOST_SEGMENTS, _MOST_ARMS = 200, 1000
_CHUNK, _CHUNK_ARMS = 2000, 200_000
_FEW_ROWS = 32
"""For each bucket. Fewer would only add cells that hold next to nothing."""


class Ledger(Stateful):
    """Rows wait in a chunk until `flush`. With `only`, no other feature has segments.

    `looks` has a digest of the features that each arm was last chosen with. Where those vary, or
    another system chose, a decision is OPAQUE: the ledger does not show what it was based on.
    """

    saved = (
        *("cells", "spans", "delays", "bursts", "segments", "arms", "looks", "counted_from"),
        *("centre", "lowest", "highest", "binary", "has_context", "latest"),
    )

    def __init__(self, only: str | None = None) -> None:
        self.cells: Floats = np.zeros((0, 1, FIRST_ARM, sums.SIZE))
        self.spans: Ints = np.zeros((0, 2), np.int64)
        self.delays: Floats = np.zeros((0, arrivals.BINS))
        self.bursts: Ints = np.zeros((0, 2), np.int64)
        self.segments = Segments()
        self.arms: list[str] = []
        self.looks: dict[str, str] = {}
        self.counted_from: dict[str, int] = {}
        self.centre, self.lowest, self.highest = 0.0, np.inf, -np.inf
        self.binary, self.has_context = True, False
        self.latest = 0  # the time of the latest live decision
        self._only, self._held_arms = only, 0
        self._rows: dict[bool, list[Seen]] = {True: [], False: []}
        self._index()

    def restore(self, state: State) -> None:
        super().restore(state)
        self._index()

    def note(self, row: Seen, is_new: bool = True) -> None:
        """A decision, with its reward if it has one; or else the reward of one noted before."""
        self.has_context |= bool(row.context)
        looks = (
            orjson.dumps(row.arm_features, option=orjson.OPT_SORT_KEYS) if row.arm_features else b""
        )
        digest = looks and blake2b(looks, digest_size=6).hexdigest()
        context = row.context and plain(row.context, self._only)
        self._rows[is_new].append(Seen._make((*row[:3], context, digest or "", *row[5:])))
        self._held_arms += len(row.offered or ())
        if len(self._rows[is_new]) >= _CHUNK or self._held_arms > _CHUNK_ARMS:
            self.flush()

    def flush(self) -> None:
        (new, old), self._rows, self._held_arms = self._rows.values(), {True: [], False: []}, 0
        if new:
            self._make_room(new)
            self._add(new, are_new=True)
            self.latest = max([self.latest, *(row.time for row in new if not row.imported)])
        if old and len(self.spans):
            self._add(old, are_new=False)

    def keep(self, which: Bools) -> None:
        """Forget the other buckets."""
        self.cells, self.spans = self.cells[which], self.spans[which]
        self.delays = self.delays[which]

    @property
    def sizes(self) -> Floats:
        return self.cells[:, EVERYONE, ALL, CHOSEN]

    def _make_room(self, rows: list[Seen]) -> None:
        sources = self._admit_arms(rows)
        room = min(_CELLS // (_FEWEST_BUCKETS * len(sources)), _MOST_SEGMENTS)
        self.segments.admit([row.context for row in rows if row.context], room, self.latest)
        width = len(self.segments.labels)
        most = min(_CELLS // (width * len(sources)), int(self.sizes.sum() + len(rows)) // _FEW_ROWS)
        most = min(max(most, _FEWEST_BUCKETS), _MOST_BUCKETS)
        times = np.array([row.time for row in rows])
        self.spans, places = buckets.widened(self.spans, self.sizes, times, most)
        cells = np.zeros((len(self.spans), width, len(sources), sums.SIZE))
        delays, kept = np.zeros((len(self.spans), arrivals.BINS)), np.flatnonzero(sources >= 0)
        is_same = kept.size == self.cells.shape[2]
        for place, old, counts in zip(places, self.cells, self.delays, strict=True):
            cells[place, : len(old), : kept.size] += old if is_same else old[:, sources[kept]]
            delays[place] += counts
        self.cells, self.delays = cells, delays

    def _admit_arms(self, rows: list[Seen]) -> Ints:
        """Return the old column of each new one, or -1. When full, the half chosen least go."""
        before, most = self._columns, _MOST_ARMS
        most = min(most, 2 * _CELLS // (_FEWEST_BUCKETS * len(self.segments.labels)))
        chosen = [arm for arm, _ in Counter(r.arm for r in rows).most_common() if arm not in before]
        if len(self.arms) + len(chosen) > most and 2 * len(self.arms) > most:
            recency = np.linspace(0, 1, len(self.spans)) ** 2
            merit = recency @ self.cells[:, EVERYONE, FIRST_ARM:, CHOSEN]
            self.arms = [self.arms[k] for k in np.sort(merit.argsort()[::-1][: most // 2])]
        self.arms = self.arms + chosen[: most - len(self.arms)]
        known, menus = set(self.arms), dict.fromkeys(row.offered or () for row in rows)
        others = dict.fromkeys(arm for menu in menus for arm in menu if arm not in known)
        self.arms += list(others)[: max(most // 2 - len(self.arms), 0)]
        self.looks = {arm: self.looks[arm] for arm in self.arms if arm in self.looks}
        self.counted_from = {arm: self.counted_from.get(arm, self.latest) for arm in self.arms}
        self._index()
        return np.array([ALL, HELD, *(before.get(arm, -1) for arm in self.arms)])

    def _add(self, rows: list[Seen], are_new: bool) -> None:
        self._note_rewards([row for row in rows if row.reward is not None])
        menus: dict[tuple[str, ...] | None, int] = {}
        which = np.array([menus.setdefault(row.offered, len(menus)) for row in rows])
        offers = [[self._columns.get(arm, -1) for arm in menu or self.arms] for menu in menus]
        sizes = np.array([max(len(offer), 1) for offer in offers], np.float64)[which]
        opaque = [are_new and self._is_opaque(row) for row in rows]
        own = sums.terms(rows, self.centre, opaque, are_new)
        places = [self.segments.places(row.context) for row in rows]
        columns = [self._columns.get(row.arm, -1) for row in rows]
        if not are_new:
            self._leave_out_uncounted(rows, places, columns)
        where = buckets.find(self.spans, np.array([row.time for row in rows]))
        held = np.array([HELD if row.holdout else -1 for row in rows])
        keys = np.column_stack([where, columns, held, which])
        _add(
            self.cells, keys, *_ragged(places), *_ragged(offers), own, sums.shared_among(own, sizes)
        )

    def _leave_out_uncounted(
        self, rows: list[Seen], places: list[list[int]], columns: list[int]
    ) -> None:
        """A reward does not count in a segment or an arm that began after its decision."""
        labels = self.segments.labels
        for k, row in enumerate(rows):
            if not row.imported:
                places[k] = [place for place in places[k] if labels[place][2] < row.time]
                columns[k] = columns[k] if self.counted_from.get(row.arm, 0) < row.time else -1

    def _is_opaque(self, row: Seen) -> bool:
        before = self.looks.get(row.arm, row.arm_features)
        if row.arm in self._columns:
            self.looks[row.arm] = row.arm_features
        return row.is_foreign or before != row.arm_features

    def _note_rewards(self, rows: list[Seen]) -> None:
        values = {row.reward for row in rows if row.reward is not None and not row.spread}
        values |= {end for row in rows if row.spread for end in (0.0, max(row.reward or 0, 1.0))}
        if values and self.lowest > self.highest:
            self.centre = min(values, key=abs)
        self.lowest, self.highest = min([self.lowest, *values]), max([self.highest, *values])
        self.binary &= values <= {0.0, 1.0}
        if reported := [(row.time, row.delay) for row in rows if row.delay is not None]:
            times, delays = np.array(reported).T
            np.add.at(self.delays, (buckets.find(self.spans, times), arrivals.bins(delays)), 1.0)
            start = [] if len(self.bursts) else [times.min()]
            self.bursts = arrivals.with_times(self.bursts, np.array([*start, *(times + delays)]))

    def _index(self) -> None:
        self._columns = {arm: column for column, arm in enumerate(self.arms, FIRST_ARM)}


def _ragged(lists: list[list[int]]) -> tuple[Ints, Ints]:
    """All the items, and where each list begins."""
    items = np.array([item for items in lists for item in items], np.int64)
    return items, np.cumsum([0, *map(len, lists)])


@compiled
def _add(
    cells: Floats,
    keys: Ints,
    places: Ints,
    place_starts: Ints,
    offers: Ints,
    offer_starts: Ints,
    own: Floats,
    of_all: Floats,
) -> None:
    """A key is a row's bucket, its arm's column, the holdout's or -1, and its list of offers."""
    for t in range(len(keys)):
        first, last = offer_starts[keys[t, 3]], offer_starts[keys[t, 3] + 1]
        count = own[t, CHOSEN]
        for s in range(place_starts[t], place_starts[t + 1]):
            cell = cells[keys[t, 0], places[s]]
            for j in range(own.shape[1]):
                cell[ALL, j] += of_all[t, j]
                for side in range(1, 3):
                    if keys[t, side] >= 0:
                        cell[keys[t, side], j] += own[t, j]
            cell[ALL, OFFERED] += count
            for k in range(first, last):
                if offers[k] >= 0:
                    cell[offers[k], OFFERED] += count
                    cell[offers[k], FAIR] += count / (last - first)
