"""Running sums over a model's log, by stretch of time, segment and arm, in bounded memory."""

import copy
from collections import Counter
from zlib import crc32

import numpy as np

from polyarm.delays import BINS
from polyarm.numeric import Bools, Floats, Ints, take
from polyarm.results import adding, arrivals, buckets, sums, upgrade
from polyarm.results.segments import EVERYONE, Segments, plain
from polyarm.results.sums import ALL, CHOSEN, FIRST_ARM, Seen
from polyarm.state import State, Stateful

_CELLS, _PAIRS = 40_000, 80_000
_FEWEST_BUCKETS, _MOST_BUCKETS = 16, 96
_MOST_SEGMENTS, _MOST_ARMS, _MOST_RIVALS = 200, 1000, 40
_CHUNK, _CHUNK_ARMS = 1024, 200_000
_FEW_ROWS = 32
"""For each bucket. Fewer would only add cells that hold next to nothing."""

_GROUPS = 128
_ANY_TIME = 2**62


class Ledger(Stateful):
    """`cells` are by bucket, segment and column, `facts` by the first two, and `pairs` by those
    and two `rivals`, for the first segments. `groups` are clusters, hashed, by column: how many
    decisions, how many have a reward, and the sum of those.

    An arm, a rival or a segment counts the decisions after a serial number. Rows wait in a chunk,
    and its shape depends on where chunks end, so a log gives one ledger if none is flushed early.
    With `only`, no other feature has segments.
    """

    saved = (
        *("cells", "facts", "pairs", "groups", "spans", "delays", "arm_delays", "bursts"),
        *("segments", "arms", "rivals", "last_chances", "serial"),
        *("centre", "lowest", "highest", "binary", "has_clusters", "changes"),
    )

    def __init__(self, only: str | None = None) -> None:
        self.cells: Floats = np.zeros((0, 1, FIRST_ARM, sums.COLUMN_SIZE))
        self.facts: Floats = np.zeros((0, 1, sums.FACTS_SIZE))
        self.pairs: Floats = np.zeros((0, 1, 0, 0, sums.PAIR_SIZE))
        self.groups: Floats = np.zeros((_GROUPS, FIRST_ARM, 3))
        self.spans: Ints = np.zeros((0, 2), np.int64)
        self.delays: Floats = np.zeros((0, BINS))
        self.arm_delays: Floats = np.zeros((FIRST_ARM, BINS))
        self.changes: Floats = np.zeros(BINS)  # the rewards that changed, by their age then
        self.bursts: Ints = np.zeros((0, 2), np.int64)
        self.segments = Segments(_MOST_SEGMENTS) if only else Segments()
        self.arms: dict[str, int] = {}
        self.rivals: dict[str, int] = {}
        self.last_chances: Floats = np.zeros((1, 0))
        self.serial = 0
        self.centre, self.lowest, self.highest = 0.0, np.inf, -np.inf
        self.binary, self.has_clusters = True, False
        self._only, self._held_arms = only, 0
        self._new: list[Seen] = []

    def restore(self, state: State) -> None:
        super().restore(upgrade.converted(state, _GROUPS) if upgrade.is_old(state) else state)

    @property
    def is_between_chunks(self) -> bool:
        return not self._new

    @property
    def sizes(self) -> Floats:
        return self.cells[:, EVERYONE, ALL, CHOSEN]

    @property
    def rows(self) -> Floats:
        return self.facts[:, EVERYONE, sums.ROWS]

    def note(self, row: Seen) -> None:
        """A decision, with its reward if it has one."""
        self._new.append(row)
        self._held_arms += len(row.offered or ())
        if len(self._new) >= _CHUNK or self._held_arms > _CHUNK_ARMS:
            self.flush()

    def note_rewards(self, rows: list[Seen]) -> None:
        """Those of decisions that have been flushed."""
        if rows and len(self.spans):
            self._add(rows, [plain(row.context, self._only) for row in rows], are_new=False)

    def flush(self) -> None:
        rows, self._new, self._held_arms = self._new, [], 0
        if rows:
            contexts = [plain(row.context, self._only) for row in rows]
            self._make_room(rows, contexts)
            self._add(rows, contexts, are_new=True)
            self.serial = max(self.serial, rows[-1].serial)

    def blank(self) -> "Ledger":
        """One of the same decisions, none of which has a reward."""
        other, empty = copy.deepcopy(self), Ledger()
        other.cells[..., sums.OF_REWARDS] = 0.0
        other.pairs[..., sums.PAID_W : sums.WEIGHTED] = 0.0
        for table in (other.groups[..., 1:], other.delays, other.arm_delays, other.changes):
            table[:] = 0.0
        for name in ("bursts", "centre", "lowest", "highest", "binary"):
            setattr(other, name, getattr(empty, name))
        other._new = [
            row._replace(reward=None, delay=None, spread=0.0, changed_after=None)
            for row in self._new
        ]
        return other

    def keep(self, which: Bools) -> None:
        """Forget the other buckets."""
        self.cells, self.facts, self.pairs = self.cells[which], self.facts[which], self.pairs[which]
        self.spans, self.delays = self.spans[which], self.delays[which]

    def _make_room(self, rows: list[Seen], contexts: list[dict[str, str | float]]) -> None:
        chosen = Counter(row.arm for row in rows)
        offers = dict.fromkeys(row.offered for row in rows)
        offered = dict.fromkeys(arm for offer in offers for arm in offer or ())
        columns = self._admit_arms(chosen, offered)
        rivals = self._admit_rivals(chosen, offered)
        were_all_paired = self.pairs.shape[1] == len(self.segments.labels)
        room = min(_CELLS // (_FEWEST_BUCKETS * columns.size), _MOST_SEGMENTS)
        self.segments.admit(contexts, room, self.serial)
        width, each = len(self.segments.labels), max(rivals.size**2, 1)
        paired = width if were_all_paired else self.pairs.shape[1]
        paired = min(paired, _PAIRS // (_FEWEST_BUCKETS * each))
        fitting = _CELLS // (width * columns.size + paired * each // 2)
        most = min(fitting, int(self.sizes.sum() + len(rows)) // _FEW_ROWS)
        most = min(max(most, _FEWEST_BUCKETS), _MOST_BUCKETS)
        times = np.array([row.time for row in rows])
        self.spans, places = buckets.widened(self.spans, self.sizes, times, most)

        def merged(table: Floats) -> Floats:
            result = np.zeros((len(self.spans), *table.shape[1:]))
            for place, old in zip(places, table, strict=True):
                result[place] += old
            return result

        segments = _first(width, self.cells.shape[1])
        with_pairs = _first(paired, self.pairs.shape[1])
        self.cells = merged(_taken(self.cells, None, segments, columns))
        self.facts = merged(_taken(self.facts, None, segments))
        self.pairs = merged(_taken(self.pairs, None, with_pairs, rivals, rivals))
        self.delays = merged(self.delays)
        self.last_chances = _taken(self.last_chances + 1, with_pairs, rivals) - 1
        self.groups = _taken(self.groups, None, columns)
        self.arm_delays = _taken(self.arm_delays, columns)

    def _admit_arms(self, chosen: Counter[str], offered: dict[str, None]) -> Ints:
        """Return the old column of each new one, or -1. When full, the half chosen least go."""
        before, arms = {arm: k for k, arm in enumerate(self.arms, FIRST_ARM)}, list(self.arms)
        most = min(_MOST_ARMS, 2 * _CELLS // (_FEWEST_BUCKETS * len(self.segments.labels)))
        new = [arm for arm in chosen if arm not in before]
        if len(arms) + len(new) > most:
            new.sort(key=chosen.__getitem__, reverse=True)
            if 2 * len(arms) > most:
                recency = np.linspace(0, 1, len(self.spans)) ** 2
                merit = recency @ self.cells[:, EVERYONE, FIRST_ARM:, CHOSEN]
                arms = [arms[k] for k in np.sort(merit.argsort()[::-1][: most // 2])]
        arms += new[: most - len(arms)]
        others = [arm for arm in offered if arm not in before and arm not in chosen]
        arms += others[: max(most // 2 - len(arms), 0)]
        self.arms = {arm: self.arms.get(arm, self.serial) for arm in arms}
        return np.array([*range(FIRST_ARM), *(before.get(arm, -1) for arm in arms)])

    def _admit_rivals(self, chosen: Counter[str], offered: dict[str, None]) -> Ints:
        """Likewise. When full, those that were not chosen of late make room for those that were."""
        before = {arm: k for k, arm in enumerate(self.rivals)}
        new = [arm for arm in offered if arm not in before and arm in self.arms]
        kept = [arm for arm in before if arm in self.arms]
        if (excess := len(kept) + len(new) - _MOST_RIVALS) > 0:
            new = sorted(filter(chosen.get, new), key=chosen.__getitem__, reverse=True)
            idle = sorted((arm for arm in kept if not chosen[arm]), key=offered.__contains__)
            gone = idle[: min(excess, len(new))]
            kept = [arm for arm in kept if arm not in gone]
        rivals = [*kept, *new][:_MOST_RIVALS]
        self.rivals = {arm: self.rivals.get(arm, self.serial) for arm in rivals}
        return np.array([before.get(arm, -1) for arm in rivals], np.int64)

    def _add(self, rows: list[Seen], contexts: list[dict[str, str | float]], are_new: bool) -> None:
        self._note_values([row for row in rows if row.reward is not None])
        chunk, names = adding.as_chunk(rows, self.centre, are_new)
        times = np.array([row.time for row in rows])
        serials = np.array([_ANY_TIME if are_new else row.serial or _ANY_TIME for row in rows])
        where = buckets.find(self.spans, times), self.segments.places(contexts, serials)
        columns, counted_from = _looked_up(names, self.arms, FIRST_ARM)
        adding.add_columns(self.cells, self.facts, chunk, *where, columns, counted_from, serials)
        tables, rivals = (
            (self.pairs, self.facts, self.last_chances),
            _looked_up(names, self.rivals, 0),
        )
        adding.add_pairs(*tables, chunk, *where, *rivals, serials)
        own = np.where(serials > counted_from[chunk.chosen], columns[chunk.chosen], -1)
        self._add_groups(rows, chunk, own)
        for row in rows:
            if row.changed_after is not None:
                self.changes[arrivals.bins(np.array(row.changed_after))] += row.stands_for
        delays = np.array([row.delay for row in rows], np.float64)
        if (reported := ~np.isnan(delays)).any():
            times, waits, own = times[reported], delays[reported].astype(np.int64), own[reported]
            bins = arrivals.bins(waits)
            np.add.at(self.delays, (where[0][reported], bins), 1.0)
            np.add.at(self.arm_delays, (own[own >= 0], bins[own >= 0]), 1.0)
            start = [] if len(self.bursts) else [times.min()]
            self.bursts = arrivals.with_times(self.bursts, np.array([*start, *(times + waits)]))

    def _add_groups(self, rows: list[Seen], chunk: adding.Chunk, own: Ints) -> None:
        """A decision with no cluster is its own."""
        self.has_clusters = self.has_clusters or any(row.cluster for row in rows)
        keys = np.array(
            [crc32(r.cluster.encode()) if r.cluster else r.serial or r.time for r in rows]
        )
        groups = (keys % 2**31 * 0x9E3779B1 >> 20) % _GROUPS
        added = chunk.plain[:, : sums.R - CHOSEN + 1]
        for column in range(sums.FREE, FIRST_ARM):
            inside = chunk.weights[:, column] > 0
            np.add.at(self.groups[:, column], groups[inside], added[inside])
        np.add.at(self.groups, (groups[own >= 0], own[own >= 0]), added[own >= 0])

    def _note_values(self, rows: list[Seen]) -> None:
        values = {row.reward for row in rows if row.reward is not None and not row.spread}
        for mean, spread in ((row.reward or 0.0, row.spread) for row in rows if row.spread):
            is_rate = abs(spread - mean * (1 - mean)) < 1e-9
            values |= {0.0, 1.0} if is_rate else {min(mean, 0.0), mean + spread**0.5}
        if values and self.lowest > self.highest:
            self.centre = min(values, key=abs)
        self.lowest, self.highest = min([self.lowest, *values]), max([self.highest, *values])
        self.binary &= values <= {0.0, 1.0}


def _looked_up(names: list[str], known: dict[str, int], first: int) -> tuple[Ints, Ints]:
    """Each name's place, or -1, and the serial number that it counts from."""
    places = {arm: k for k, arm in enumerate(known, first)}
    found = np.array([(places.get(name, -1), known.get(name, 0)) for name in names]).T.copy()
    return found[0], found[1]


def _first(count: int, were: int) -> Ints:
    return np.where(np.arange(count) < were, np.arange(count), -1)


def _taken(table: Floats, *sources: Ints | None) -> Floats:
    """With each axis rearranged: every place has the old one that it continues, or -1 for zeros."""
    for axis, source in enumerate(sources):
        if source is not None:
            table = take(table, source, axis)
    return table
