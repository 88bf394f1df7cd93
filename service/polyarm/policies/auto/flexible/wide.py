"""Small effects for each word, id and coordinate of an embedding, for all arms and for each one.

Three learners expect effects of different sizes. The first two add theirs to the linear model's
forecast. The last stands alone, for where these features are the whole story.
"""

import numpy as np

from polyarm.features.layout import Layout
from polyarm.features.parts import Parts, matches
from polyarm.features.sparse import Items, Sparse, joined, key_of, positions
from polyarm.numeric import Floats, Ints
from polyarm.offer import Outcome
from polyarm.policies.auto.flexible.hashed import Hashed
from polyarm.state import Stateful

PRIORS = np.array([0.02, 0.3, 16.0])
"""The variance of one feature's effect, over the noise's."""

ON_LINEAR = np.array([1.0, 1.0, 0.0])

_SHARED, _OWN_LEVEL, _LEVEL = 0.1, 0.15, 0.3
"""How large an effect on all arms is beside one on a single arm; and an arm's level, and all's."""

_MOST_ITEMS = 2**18
_MIX = 0x5851F42D4C957F2D
_LEVELS = np.array([key_of("level")])


class Wide(Stateful):
    saved = ("context", "arm", "weights", "centre")

    def __init__(self) -> None:
        self.context, self.arm = Sparse(), Sparse()
        self.weights = Hashed(PRIORS.size)
        self.centre = 0.0

    def observe(self, parts: Parts, layout: Layout) -> None:
        self.context.observe(parts.context, layout.context)
        self.arm.observe(parts.arms[0], layout.arm)

    def has_features(self, parts: Parts) -> bool:
        return self.context.has_items(parts.context) or self.arm.has_items(parts.arms[0])

    def forecast(self, parts: Parts, ids: list[str], linear: Floats) -> Floats:
        """For each learner and arm: the mean, and then its variance over the noise's."""
        context = self.context.items(parts.context)
        step = max(_MOST_ITEMS // (2 * context.keys.size + 2), 1)
        sums = [
            self.weights.forecast(*self._features(parts, context, ids, start, step), PRIORS)
            for start in range(0, len(ids), step)
        ]
        found = np.concatenate(sums, axis=2)
        found[0] += np.outer(ON_LINEAR, linear - self.centre) + self.centre
        return found

    def learn(self, parts: Parts, outcome: Outcome, linear: float) -> Floats:
        """Return what it had forecast."""
        if not self.weights.used:
            self.centre = linear
        context, instead = self.context.items(parts.context), outcome.replaces
        keys, values = self._features(parts, context, outcome.played.arms, 0, 1)
        found = self.weights.forecast(keys, values, PRIORS)[:, :, 0]
        found[0] += ON_LINEAR * (linear - self.centre) + self.centre
        errors = outcome.reward - (found[0] if instead is None else np.full(PRIORS.size, instead))
        worth = outcome.weight * outcome.decisions * (instead is None)
        self.weights.learn(keys[0], values[0], PRIORS, errors, worth)
        return found

    def _features(
        self, parts: Parts, context: Items, ids: list[str], start: int, count: int
    ) -> tuple[Ints, Floats]:
        """A row for each of these arms, padded with zeros."""
        salts = np.array([key_of(arm) for arm in ids[start : start + count]])[:, None]
        mixed = (np.append(context.keys, _LEVELS) * _MIX + salts - 1) * _MIX
        keys = np.hstack([mixed, np.tile(np.append(context.keys, _LEVELS), (len(salts), 1))])
        values = np.concatenate([context.values, [_OWN_LEVEL], _SHARED * context.values, [_LEVEL]])
        sides = parts.arms if len(parts.arms) == 1 else parts.arms[start : start + count]
        own = [self._of_arm(Parts(parts.context, [side])) for side in sides]
        width = max(items.keys.size for items in own)
        keys, table = (
            np.pad(keys, ((0, 0), (0, width))),
            np.zeros((len(salts), values.size + width)),
        )
        table[:, : values.size] = values
        for row, items in enumerate(own):
            rows = slice(None) if len(own) == 1 else row
            span = slice(values.size, values.size + items.keys.size)
            keys[rows, span], table[rows, span] = items.keys * _MIX, items.values
        return keys, table

    def _of_arm(self, parts: Parts) -> Items:
        """Its own items, and the products of its lists with the context's, number by number."""
        side = parts.arms[0]
        found = [self.arm.items(side)]
        if pairs := matches(parts.context, side):
            ours, theirs = self.context.standardised(parts.context), self.arm.standardised(side)
            found += [
                Items(positions(f"{a} {b}", size), ours[a] * theirs[b] / size**0.5)
                for (a, b), size in pairs
                if a in ours and b in theirs
            ]
        return joined(found)
