"""What `auto` believes: a linear model of the present, and how the past differed from it.

A reward goes into sums, which do not care in what order rewards come, and into the posterior at a
fixed cost. `review` solves the posterior afresh from the sums, with the levels and the priors that
they now support.
"""

import math

import numpy as np

from polyarm.features.standard import Reshape, Rows, StandardFeatures
from polyarm.numeric import Floats
from polyarm.policies.auto.arm_noise import ArmNoise
from polyarm.policies.auto.levels import blackouts
from polyarm.policies.auto.levels.changes import Changes, Noise
from polyarm.policies.auto.levels.steps import Steps
from polyarm.policies.auto.levels.timeline import Timeline
from polyarm.policies.auto.linear import kalman
from polyarm.policies.auto.linear.posterior import Posterior, Weights
from polyarm.policies.auto.linear.priors import Priors
from polyarm.policies.auto.linear.sums import (
    CORE,
    CORE_CORE,
    CUBE,
    EXCESS,
    EXCESS_EXCESS,
    FREEDOM,
    WEIGHT,
    Sums,
    many_terms,
)
from polyarm.policies.auto.tails import REACH, Tails
from polyarm.state import State, Stateful

_PINNED = 1e-4
"""The prior variance of a bias that is held at zero."""

_SHORTEST_BUCKET = 16
"""In rewards. Shorter places a jump more exactly, and leaves fewer buckets for the past."""

_BUCKETS_A_BLOCK = 4
"""The most that rewards which are learned together begin."""

_CROWDED, _CROWDED_FROM = 0.25, 32
"""A bucket is too large with this share of all rewards, counting in as many strides more."""

_FLOPS_PER_REWARD = 150_000
"""A review's share of each reward. A large model is reviewed less often."""

_MISSES = 0.01
"""The errors, each of the whole span of the rewards, that are assumed beyond those seen."""

_SMALLEST_EFFECT = 0.02
"""In σ. It is about the rate of clicks that come once in 2,500 decisions."""

_TAIL_SHARE = 0.25
"""Of the noise's variance."""


