"""`auto`: robust Bayesian least squares, with a membership set on top when the noise allows.

Each reward updates the posterior at a fixed cost. Each time the count has grown by a fixed share,
the recent rewards are reviewed: features are rescaled, priors tuned, outliers weighed, and the
noise is tested for hard edges. A run of rewards that no longer fit starts the learning afresh.

>>> policy = Auto(dimension=None)
>>> offer = Offer(["a", "b"], context={"device": "phone"}, features=[{}, {}])
>>> for arm, reward in [(0, 0), (1, 1)] * 5:
...     _ = policy.learn(Outcome(offer.only(arm), reward))
>>> int(policy.scores(offer).argmax())
1
"""

import numpy as np

from polyarm.features.standard import Reshape, Rows, StandardFeatures
from polyarm.numeric import Floats
from polyarm.offer import Notice, Offer, Outcome
from polyarm.policies.auto import drift, edges, fit, kalman
from polyarm.policies.auto.explain import diagnose
from polyarm.policies.auto.noise import Noise
from polyarm.policies.auto.optimism import ArmNoise, optimistic
from polyarm.policies.auto.posterior import Posterior
from polyarm.policies.auto.window import SIZE, Window
from polyarm.policies.base import Diagnosis, Lesson, Policy, Shadow, Weight

_INTERVAL = 1.96
_LEANING = 7.0
"""Over two standard deviations of `Noise.lean`: worth a full test for a change, ahead of time."""


