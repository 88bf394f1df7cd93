"""The ledger's sums, with the decisions that still wait allowed for."""

from typing import NamedTuple

import numpy as np

from polyarm.delays import EDGES
from polyarm.numeric import Bools, Floats
from polyarm.results import sums as s
from polyarm.results.arrivals import Arrivals
from polyarm.results.clusters import DesignEffects, design_effects
from polyarm.results.ledger import Ledger
from polyarm.results.means import Figure, Moments, Shape, mean_of
from polyarm.results.segments import EVERYONE
from polyarm.results.sums import ALL, CHOSEN, FIRST_ARM, PAID, ratio

_NEARLY_AS_MANY = 0.95
"""With no default, a stretch counts once it has this much of the usual share of rewards."""

_MOSTLY_HEARD = 0.5
"""With one, decisions are compared once this share of their rewards should have come."""

_SETTLED = 4
"""An arm's delays are known once its decisions are on average this many times as old."""

_RIPE_AFTER = 2.0
"""Times the age by which nine in ten changes have come. The latest are the last to be seen."""

_ENOUGH_RIPE = 0.2
"""With this share of the decisions ripe, estimates rest on those alone. Claims always do."""

_FEW_REWARDS = 3
LITTLE = 0.1


class Waiting(NamedTuple):
    """The model's rules, and the time now. All times are in microseconds.

    Unless `all_end`, a decision may stay unpaid when its window has closed. While the objective
    `lacks_a_metric`, nothing says how late that one comes.
    """

    default: float | None
    window: int
    now: int
    all_end: bool = True
    lacks_a_metric: bool = False


class Background(NamedTuple):
    """What is taken from the whole log, whatever range is asked for. Arrays are by column.

    The delays of an arm that is `unsettled` may be longer than any that it has had time to show,
    and those of one that is `suspect` probably are, or it has shown none.
    """

    waiting: Waiting
    arrivals: Arrivals
    effects: DesignEffects
    unsettled: Bools
    suspect: Bools

    @classmethod
    def of(cls, ledger: Ledger, waiting: Waiting) -> "Background":
        laws = ledger.spans, ledger.delays, ledger.arm_delays, ledger.bursts
        arrivals = Arrivals(*laws, waiting.now, waiting.window)
        live = ledger.cells[:, EVERYONE, :, CHOSEN] - ledger.cells[:, EVERYONE, :, s.IMPORTED]
        ages = ratio(arrivals.ages(ledger.spans.mean(axis=1)).clip(0) @ live, live.sum(axis=0))
        unsettled = _SETTLED * (arrivals.waited + ages) > (arrivals.rewards + 1.001) * ages
        unsettled = (unsettled | (arrivals.rewards < _FEW_REWARDS)) & (waiting.default is not None)
        unsettled[:FIRST_ARM] = False
        suspect = unsettled & (arrivals.is_unlike | (arrivals.rewards < _FEW_REWARDS))
        return cls(waiting, arrivals, design_effects(ledger, waiting.default), unsettled, suspect)

    def widened(self, columns: int) -> "Background":
        """For a ledger that has gained arms since."""
        more = 0, columns - self.unsettled.size
        effects = DesignEffects._make(np.pad(e, more, constant_values=1) for e in self.effects)
        unsettled, suspect = np.pad(self.unsettled, more), np.pad(self.suspect, more)
        return Background(self.waiting, self.arrivals, effects, unsettled, suspect)


