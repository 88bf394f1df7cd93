"""Small effects for each word, id and coordinate of an embedding, for all arms and for each one.

Three learners expect effects of different sizes. The first two add theirs to the linear model's
forecast. The last stands alone, for where these features are the whole story.
"""

import numpy as np

from polyarm.features.layout import Layout
from polyarm.features.parts import Parts, Side, matches
from polyarm.features.sparse import Items, Sparse, joined, key_of, positions
from polyarm.numeric import Floats, Ints
from polyarm.offer import Outcome
from polyarm.policies.auto.flexible.hashed import MIX, Hashed
from polyarm.state import Stateful

PRIORS = np.array([0.02, 0.3, 16.0])
"""The variance of one feature's effect, over the noise's."""

ON_LINEAR = np.array([1.0, 1.0, 0.0])

_SHARED, _OWN_LEVEL, _LEVEL = 0.1, 0.15, 0.3
"""How large an effect on all arms is beside one on a single arm; and an arm's level, and all's."""

_AT_ONCE = 2**18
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
        context, sums = self.context.items(parts.context), []
        own = self._of_arms(parts)
        each = 2 * context.keys.size + max(items.keys.size for items in own) + 2
        step = max(_AT_ONCE // each, 1)
        for start in range(0, len(ids), step):
            part = slice(start, start + step)
            features = _features(context, ids[part], own[part] if len(own) > 1 else own)
            sums.append(self.weights.forecast(*features, PRIORS))
        found = np.concatenate(sums, axis=2)
        found[0] += np.outer(ON_LINEAR, linear - self.centre) + self.centre
        return found

    def learn(self, parts: Parts, outcome: Outcome, linear: float) -> Floats:
        """Return what it had forecast."""
        if not self.weights.used:
            self.centre = linear
        context, instead = self.context.items(parts.context), outcome.replaces
        keys, values = _features(context, outcome.played.arms, self._of_arms(parts))
        found = self.weights.forecast(keys, values, PRIORS)[:, :, 0]
        found[0] += ON_LINEAR * (linear - self.centre) + self.centre
        errors = outcome.reward - (found[0] if instead is None else np.full(PRIORS.size, instead))
        worth = outcome.weight * outcome.decisions * (instead is None)
        self.weights.learn(keys[0], values[0], PRIORS, errors, worth)
        return found

    def _of_arms(self, parts: Parts) -> list[Items]:
        has_lists = any(side.lists for side in parts.arms)
        ours = self.context.standardised(parts.context) if has_lists else {}
        return [self._of_arm(parts.context, ours, side) for side in parts.arms]

    def _of_arm(self, context: Side, ours: dict[str, Floats], side: Side) -> Items:
        """Its own items, and the products of its lists with the context's, number by number."""
        found = [self.arm.items(side)]
        if pairs := matches(context, side):
            theirs = self.arm.standardised(side)
            found += [
                Items(positions(f"{a} {b}", size), ours[a] * theirs[b] / size**0.5)
                for (a, b), size in pairs
                if a in ours and b in theirs
            ]
        return joined(found)


def _features(context: Items, ids: list[str], own: list[Items]) -> tuple[Ints, Floats]:
    """A row for each arm, padded with zeros. One item in `own` stands for them all."""
    salts = np.array([key_of(arm) for arm in ids])[:, None]
    shared = np.append(context.keys, _LEVELS)
    start, width = 2 * shared.size, max(items.keys.size for items in own)
    values = np.zeros((len(ids), start + width))
    keys = np.zeros(values.shape, np.int64)
    keys[:, : shared.size] = (shared * MIX + salts - 1) * MIX
    keys[:, shared.size : start] = shared
    values[:, :start] = np.concatenate(
        [context.values, [_OWN_LEVEL], _SHARED * context.values, [_LEVEL]]
    )
    for row, items in enumerate(own):
        place = slice(None) if len(own) == 1 else row, slice(start, start + items.keys.size)
        keys[place], values[place] = items.keys * MIX, items.values
    return keys, values
