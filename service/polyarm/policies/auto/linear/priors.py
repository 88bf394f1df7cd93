"""How large each feature's weights tend to be, learned from the rewards.

A family is the weights of one kind that one feature has, such as every arm's weights for the
device. Its prior variance is drawn around that of its kind, and the kind's around a default. The
evidence is weighed on a grid. So context that means nothing stops costing exploration, while a
feature beside it that matters is not shrunk.
"""

import numpy as np

from polyarm.features.standard import StandardFeatures
from polyarm.numeric import Floats, Ints, compiled
from polyarm.policies.auto.linear.posterior import Weights
from polyarm.policies.auto.linear.sums import Sums
from polyarm.state import Stateful

BIAS, CONTEXT, FEATURE, INTERACTION, ARM, ARM_CONTEXT = range(6)
FLAT = 1e6
"""The largest prior variance, in units of the noise variance. More would cost precision."""

_SIGNAL = np.array([1.0, 0.5, 1.5, 0.5, 0.5, 0.5])
"""The variance that each kind is expected to add to a reward, over the noise's."""

_KIND_SPREAD = 2.0
_FEATURE_SPREAD = 1.5
"""How far, in logs, a kind strays from the default and a feature from its kind. Wider learns
faster what matters, and follows luck more."""

_CAUTION = 0.4
"""The power mean that sums up a variance's posterior. Nearer 1 shrinks less and explores more."""

_STEP = 0.5
"""Of the way to the new variances, in logs. Features that overlap would otherwise take turns."""

_LEAST = 0.03
"""Of the mean variance of its kind. A feature may matter in cases that have not come yet."""

_GRID = np.exp(np.arange(-19.0, np.log(FLAT), 0.8))


def _heavy_tailed(distance: Floats) -> Floats:
    """Student's t with four degrees of freedom, so that strong evidence wins over any default."""
    return np.asarray((1 + distance**2 / 4) ** -2.5)


_KERNEL = _heavy_tailed(np.log(_GRID[:, None] / _GRID) / _FEATURE_SPREAD)
_KERNEL /= _KERNEL.sum(axis=1, keepdims=True)


class Priors(Stateful):
    """`variances` are by family. A family that is new starts with that of its kind."""

    saved = ("by_kind", "by_family")

    def __init__(self, features: StandardFeatures) -> None:
        self.by_kind: Floats = np.array([FLAT, 1.0, 1.0, 1.0, 1.0, 1.0])
        self.by_family: dict[str, float] = {}
        self.index(features)

    def index(self, features: StandardFeatures) -> None:
        """Follow a change in the columns."""
        context, arm = features.column_names()
        self._has_arms = features.dimension is None
        keys = [((i > 0) * CONTEXT + (j > 0) * FEATURE, i, j) for i, j in features.pairs.tolist()]
        keys += [(ARM_CONTEXT if i else ARM, i, 0) for i in range(len(context))]
        numbers: dict[str, int] = {}
        named = (f"{kind}={context[i]}={arm[j]}" for kind, i, j in keys)
        family = np.array([numbers.setdefault(name, len(numbers)) for name in named])
        self._shared, self._own = np.split(family, [len(features.pairs)])
        self._names = list(numbers)
        self._kinds = np.array([int(name[0]) for name in numbers])
        self._adopt([self.by_family.get(n, self.by_kind[int(n[0])]) for n in numbers])

    def tune(
        self, sums: Sums, sizes: Floats, variances: Floats, scale: float, most: float
    ) -> float:
        """Learn from each weight's posterior mean, over σ, and its posterior variance.

        Effects are expected to be about `scale` σ, and are at most `most` σ.
        Return the effective number of weights.
        """
        family = np.concatenate([self._shared, np.tile(self._own, len(sums.own))])
        prior = self._by_number[family]
        evidence = _evidence(family, sizes, variances, prior, _GRID, len(self._names))
        likelihood = np.exp(evidence - evidence.max(axis=1, keepdims=True))
        messages = likelihood @ _KERNEL.T
        defaults = scale**2 * _SIGNAL / np.maximum(self._masses(sums), 1.0)
        kinds = np.log(_heavy_tailed(np.log(_GRID / defaults[:, None]) / _KIND_SPREAD))
        kinds += (self._kinds == np.arange(len(kinds))[:, None]) @ np.log(messages)
        kinds = np.exp(kinds - kinds.max(axis=1, keepdims=True))
        self.by_kind = _typical(kinds).clip(max=most**2)
        posteriors = (kinds[self._kinds] / messages) @ _KERNEL * likelihood
        tuned, own = _typical(posteriors).clip(max=most**2), self._own[0]
        usual = np.bincount(self._kinds, tuned) / np.bincount(self._kinds).clip(1)
        tuned = np.maximum(tuned, _LEAST * usual[self._kinds])
        # An arm whose mean is shrunk too far is not tried enough to show it.
        cautious = posteriors[own] @ np.minimum(_GRID, defaults[ARM]) / posteriors[own].sum()
        tuned[own] = max(tuned[own], cautious)
        self.by_kind[BIAS] = tuned[0] = FLAT
        self._adopt((self._by_number * (tuned / self._by_number) ** _STEP).tolist())
        return max(float((1.0 - variances / prior).clip(0).sum()), 1.0)

    def _masses(self, sums: Sums) -> Floats:
        """For each kind, the sum of the squares of its features in a typical row."""
        masses = np.bincount(self._kinds[self._shared], sums.shared.diagonal(), minlength=6)
        masses[ARM_CONTEXT] = masses[CONTEXT]
        return np.asarray(masses / max(sums.count, 1e-9))

    def _adopt(self, variances: list[float]) -> None:
        self.by_family = dict(zip(self._names, variances, strict=True))
        self._by_number = np.array(variances)
        own = self._by_number[self._own] if self._has_arms else np.array([1e-300])
        self.variances = Weights(self._by_number[self._shared], own)


def _typical(posteriors: Floats) -> Floats:
    return np.asarray((posteriors @ _GRID**_CAUTION / posteriors.sum(axis=1)) ** (1 / _CAUTION))


@compiled
def _evidence(
    family: Ints, sizes: Floats, variances: Floats, prior: Floats, grid: Floats, families: int
) -> Floats:
    """Each family's log likelihood on the grid, from its weights' posteriors less their priors."""
    evidence = np.zeros((families, grid.size))
    for w in range(family.size):
        precision = 1.0 / max(variances[w], 1e-300) - 1.0 / prior[w]
        if variances[w] > 0 and precision * prior[w] > 1e-7:
            pull = (sizes[w] / variances[w]) ** 2
            for g in range(grid.size):
                widening = 1.0 + grid[g] * precision
                evidence[family[w], g] += 0.5 * (pull * grid[g] / widening - np.log(widening))
    return evidence