class Belief(Stateful):
    """Rewards come with `centre` taken off, so that a large offset costs no precision."""

    saved = (
        *("sums", "priors", "posterior", "timeline", "changes", "arm_noise"),
        *("centre", "lowest", "highest", "variance", "kept", "freedom", "by_id", "pinned"),
        *("shared_excess", "own_excess"),
    )

    def __init__(self, features: StandardFeatures, tails: Tails) -> None:
        self._features, self._tails = features, tails
        self.priors = Priors(features)
        self.forget_changes()
        self.clear()
        self.posterior = Posterior(self.sums, self.priors.variances)
        self._fit_excess()
        self.centre, self.lowest, self.highest = 0.0, math.inf, -math.inf
        self.variance = 0.0  # of the noise; 0 while all rewards are equal
        self.kept = 0.0  # the share of each excess that the posterior holds
        self.freedom = 1.0  # the effective number of weights
        self.by_id = 1.0  # the share of the differences between arms that is not their features'
        self.pinned = False  # whether zero features are taken to pay zero

    def restore(self, state: State) -> None:
        super().restore(state)
        self.priors.index(self._features)
        self.stride = self._stride()

    def clear(self) -> None:
        self.sums, self.timeline = Sums(*self._features.shape), Timeline(*self._features.shape)
        self.stride = self._stride()

    @property
    def sigma(self) -> float:
        """While all rewards are equal, any positive value ranks the arms the same."""
        if not self.variance:
            return abs(self.centre) if abs(self.centre) > 1e-50 else 1.0
        return max(math.sqrt(self.variance), 1e-11 * abs(self.centre))

    @property
    def base(self) -> float:
        """What turns a forecast into a reward: the centre, and the excess that is pooled."""
        totals = self.sums.totals
        return self.centre + (1 - self.kept) * totals.item(EXCESS) / max(totals.item(WEIGHT), 1.0)

    def _stride(self) -> int:
        """The rewards in a new bucket. Reviews come a few of these apart."""
        pairs, width, slots = self._features.shape
        buckets = self.timeline.capacity
        each = (width + buckets) * (width + pairs + buckets) * (2 * buckets + width + pairs)
        flops = (slots + 1) * each + pairs**3
        return max(_SHORTEST_BUCKET, flops // (4 * _FLOPS_PER_REWARD))

    @property
    def tail_matters(self) -> bool:
        """Whether the excess that is kept is a real part of the noise."""
        squares = self.kept**2 * self.sums.totals.item(EXCESS_EXCESS)
        return squares > _TAIL_SHARE * self.sums.count * self.variance

    @property
    def has_varied(self) -> bool:
        return self.lowest < self.highest

    @property
    def range(self) -> tuple[float, float]:
        """No mean of clicks lies outside the rewards seen, however far a straight line goes."""
        is_known = self._tails.inflated and self.has_varied
        return (self.lowest, self.highest) if is_known else (-math.inf, math.inf)

    def widen(self, lowest: float, highest: float) -> None:
        self.lowest, self.highest = min(self.lowest, lowest), max(self.highest, highest)

    def forget_changes(self) -> None:
        slots = self._features.shape[2]
        self.changes, self.arm_noise = Changes(slots), ArmNoise(slots)

    def absorb(self, row: Rows, time: float, added: Floats, apart: bool) -> None:
        """Learn one row of `sums.terms`. With `apart`, it begins a bucket if it can."""
        crowded = _CROWDED * (self.sums.count + _CROWDED_FROM * self.stride)
        bucket = self.timeline.place(time, 0.0 if apart else self.stride, crowded)
        pairs, table = self._features.pairs, added[None]
        self.sums.add(pairs, row, table)
        self.timeline.add(pairs, row, np.array([bucket]), table)
        weight, core, excess = added[: EXCESS + 1].tolist()
        offset = self.timeline.offsets.item(row.slots.item(), bucket)
        self.posterior.update(pairs, row, weight, core + self.kept * excess - weight * offset)
        if excess:
            self._fit_excess()

    def absorb_all(
        self, rows: Rows, times: Floats, weights: Floats, cores: Floats, excesses: Floats
    ) -> Floats:
        """Learn single rewards. Return their forecasts and variances."""
        buckets = self.timeline.place_all(times, max(self.stride, times.size // _BUCKETS_A_BLOCK))
        pairs, added = self._features.pairs, many_terms(weights, cores, excesses)
        self.sums.add(pairs, rows, added)
        self.timeline.add(pairs, rows, buckets, added)
        offsets = self.timeline.offsets[rows.slots, buckets]
        targets = cores + self.kept * excesses - offsets
        found = self.posterior.update_all(pairs, rows, weights, targets)
        found[0] += offsets
        return found

    def add(self, rows: Rows, times: Floats, added: Floats) -> None:
        """Add to the sums of rewards that have their buckets. It counts from the next review."""
        self.sums.add(self._features.pairs, rows, added)
        self.timeline.add(self._features.pairs, rows, self.timeline.find_all(times), added)

    def targets(self, rewards: Floats, excesses: Floats) -> Floats:
        """The part of these rewards that the posterior is fitted to."""
        return rewards - self.centre - (1 - self.kept) * excesses

    def fitted(self, rows: Rows, times: Floats) -> Floats:
        """The mean reward of past choices, at their time."""
        offsets = self.timeline.offsets[rows.slots, self.timeline.find_all(times)]
        return np.asarray(self.posterior.fitted(self._features.pairs, rows) + offsets)

    def fitted_excess(self, rows: Rows) -> Floats:
        return kalman.fitted(self.shared_excess, self.own_excess, self._features.pairs, *rows)

    def fitted_core(self, rows: Rows, times: Floats) -> Floats:
        return self.fitted(rows, times) - self.kept * self.fitted_excess(rows)

    def review(self, ahead: float) -> None:
        tails, (by_features, by_id) = self._tails, self._core_signal()
        self.by_id = by_id / (by_id + by_features) if by_features else 1.0
        self._make_room()
        self.posterior = posterior = Posterior(self.sums, self.prior_variances())
        self.kept = kept = tails.reliability(self.sums, self._explained, self.freedom)
        sums, timeline, lost = blackouts.filled(self.sums, self.timeline, self._scale())
        (shared, own), squares = sums.moments(kept), sums.squares(kept)
        if self.pinned:
            shared[0] -= self.centre / _PINNED
            squares += self.centre**2 / _PINNED
        unexplained = squares - posterior.aim(shared, own)
        # Inflated rewards are never a linear function exactly, however well those seen so far fit.
        span = self.highest - self.lowest if tails.inflated else 0.0
        unexplained += _MISSES * span**2
        if not self.variance:
            self._set_variance(sums, unexplained, squares)
        if self.variance:
            steps = Steps(timeline, posterior, kept)
            unexplained -= self.changes.review(timeline, steps, self._noise(sums), ahead)
            shared_part, own_part = timeline.moments()
            posterior.aim(shared - shared_part, own - own_part)
            self._set_variance(sums, unexplained, squares)
            self.timeline.offsets = timeline.offsets - lost
        self._fit_excess()
        means, doubts = posterior.marginals()
        if self.variance:
            sizes = self._room(sums)[0], span / self.sigma or math.inf
            self.freedom = self.priors.tune(sums, means / self.sigma, doubts, *sizes)

    def prior_variances(self) -> Weights:
        shared, own = self.priors.variances
        return Weights(np.append(_PINNED, shared[1:]) if self.pinned else shared, own)

    def remap(self, reshape: Reshape) -> None:
        self.priors.index(self._features)
        self.posterior.remap(reshape, self.priors.variances)
        self.sums.remap(reshape)
        self.timeline.remap(reshape)
        self.changes.remap(reshape.slots)
        self.arm_noise.remap(reshape.slots)
        self._fit_excess()
        self.stride = self._stride()

    def rescale(self, context: Floats, shared: Floats) -> None:
        """Follow a change in the features' units. A review must come next."""
        self.sums.rescale(context, shared)
        self.timeline.rescale(context, shared)

    def _core_signal(self) -> tuple[float, float]:
        """The variance that the arms' features, and their ids, add to the mean of the core."""
        (shared, own), pairs = self.posterior.means(), self._features.pairs
        shared, own = shared - self.kept * self.shared_excess, own - self.kept * self.own_excess
        masses = self.sums.shared.diagonal() / self.sums.count
        by_context = self.sums.own.diagonal(axis1=1, axis2=2).sum(axis=0) / self.sums.count
        by_id = (own**2 @ by_context).sum() / max(len(own), 1)
        return float((shared**2 * masses)[pairs[:, 1] > 0].sum()), float(by_id)

    def _fit_excess(self) -> None:
        moments = self.sums.shared_moments[1], self.sums.own_moments[1]
        self.shared_excess, self.own_excess = self.posterior.weights_for(*moments)

    def _make_room(self) -> None:
        """With too many jumps, all that came before the oldest is levelled with what followed."""
        timeline, changes = self.timeline, self.changes
        if len(changes.times) > timeline.capacity // 3:
            oldest = changes.times.min()
            after = np.arange(timeline.find(oldest) + 2, len(timeline.starts))
            timeline.merge(self.sums, np.append(0, after))
            changes.keep(changes.times > oldest)
        kept = timeline.find_all(changes.times)
        if len(timeline.starts) > timeline.capacity:
            edges = blackouts.edges(timeline, self._scale())
            kept = np.append(kept, edges[-timeline.capacity // 4 :])
        timeline.compact(self.sums, kept, self.stride)

    def _scale(self) -> blackouts.Scale | None:
        if not (self._tails.inflated and self.has_varied):
            return None
        typical = self._tails.sizes[1] * (self._tails.common == self.lowest)
        return blackouts.Scale(self.lowest - self.centre, typical or self.highest - self.lowest)

    def _explained(self, core: float, excess: float) -> float:
        """Of the squares of this mix of core and excess, by the weights other than the bias."""
        mix, sums = np.array([core, excess]), self.sums
        explained = self.posterior.aim(
            mix @ sums.shared_moments, np.tensordot(mix, sums.own_moments, 1)
        )
        total = mix @ sums.totals[CORE:CORE_CORE]
        return max(explained - float(total**2 / sums.count) * (not self.pinned), 0.0)

    def _set_variance(self, sums: Sums, unexplained: float, squares: float) -> None:
        """Below a share of Σr², what is unexplained is rounding."""
        free = sums.totals.item(FREEDOM) - 1 + self.pinned
        variance = max(unexplained, 1e-13 * squares) / max(free, 0.5)
        self.variance = variance if variance > 1e-100 and (self.has_varied or self.pinned) else 0.0

    def _room(self, sums: Sums) -> tuple[float, float]:
        """How far a mean is likely to lie below and above the usual one, in σ.

        Rewards that are mostly at their floor, as clicks are, differ by about their mean.
        """
        mean = self.centre + (sums.totals[CORE] + self.kept * sums.totals[EXCESS]) / sums.count
        rooms = np.array([mean - self.lowest, self.highest - mean]) / self.sigma
        below, above = rooms.clip(_SMALLEST_EFFECT, 1.0).tolist()
        return below, above

    def _noise(self, sums: Sums) -> Noise:
        tails, skew = self._tails, 0.0
        if tails.inflated:
            mean, square, cube = sums.totals[[CORE, CORE_CORE, CUBE]] / sums.count
            third = cube - 3 * mean * square + 2 * mean**3
            skew = third / max(square - mean**2, self.sigma**2) / self.sigma
        wildest = max(max(tails.largest, self.kept * tails.wildest) / self.sigma - REACH, 0.0)
        return Noise(self.sigma, min(self._room(sums)), max(abs(skew), wildest))
