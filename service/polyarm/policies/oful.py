"""OFUL: ridge regression, and optimism over its confidence ellipsoid.

Abbasi-Yadkori, Pál and Szepesvári, "Improved Algorithms for Linear Stochastic Bandits" (2011).
With V = λI + Σxxᵀ and θ̂ = V⁻¹Σrx, an arm's score is θ̂ᵀx + β·√(xᵀV⁻¹x), where
β = R·√(log det V − d·log λ + 2·log(1/δ)) + √λ·S·√d and R = (high − low)/2. Noise whose bounds
are not symmetric is centred first: (low + high)/2 is taken off each reward.

>>> policy = Oful(dimension=1, theta_bound=1, noise=(0, 0), regularization=1)
>>> arm = Offer(["a"], np.array([[1.0]]))
>>> for _ in range(3):
...     _ = policy.learn(Outcome(arm, reward=1))
>>> policy.scores(arm).round(6).tolist()  # 3/4 + 1/√4
[1.25]
"""

import math

import numpy as np

from polyarm.features.linear import LinearFeatures
from polyarm.numeric import Floats, Ints, compiled
from polyarm.offer import Notice, Offer, Outcome
from polyarm.policies.base import Appraisal, Diagnosis, Lesson, Policy, Weight


class Oful(Policy):
    """V is never formed, as that would square its condition number.

    `factor` is [U | z] with UᵀU = V and Uθ̂ = z, kept triangular by Givens rotations.
    """

    saved = ("features", "factor")

    def __init__(
        self,
        dimension: int | None,
        theta_bound: float,
        noise: tuple[float, float],
        regularization: float = 0.1,
        delta: float = 0.05,
    ) -> None:
        self.theta_bound, self.noise = theta_bound, noise
        self.regularization, self.delta = regularization, delta
        self.features = LinearFeatures(dimension)
        d = self.features.dimension
        self.factor: Floats = math.sqrt(regularization) * np.eye(d, d + 1)

    def appraise(self, offer: Offer) -> Appraisal:
        vectors, unseen = self.features.encode(offer, power=2)
        means, variances = _predict(self.factor, vectors)
        if unseen is not None:
            variances += unseen / self.regularization
        scores = means + self._radius() * np.sqrt(variances)
        return Appraisal(lambda top, include: scores, means + sum(self.noise) / 2)

    def learn(self, outcome: Outcome) -> Lesson:
        x, source = self.features.observe(outcome.played)
        if source is not None:
            self._remap(source)
        _absorb(
            self.factor,
            math.sqrt(outcome.decisions) * np.append(x, outcome.reward - sum(self.noise) / 2),
        )
        return Lesson()

    def names(self) -> list[str]:
        return self.features.names()

    def weights(self, start: int, stop: int) -> list[Weight]:
        means, reaches = self._intervals()
        return [
            Weight(name, mean, mean - reach, mean + reach)
            for name, mean, reach in zip(
                self.names(), means.tolist(), reaches.tolist(), strict=True
            )
        ][start:stop]

    def uncertainty(self) -> float:
        return 2 * float(np.median(self._intervals()[1]))

    def diagnosis(self) -> Diagnosis:
        return Diagnosis(
            "least_squares",
            "Arms are scored by their best value over the confidence ellipsoid of a ridge fit.",
            {"radius": self._radius()},
        )

    def notices(self) -> list[Notice]:
        return self.features.notices()

    def _intervals(self) -> tuple[Floats, Floats]:
        means, variances = _predict(self.factor, np.eye(len(self.factor)))
        return means, self._radius() * np.sqrt(variances)

    def _radius(self) -> float:
        d = len(self.factor)
        gain = float(np.log(self.factor.diagonal() ** 2 / self.regularization).sum())
        spread = (self.noise[1] - self.noise[0]) / 2
        prior = math.sqrt(self.regularization * d) * self.theta_bound
        return spread * math.sqrt(max(gain, 0.0) - 2 * math.log(self.delta)) + prior

    def _remap(self, source: Ints) -> None:
        old = np.pad(self.factor, ((0, 0), (0, 1)))[:, [*source, -2]]
        self.factor = math.sqrt(self.regularization) * np.eye(source.size, source.size + 1)
        self.factor[source >= 0] = 0.0
        for row in np.ascontiguousarray(old):
            _absorb(self.factor, row)


@compiled
def _absorb(factor: Floats, row: Floats) -> None:
    for i in range(len(factor)):
        if row[i] != 0.0:
            length = math.hypot(factor[i, i], row[i])
            cos, sin = factor[i, i] / length, row[i] / length
            for j in range(i, row.size):
                factor[i, j], row[j] = (
                    cos * factor[i, j] + sin * row[j],
                    cos * row[j] - sin * factor[i, j],
                )


@compiled
def _predict(factor: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """θ̂ᵀx and xᵀV⁻¹x for each row, as zᵀw and wᵀw where Uᵀw = x."""
    n, d = vectors.shape
    means, variances = np.zeros(n), np.zeros(n)
    for arm in range(n):
        rest = vectors[arm].copy()
        for i in range(d):
            w = rest[i] / factor[i, i]
            means[arm] += w * factor[i, d]
            variances[arm] += w * w
            for j in range(i + 1, d):
                rest[j] -= w * factor[i, j]
    return means, variances
