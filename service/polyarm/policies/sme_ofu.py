"""SME-OFU: keep every θ that could have produced the rewards, and choose optimistically.

Xu and Li, "Stochastic Linear Contextual Bandits with Bounded Noise: A Set-Membership Approach"
(arXiv 2606.20022). A reward r for features x keeps the θ with low ≤ r − θᵀx ≤ high. An arm's
score is max θᵀx over what is left.

>>> policy = SmeOfu(dimension=1, theta_bound=10, noise=(-1, 1))
>>> arm = Offer(["a"], np.array([[2.0]]))
>>> policy.learn(Outcome(arm, reward=5))
Lesson(cuts=2, contradiction=False)
>>> policy.scores(arm).tolist()  # θ is in [2, 3]
[6.0]
"""

from collections.abc import Iterable

import numpy as np

from polyarm.features.linear import LinearFeatures
from polyarm.geometry.polytope import Cut, Polytope, no_limits
from polyarm.geometry.program import Program
from polyarm.numeric import Floats
from polyarm.offer import Notice, Offer, Outcome
from polyarm.policies.base import Appraisal, Diagnosis, Lesson, Policy, Shadow, Weight

_MEMORY = 200
"""About how many rewards the rate of contradictions looks back over."""

_TOO_TIGHT = 0.025
"""The rate that raises a warning. A stray outlier stays below it."""


class SmeOfu(Policy):
    saved = ("features", "set", "count", "contradiction_rate", "widths")

    def __init__(
        self,
        dimension: int | None,
        theta_bound: float,
        noise: tuple[float, float],
        max_rows: int = 2000,
    ) -> None:
        self.noise = noise
        self.features = LinearFeatures(dimension)
        self.set = Polytope(self.features.dimension, theta_bound, max_rows)
        self.count = 0
        self.contradiction_rate = 0.0
        self.widths: list[float] = []  # item k: mean width over rewards 2^k to 2^(k+1) - 1

    def appraise(self, offer: Offer) -> Appraisal:
        vectors, unseen = self.features.encode(offer, power=1)
        limits = no_limits(len(vectors))
        if unseen is not None:
            limits[0] = self.set.bound * unseen
        return Appraisal(
            lambda top, include: self.set.best_scores(vectors, top, include, limits),
            vectors.dot(self.set.centre()) + sum(self.noise) / 2,
        )

    def learn(self, outcome: Outcome) -> Lesson:
        x, source = self.features.observe(outcome.played)
        if source is not None:
            self.set.remap(source)
        low, high = self.noise
        cut = self.set.intersect(x, outcome.reward - high, outcome.reward - low)
        self._watch(cut)
        return Lesson(cut.cuts, cut.contradiction)

    def names(self) -> list[str]:
        return self.features.names()

    def weights(self, start: int, stop: int) -> Iterable[Weight]:
        program = Program(self.set.a, self.set.b, self.set.bound)

        def weight(name: str, axis: Floats) -> Weight:
            low, high = -program.maximize(-axis)[0], program.maximize(axis)[0]
            return Weight(name, (low + high) / 2, low, high)

        return map(weight, self.names()[start:stop], np.eye(self.set.dimension)[start:stop])

    def uncertainty(self) -> float:
        low, high = self.set.enclosure()
        return float(np.median(high - low))

    def constraints(self) -> Polytope:
        return self.set

    def shadow(self) -> Shadow:
        d = self.set.dimension
        return Shadow(self.set.a, self.set.b, self.set.bound, np.zeros(d), np.eye(d))

    def diagnosis(self) -> Diagnosis:
        return Diagnosis(
            "membership_set",
            "Arms are scored by their best value over all weights that fit the given bounds.",
            {"rows": self.set.b.size, "recent_contradiction_rate": self.contradiction_rate},
        )

    def notices(self) -> list[Notice]:
        found = self.features.notices()
        if self.contradiction_rate > _TOO_TIGHT:
            found.append(
                Notice(
                    "bound_too_tight",
                    "Recent rewards keep contradicting every weight in the set, so noise_bound (or "
                    "theta_bound) looks too tight. Rebuild the model with a wider bound, or with "
                    "the policy auto.",
                )
            )
        elif self._stalled():
            found.append(
                Notice(
                    "bound_too_loose",
                    "The set has stopped shrinking, so noise_bound looks wider than the real noise "
                    "and choices will not improve. Rebuild the model with a tighter bound, or with "
                    "the policy auto.",
                )
            )
        if not self.set.exact:
            found.append(
                Notice(
                    "set_not_exact",
                    "Some cuts were dropped to stay within max_rows or the limit on weights. The "
                    "set is still valid, but wider than it could be. Rebuild the model with a "
                    "larger max_rows or fewer features, or with the policy auto.",
                )
            )
        return found

    def _watch(self, cut: Cut) -> None:
        self.count += 1
        memory = min(max(self.count, 50), _MEMORY)
        self.contradiction_rate += (cut.contradiction - self.contradiction_rate) / memory
        period = self.count.bit_length() - 1
        if period == len(self.widths):
            self.widths.append(0.0)
        self.widths[period] += cut.width / 2**period

    def _stalled(self) -> bool:
        """With the right bound, the width halves each time the number of rewards doubles."""
        finished = self.widths[:-1]
        if self.count < max(128, 32 * self.set.dimension):
            return False
        slab = self.noise[1] - self.noise[0]
        return finished[-1] > max(0.05 * slab, 0.8 * finished[-2], 0.5 * finished[-3]) and slab > 0
