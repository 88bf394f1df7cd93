"""Decides which steps the levels have taken, and how likely the others are.

The level of all arms wanders, as with the time of day, and may also jump. A single arm only jumps.
A jump with strong evidence is fitted, and is dropped again if later rewards speak against it, so
rewards that arrive out of order leave no trace. Every other jump stays a possibility. An arm that
is not being played gathers such possibilities, and so is tried again.
"""

import math
from typing import NamedTuple

import numpy as np

from polyarm.numeric import Bools, Floats, Ints, take
from polyarm.policies.auto.levels.odds import (
    ODDS,
    PRIOR_ODDS,
    PRIOR_VARIANCE,
    evidence,
    summarise,
    weigh,
)
from polyarm.policies.auto.levels.steps import ALL, Fit, Steps
from polyarm.policies.auto.levels.timeline import Timeline
from polyarm.state import Stateful

_CALM = 2000
"""The world counts as calm after so many rewards, if one shows a typical effect. Rare clicks show
less, and take longer. From then the hazard falls as 1/t², so exploration grows only as log t."""

_ARM_JUMPS, _HAZARD = 10.0, 3e-4
"""The jumps of single arms expected until then, and the most for each reward. Every jump that is
found adds as many. More finds a change sooner, and costs exploration while nothing changes."""

_FEW_ARMS = 5
"""With fewer, an arm is no likelier to jump than one of this many."""

_LEVEL_JUMPS = 0.3
"""The jumps expected of all arms at once."""

_RETURN = 1.0
"""An arm that has fallen is expected to jump again this often each time the wait grows e-fold.
More returns sooner after an outage, and tries a dead arm more often."""

_CONVINCING = 20.0
"""The odds at which a jump is fitted. It is dropped at even odds."""

_SIZE = 3.0
"""A jump's expected size, in typical effects. Larger ones are ruled out with fewer tries."""

_WANDERING = 2.0
"""The log odds against a wandering level. A false one costs a little precision."""

_JUMP_PRICE = 3.0
"""In log odds, for choosing where it was, when one jump is weighed against a wandering level."""

_LENGTHS = 2.0 ** np.arange(1.5, 34, 0.5)
"""The level may wander by one standard error of a mean of this many rewards, over as many."""

_TRIES = 3
"""The changes of mind in one review. What is left waits for the next."""

_GROUP, _TIME, _VARIANCE, _LOG_ODDS = range(4)


class Noise(NamedTuple):
    """Sizes in σ: `scale` of a typical effect, and `skew` of a rare reward."""

    sigma: float
    scale: float
    skew: float