class Auto(Policy):
    saved = (
        *("features", "posterior", "noise", "arm_noise", "window", "edges"),
        *("learned", "count", "next_review", "freedom", "pinned", "changes", "last_change"),
    )

    def __init__(self, dimension: int | None) -> None:
        self.features = StandardFeatures(dimension)
        self.posterior = Posterior(self.features.pairs, has_arms=dimension is None)
        self.noise = Noise()
        self.arm_noise = ArmNoise()
        self.window = Window(1 + (dimension or 0))
        self.edges = edges.Edges()
        self.learned = 0
        self.count = 0  # the rewards that the posterior rests on
        self.next_review = 1
        self.freedom = 1.0  # the effective number of weights
        self.pinned = False  # whether the bias is held at zero
        self.changes = 0
        self.last_change = 0

    def scores(self, offer: Offer, top: int = 1, include: int = -1) -> Floats:
        rows = self.features.scaled(self.features.raw(offer))
        forecast, noise, dimension = self._forecast(rows), self.noise, self.features.dimension or 0
        sigma = noise.sigma
        scores, limits = optimistic(
            forecast, noise.centre, sigma, self.count, self.freedom, dimension
        )
        if self.arm_noise.table.size and noise.known:
            self.arm_noise.lift(rows.slots, forecast[0] + noise.centre, sigma, scores, limits)
        if not self.edges.active:
            return scores
        if self.edges.origin.size > len(self.features.pairs):
            strangers = rows.slots < 0
            limits[1:, strangers] = scores[strangers]
        return self.edges.scores(
            self._flat(rows, self.edges.origin.size), scores - noise.centre, limits, top, include
        )

    def estimates(self, offer: Offer) -> Floats:
        """Each arm's expected reward, with no optimism."""
        rows = self.features.scaled(self.features.raw(offer))
        return np.asarray(self._forecast(rows)[0] + self.noise.centre)

    def learn(self, outcome: Outcome) -> Lesson:
        raw, reshape = self.features.observe(outcome.played)
        pairs, noise = self.features.pairs, self.noise
        if reshape:
            self._reshape(reshape)
        rows, target = self.features.scaled(raw), noise.target(outcome.reward)
        slot = rows.slots.item()
        error, surprise, weight = kalman.update(
            self.posterior.arrays,
            pairs,
            rows.context[0],
            rows.arms[0],
            slot,
            target,
            1.0,
            noise.outlier_scale,
        )
        if slot >= 0:
            self.arm_noise.note(slot, error if self.count else 0.0, noise.sigma)
        noise.note(error, surprise)
        self.window.append(raw, outcome, weight)
        self.learned += 1
        self.count += 1

        lesson = Lesson()
        if self.edges.active:
            cut = self.edges.learn(self._flat(rows, self.edges.origin.size)[0], target)
            lesson = Lesson(cut.cuts, cut.contradiction)
            if cut.contradiction and weight == 1.0:
                self.next_review = min(self.next_review, self.count + 1 + self.count // 256)
        if self.learned % 16 == 0:
            self._check()
        if self.count >= self.next_review:
            self._review()
        return lesson

    def names(self) -> list[str]:
        return self.features.names()

    def weights(self, start: int, stop: int) -> list[Weight]:
        means, variances = self.posterior.marginals()
        means[0] += self.noise.centre
        gains = self.features.gains()
        reaches = _INTERVAL * self.noise.sigma * np.sqrt(variances)
        table = (gains * [means, means - reaches, means + reaches]).T[start:stop].tolist()
        return [Weight(n, *row) for n, row in zip(self.names()[start:stop], table, strict=True)]

    def uncertainty(self) -> float:
        gains = self.features.gains()
        if self.edges.active:
            corners = self.edges.set.extremes @ self.edges.axes.T
            widths = np.ptp(corners, axis=0)
        else:
            own = self.posterior.own_cov.diagonal(axis1=1, axis2=2).ravel()
            variances = np.abs(np.concatenate([self.posterior.cov.diagonal(), own]))
            widths = 2 * _INTERVAL * self.noise.sigma * np.sqrt(variances)
        return float(np.median(widths * gains[: widths.size]))

    def shadow(self) -> Shadow | None:
        if not self.edges.active:
            return None
        found, gains = self.edges, self.features.gains()[: self.edges.origin.size]
        origin = gains * found.origin
        origin[0] += self.noise.centre
        return Shadow(
            found.set.a, found.set.b, found.set.bound, origin, gains[:, None] * found.axes
        )

    def diagnosis(self) -> Diagnosis:
        history = self.count, self.changes, self.last_change
        return diagnose(self.noise, self.edges, self.window, *history)

    def notices(self) -> list[Notice]:
        return self.features.notices()

    def _reshape(self, reshape: Reshape) -> None:
        """A set survives only if it spans the shared weights alone, and those have not moved."""
        unmoved = np.array_equal(reshape.columns.pairs, np.arange(self.edges.origin.size))
        if not (unmoved and self.edges.origin.size == self.posterior.mean.size):
            self.edges.drop()
        self.posterior.remap(reshape, self.features.pairs)
        self.window.remap(reshape)
        self.arm_noise.remap(reshape.slots)

    def _forecast(self, rows: Rows) -> Floats:
        arrays, pairs = self.posterior.arrays, self.features.pairs
        return kalman.forecast(arrays, pairs, rows.context[0], rows.arms, rows.slots)

    def _flat(self, rows: Rows, size: int) -> Floats:
        """The rows as plain vectors over the first `size` weights."""
        if self.features.dimension:
            return rows.arms
        first, second = self.features.pairs.T
        shared = rows.context[:, first] * rows.arms[:, second]
        if size == first.size:
            return shared
        chosen = rows.slots[:, None] == np.arange(len(self.posterior.own_mean))
        own = chosen[:, :, None] * rows.context[:, None, :]
        return np.hstack([shared, own.reshape(len(shared), -1)])

    def _set_size(self) -> int:
        """How many weights a set would span: all, or the shared if arm ids hardly matter."""
        posterior = self.posterior
        size = posterior.mean.size
        if size <= edges.MAX_WEIGHTS and self._ids_matter():
            size += posterior.own_mean.size
        return size if size <= edges.MAX_WEIGHTS else 0

    def _ids_matter(self) -> bool:
        """They do unless arms have features, and the arms' own weights look like chance."""
        posterior, shared = self.posterior, self.posterior.mean.size
        if not (posterior.own_mean.size and self.features.layout.arm.tokens):
            return True
        means, variances = (part[shared:] for part in posterior.marginals())
        explained = np.tile(posterior.own_prior, len(posterior.own_mean)) - variances
        squares = float(np.sum((means / self.noise.sigma) ** 2))
        return bool(squares > 0.8 * explained.sum() or variances.max() > 4 * variances.min())

    def _check(self) -> None:
        """Look for a change in the world, or in the range of a feature."""
        for scaler in self.features.scalers:
            scaler.start_new_columns()
        window, noise = self.window, self.noise
        if self.learned % 128 and abs(noise.lean) < _LEANING:
            return
        fitted = self.posterior.fitted(self.features.pairs, self.features.scaled(window.rows()))
        residuals = (noise.targets(window.rewards) - fitted) / noise.sigma
        if not noise.lumpy:
            residuals = residuals.clip(-kalman.HUBER, kalman.HUBER)
        keep = drift.since_change(window, residuals)
        if keep is not None:
            self.changes += 1
            self.arm_noise.table[:] = 0.0
            self.last_change = self.learned - int(keep.sum())
        elif self.learned % 128 == 0 and any(scaler.outgrown() for scaler in self.features.scalers):
            keep = np.ones(window.size, np.bool_)
        else:
            return
        noise.lean = 0.0
        window.restart(keep)
        window.weights[:] = 1.0
        self.count = self.next_review = window.size

    def _review(self) -> None:
        window, features = self.window, self.features
        if window.whole:
            self.edges.drop()
            for scaler in features.scalers:
                scaler.recentre()
        rows = features.scaled(window.rows())
        if window.whole:
            self.pinned, self.freedom = fit.refit(
                self.posterior,
                self.noise,
                features.pairs,
                rows,
                window.rewards,
                window.weights,
                try_origin=features.dimension is not None and window.size < SIZE // 2,
            )
        else:
            self.noise.classify(window.rewards)
        self._review_edges(rows)
        growth = 8 if fit.is_small(self.posterior) else 4
        self.next_review = self.count + min(max(self.count // growth, 1), SIZE)

    def _review_edges(self, rows: Rows) -> None:
        size, usual = self._set_size(), self.window.weights == 1.0
        if self.noise.lumpy or not size or usual.mean() < 0.95 or self.count < 16:
            self.edges.drop()
            self.edges.ratio = 0.0
            return
        serials = np.arange(self.learned - usual.size, self.learned, dtype=np.float64)
        targets = self.noise.targets(self.window.rewards)
        priors = self.posterior.priors[self.posterior.all_kinds(self.features.pairs)[:size]]
        means = np.zeros(size)
        if self.pinned:
            priors[0], means[0] = 1e-4, -self.noise.centre
        x = self._flat(rows, size)
        self.edges.review(x[usual], targets[usual], serials[usual], means, priors)