class Evidence:
    """Its rewards are less `centre`. `heard` and `counts` are by bucket and column.

    With a default, `heard` is the share of the rewards that should have come by now. A decision
    counts by that share, as if those that have come were all. With none, it counts once it has its
    reward. Evidence `for_claims` also leaves out what cannot be relied on for those.
    """

    def __init__(self, ledger: Ledger, background: Background, for_claims: bool = False) -> None:
        self.ledger, self.cells, whole = ledger, ledger.cells, ledger.cells[:, EVERYONE]
        self.background = background = background.widened(whole.shape[1])
        self.default = default = background.waiting.default
        self.centre = ledger.centre if default is None else default
        self.lowest, self.highest = ledger.lowest, ledger.highest
        self.binary = ledger.binary and default in (None, 0, 1)
        self.made: Floats = np.maximum(self.cells[..., CHOSEN], self.cells[..., PAID])
        if default is None:
            is_open, self.heard, self.counts = self._by_rewards()
        else:
            doubted = background.unsettled if for_claims else background.suspect
            is_open = np.ones(len(whole)) if background.waiting.all_end else self._open_shares()
            self.heard, self.counts = self._by_age(doubted)
        if for_claims:
            self.counts = self.counts * (ledger.facts[:, EVERYONE, s.OLD, None] == 0)
        self.pending: Floats = np.tensordot(is_open, self.made - self.cells[..., PAID], 1)
        self.sizes, self.totals = self.plain(CHOSEN, PAID, s.R, self.heard)
        if (
            default is not None
            and self.sizes[:, EVERYONE, ALL].sum() >= whole[:, ALL, PAID].sum() + 1
        ):
            self.lowest, self.highest = min(self.lowest, default), max(self.highest, default)
        self.shape, self.is_ripe, self._all_counts = self._shape(), self._ripe(), self.counts
        if for_claims or ledger.sizes @ self.is_ripe >= _ENOUGH_RIPE * ledger.sizes.sum():
            self.counts = self.counts * self.is_ripe[:, None]

    def plain(self, made: int, paid: int, total: int, heard: Floats) -> tuple[Floats, Floats]:
        """How many decisions have been heard from, and what they paid, from these of the sums."""
        cells = self.cells
        totals = cells[..., total] + (self.ledger.centre - self.centre) * cells[..., paid]
        if self.default is None:
            return cells[..., paid] * self.counts[:, None, :1], totals * self.counts[:, None, :1]
        return np.maximum(cells[..., made] * heard[:, None], cells[..., paid]), totals

    def moments(self, sums: Floats, heard: Floats, counts: Floats) -> Moments:
        """From some weighted sums, whose other axes `heard` and `counts` must fit."""
        w, ww, paid_w, paid_ww, wr, wwr, wwrr = np.moveaxis(sums[..., : s.WEIGHTED], -1, 0)
        shift = self.centre - self.ledger.centre
        of_paid = Moments(paid_w, paid_ww, wr, wwr, wwrr).less(shift)
        if self.default is None:
            w, ww = paid_w, paid_ww
        scaled = ratio(counts, heard)
        parts = counts * w, counts**2 * ww, scaled * of_paid.wr, counts * scaled * of_paid.wwr
        return Moments(*parts, scaled**2 * of_paid.wwrr)

    def columns(self, places: int | list[int] | slice) -> Moments:
        """By bucket, by segment if there are several, and by column."""
        shape = (slice(None),) if isinstance(places, int) else (slice(None), None)
        return self.moments(self.cells[:, places], self.heard[shape], self.counts[shape])

    def observed(self, size: float, total: float) -> float | None:
        """The plain mean, from some of `sizes` and `totals`."""
        if size < 0.5:
            return None
        return min(max(self.centre + float(total / size), self.lowest), self.highest)

    def plain_mean(self) -> Figure:
        """Over all decisions, whichever arm they had."""
        sums = self.cells[:, EVERYONE, ALL][:, [CHOSEN, CHOSEN, PAID, PAID, s.R, s.R, s.RR]]
        moments = self.moments(sums, self.heard[:, ALL], self._all_counts[:, ALL])
        effect = self.background.effects.rewards[ALL]
        return mean_of(moments.each(lambda part: np.asarray(part.sum())), self.shape, effect)

    def _open_shares(self) -> Floats:
        waiting, (first, last) = self.background.waiting, self.ledger.spans.T
        return np.asarray(((last - waiting.now + waiting.window) / (last - first + 1)).clip(0, 1))

    def _ripe(self) -> Bools:
        """By bucket, whether its totals have stopped changing. Young ones favour early money."""
        waiting, changes = self.background.waiting, self.ledger.changes.cumsum()
        age = _RIPE_AFTER * EDGES[changes.searchsorted(0.9 * changes[-1])] * (changes[-1] > 0.5)
        age = waiting.window if waiting.lacks_a_metric else min(age, waiting.window)
        is_imported = self.cells[:, EVERYONE, ALL, s.IMPORTED] > 0.99 * self.ledger.sizes
        return np.asarray((waiting.now - self.ledger.spans[:, 1] >= age) | is_imported | (not age))

    def _by_rewards(self) -> tuple[Floats, Floats, Floats]:
        """What comes first is no fair sample of the rest, so a stretch awaits its usual share."""
        ledger, whole, is_open = self.ledger, self.cells[:, EVERYONE], self._open_shares()
        paid = ratio(whole[:, ALL, PAID], ledger.sizes).clip(max=1)
        order = paid.argsort()
        sizes = ledger.sizes[order].cumsum()
        usual = paid[order[sizes.searchsorted(0.75 * sizes[-1])]]
        luck = 3 * np.sqrt(ratio(usual * (1 - usual), ledger.sizes))
        counts = (paid >= _NEARLY_AS_MANY * usual - luck) | (is_open == 0)
        heard = np.ones(whole.shape[:2])
        return is_open, heard, counts[:, None] * heard

    def _by_age(self, doubted: Bools) -> tuple[Floats, Floats]:
        arrivals, whole = self.background.arrivals, self.cells[:, EVERYONE]
        by_age = arrivals.heard_in(self.ledger.spans)
        by_age = np.pad(by_age, ((0, 0), (0, whole.shape[1] - by_age.shape[1])), "edge")
        imported = ratio(whole[:, :1, s.IMPORTED], whole[:, :1, CHOSEN])
        paid = ratio(whole[:, :1, PAID], whole[:, :1, CHOSEN]).clip(max=1)
        heard = np.maximum(imported + (1 - imported) * by_age, paid)
        is_over = arrivals.is_closed(self.ledger.spans[:, 1:]) | (np.maximum(imported, paid) > 0.99)
        unsure = 1.0 * (doubted & ~is_over)
        # A column of several arms is as far along as they are.
        chosen, held = whole[:, FIRST_ARM:, CHOSEN], whole[:, FIRST_ARM:, s.IN_HOLDOUT]
        mixes = np.stack([chosen, chosen, *[chosen - held, held] * 2, chosen, chosen], axis=1)
        sizes = mixes.sum(axis=2)
        for table in (heard, unsure):
            mixed = ratio((mixes * table[:, None, FIRST_ARM:]).sum(axis=2), sizes)
            table[:, :FIRST_ARM] = np.where(sizes > 0, mixed, table[:, :FIRST_ARM])
        counts = heard * (heard >= _MOSTLY_HEARD) * (unsure <= LITTLE)
        # The sides of pairs mix the arms in unknown shares, so those must be about as far along.
        slowest = np.where(chosen > 0, counts[:, FIRST_ARM:], 1.0).min(axis=1, initial=1)
        counts[:, s.LIKELIER : s.RARER + 1] *= (slowest >= (1 - LITTLE) * heard[:, ALL])[:, None]
        return heard, counts

    def _shape(self) -> Shape:
        if self.binary:
            return Shape(-self.centre, 1 - self.centre)
        _, paid, *powers = self.cells[:, EVERYONE, ALL, CHOSEN : s.RRR + 1].sum(axis=0)
        size, silent = self.sizes[:, EVERYONE, ALL].sum(), self.centre - self.ledger.centre
        size = max(size, paid)
        mean, square, cube = ratio(
            powers + (size - paid) * silent ** np.arange(1, 4), size
        ).tolist()
        variance = square - mean**2
        if variance <= 1e-12 * square or variance < 1e-200:
            return Shape(mean - silent, mean - silent)
        tilt = (cube - 3 * mean * square + 2 * mean**3) / variance / 2
        reach = (tilt**2 + variance) ** 0.5
        return Shape(mean - silent + tilt - reach, mean - silent + tilt + reach)