class Changes(Stateful):
    """`jumps` has a row for each one fitted: its group, the last time before it, and its prior.

    For each slot, `loadings[a]·loadings[b]` is the covariance that the fitted steps add between two
    arms, and `unfitted` has the chance of a jump not fitted, then the mean and the variance of what
    it would add to the arm's lead. All are in units of σ.
    """

    saved = ("jumps", "sizes", "wander", "loadings", "unfitted")
    formerly = (("loadings", "loads"), ("unfitted", "rumours"))

    def __init__(self, slots: int) -> None:
        self.jumps: Floats = np.zeros((0, 4))
        self.sizes: Floats = np.zeros(0)
        self.wander = 0.0
        self.loadings: Floats = np.zeros((slots, 0))
        self.unfitted: Floats = np.zeros((slots, 3))

    @property
    def times(self) -> Floats:
        return self.jumps[:, _TIME]

    @property
    def groups(self) -> Ints:
        return self.jumps[:, _GROUP].astype(np.int64)

    @property
    def level_moves(self) -> bool:
        return bool(self.wander) or ALL in self.jumps[:, _GROUP].tolist()

    def remap(self, slots: Ints) -> None:
        moved = {ALL: ALL} | {old: new for new, old in enumerate(slots.tolist()) if old >= 0}
        self.keep(np.isin(self.groups, list(moved)))
        self.jumps[:, _GROUP] = [moved[group] for group in self.groups.tolist()]
        self.loadings, self.unfitted = take(self.loadings, slots, 0), take(self.unfitted, slots, 0)

    def keep(self, which: Bools | Ints) -> None:
        self.jumps, self.sizes = self.jumps[which], self.sizes[which]

    def review(self, timeline: Timeline, steps: Steps, noise: Noise, ahead: float) -> float:
        """Set the timeline's offsets. Return how much of Σr² the steps explain.

        `ahead` is the number of rewards until the next review.
        """
        sizes = np.diff(steps.counts[ALL], prepend=0.0)
        lengths = np.append((sizes[:-1] + sizes[1:]) / 2, (sizes[-1] + ahead) / 2).clip(1e-9)
        self.keep(timeline.find_all(self.times) < sizes.size - 1)
        for attempt in range(_TRIES, -1, -1):
            fit = self._fit(timeline, steps, lengths, noise)
            weighed = self._weigh(timeline, steps, fit, lengths, noise)
            if attempt and (self._drop(fit, noise) or self._add(timeline, weighed)):
                continue
            if not (attempt and self._tune_wander(steps, fit, lengths, noise)):
                break
        timeline.offsets = steps.offsets(fit)
        loadings, lead = steps.influence(fit)
        self.loadings = loadings @ _root(fit.cov)
        self.unfitted = summarise(weighed, lead)
        return float(fit.sizes @ steps.scores[fit.groups, fit.buckets])

    def _fit(self, timeline: Timeline, steps: Steps, lengths: Floats, noise: Noise) -> Fit:
        walk = np.arange(lengths.size - 1 if self.wander else 0)
        fit = steps.fit(
            np.append(self.groups, np.full(walk.size, ALL)),
            np.append(timeline.find_all(self.times), walk),
            np.append(self.jumps[:, _VARIANCE], self.wander * lengths[walk]),
        )
        self.sizes = fit.sizes[: len(self.jumps)]
        return fit

    def _weigh(
        self, timeline: Timeline, steps: Steps, fit: Fit, lengths: Floats, noise: Noise
    ) -> Floats:
        arms, elapsed = len(steps.counts) - 1, steps.counts[ALL]
        groups, buckets = self.groups, timeline.find_all(self.times)
        found, calm = np.count_nonzero(groups != ALL), _CALM / noise.scale**2
        hazard = min(_ARM_JUMPS / calm, _HAZARD) * (1 + found)
        hazard /= max(arms, _FEW_ARMS) * (1 + (elapsed[-1] / calm) ** 2)
        priors = np.outer([*[hazard] * arms, _LEVEL_JUMPS / (elapsed[-1] + lengths[-1])], lengths)
        typical = np.full(priors.shape, (_SIZE * noise.scale) ** 2)
        for group, k, size in zip(groups, buckets, self.sizes / noise.sigma, strict=True):
            is_down = group != ALL and size > 0 and k == buckets[groups == group].max()
            if is_down:
                waits = np.log(elapsed[k:] - elapsed[k] + lengths[k:])
                priors[group, k + 1 :] += _RETURN * np.diff(np.maximum.accumulate(waits))
            if is_down or group == ALL:
                typical[group, k:] = np.maximum(typical[group, k:], size * size)
        priors[groups, buckets] = 0.0
        return weigh(fit.scores / noise.sigma, fit.precisions, priors, typical, noise.skew)

    def _drop(self, fit: Fit, noise: Noise) -> bool:
        """Drop the jump with the worst odds, if they are below even."""
        if not len(self.jumps):
            return False
        variances = fit.cov.diagonal()[: len(self.jumps)].clip(1e-300)
        precisions = (1 / variances - 1 / self.jumps[:, _VARIANCE]).clip(1e-12)
        scores = self.sizes / noise.sigma / variances
        table = zip(scores, precisions, self.jumps[:, _VARIANCE], strict=True)
        odds = self.jumps[:, _LOG_ODDS] + [evidence(*row, noise.skew) for row in table]
        if odds.min() >= 0:
            return False
        self.keep(np.arange(odds.size) != odds.argmin())
        return True

    def _add(self, timeline: Timeline, weighed: Floats) -> bool:
        log_odds = weighed[ODDS, :, :-1]
        if not log_odds.size:
            return False
        totals = np.logaddexp.reduce(log_odds, axis=1)
        group = int(totals.argmax())
        if totals[group] < np.log(_CONVINCING):
            return False
        k = int(log_odds[group].argmax())
        # The evidence may be spread over several buckets, and the one chosen stands for them all.
        prior = weighed[PRIOR_ODDS, group, k] + totals[group] - log_odds[group, k]
        variance = weighed[PRIOR_VARIANCE, group, k]
        row = ALL if group == len(totals) - 1 else group, timeline.ends[k], variance, prior
        self.jumps, self.sizes = np.vstack([self.jumps, row]), np.append(self.sizes, 0.0)
        return True

    def _tune_wander(self, steps: Steps, fit: Fit, lengths: Floats, noise: Noise) -> bool:
        """Take the variance per reward with the best evidence. Return whether it is a new one."""
        count, before = len(self.jumps), self.wander
        if lengths.size < 3:
            self.wander = 0.0
            return before > 0
        if before:
            fit = steps.fit(fit.groups[:count], fit.buckets[:count], self.jumps[:, _VARIANCE])
        products, roots = fit.products[ALL, :-1], np.sqrt(lengths[:-1])
        precision = steps.with_all[ALL, :-1, :-1] - products @ fit.cov @ products.T
        values, vectors = np.linalg.eigh(precision * roots * roots[:, None])
        squares = (fit.scores[ALL, :-1] * roots @ vectors / noise.sigma) ** 2
        rates = 1 / _LENGTHS[steps.counts[ALL, -1] >= _LENGTHS, None] ** 2
        widening = 1 + rates * values.clip(0)
        support = (rates * squares / widening - np.log(widening)).sum(axis=1) / 2
        # A fast walk can follow any jump, and would hide it before it had been fitted.
        steepest = float((fit.scores**2 / fit.precisions.clip(1.0)).max()) / noise.sigma**2
        as_a_jump = (steepest - math.log1p(steepest)) / 2 - _JUMP_PRICE
        needed = max(_WANDERING, as_a_jump)
        convincing = support.size and support.max() > needed
        self.wander = float(rates[support.argmax(), 0]) if convincing else 0.0
        return self.wander != before


def _root(cov: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.cholesky(cov))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(cov)
        return np.asarray(vectors * np.sqrt(values.clip(0)))
