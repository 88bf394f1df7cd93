"""All that least squares needs to know of the rewards. Sums do not care about order."""

import numpy as np

from polyarm.features.standard import Reshape, Rows
from polyarm.numeric import Bools, Floats, Ints, compiled, take
from polyarm.state import Stateful

WEIGHT, CORE, EXCESS, CORE_CORE, CORE_EXCESS, EXCESS_EXCESS, CUBE, FREEDOM = range(8)
"""The columns of `terms`. A reward is the sum of its core and its excess: see `tails`.
FREEDOM counts the rewards whose squares are known."""


def terms(weight: float, core: float, excess: float) -> Floats:
    """What one reward adds. To change a reward, add the difference of two of these."""
    c, e = weight * core, weight * excess
    return np.array([weight, c, e, c * core, c * excess, e * excess, c * core * core, weight])


def many_terms(weights: Floats, cores: Floats, excesses: Floats) -> Floats:
    c, e = weights * cores, weights * excesses
    squares = c * cores, c * excesses, e * excesses
    return np.column_stack([weights, c, e, *squares, c * cores**2, weights])


def are_rates(rewards: Floats, counts: Floats) -> Bools:
    """Which rewards are the mean of many that were 0 or 1."""
    totals = rewards * counts
    whole = np.abs(totals - totals.round()) <= 1e-12 * counts
    return np.asarray((counts > 1) & (rewards >= 0) & (rewards <= 1) & whole)


def pooled(table: Floats, rewards: Floats, counts: Floats) -> Floats:
    """The terms of rewards that are each the mean of a count. Only a rate's spread is known."""
    if counts.max(initial=1) == 1:
        return table
    rates, cores = are_rates(rewards, counts), table[:, CORE] / table[:, WEIGHT]
    result = table * counts[:, None]
    spreads = result[:, WEIGHT] * rewards * (1 - rewards) * rates
    result[:, CORE_CORE] += spreads
    result[:, CUBE] += spreads * (3 * cores + 1 - 2 * rewards)
    result[~rates, FREEDOM] = table[~rates, FREEDOM]
    return result


class Sums(Stateful):
    """Σzzᵀ, and for each arm Σczᵀ and Σccᵀ; Σz and Σc times the core and the excess; `totals`."""

    saved = ("shared", "cross", "own", "shared_moments", "own_moments", "totals")

    def __init__(self, pairs: int, width: int, slots: int) -> None:
        self.shared: Floats = np.zeros((pairs, pairs))
        self.cross: Floats = np.zeros((slots, width, pairs))
        self.own: Floats = np.zeros((slots, width, width))
        self.shared_moments: Floats = np.zeros((2, pairs))
        self.own_moments: Floats = np.zeros((2, slots, width))
        self.totals: Floats = np.zeros(FREEDOM + 1)

    @property
    def count(self) -> float:
        return float(self.totals[WEIGHT])

    def add(self, pairs: Ints, rows: Rows, added: Floats) -> None:
        """`added` has one row of `terms` for each reward."""
        arrays = self.shared, self.cross, self.own, self.shared_moments, self.own_moments
        _add(*arrays, self.totals, pairs, *rows, added)

    def moments(self, kept: float) -> tuple[Floats, Floats]:
        """Σzr and each arm's Σcr, for the reward r = core + kept × excess."""
        shared, own = self.shared_moments, self.own_moments
        return shared[0] + kept * shared[1], own[0] + kept * own[1]

    def squares(self, kept: float) -> float:
        """Σr², likewise."""
        return float(self.totals[CORE_CORE:CUBE] @ [1.0, 2 * kept, kept * kept])

    def lift(self, cores: Floats, excesses: Floats, c: Floats, z: Floats, by: Floats) -> None:
        """Add by[g] to the cores of some rewards of each group g, given their sums.

        The groups are the slots, and last the arms with none.
        """
        self.shared_moments[0] += by @ z
        self.own_moments[0] += by[:-1, None] * c[:-1]
        self.totals[CORE] += by @ z[:, 0]
        self.totals[CORE_CORE] += by @ (2 * cores + by * z[:, 0])
        self.totals[CORE_EXCESS] += by @ excesses

    def remap(self, reshape: Reshape) -> None:
        """What a dropped weight explained is noise from now on."""
        shared, context, slots = reshape.columns.pairs, reshape.columns.context, reshape.slots
        self.shared = take(take(self.shared, shared, 0), shared, 1)
        self.cross = take(take(take(self.cross, slots, 0), context, 1), shared, 2)
        self.own = take(take(take(self.own, slots, 0), context, 1), context, 2)
        self.shared_moments = take(self.shared_moments, shared, 1)
        self.own_moments = take(take(self.own_moments, slots, 1), context, 2)

    def rescale(self, context: Floats, shared: Floats) -> None:
        """As if each column had always been multiplied by its factor."""
        self.shared *= np.outer(shared, shared)
        self.cross *= np.outer(context, shared)
        self.own *= np.outer(context, context)
        self.shared_moments *= shared
        self.own_moments *= context


@compiled
def _add(
    shared: Floats,
    cross: Floats,
    own: Floats,
    shared_moments: Floats,
    own_moments: Floats,
    totals: Floats,
    pairs: Ints,
    contexts: Floats,
    arms: Floats,
    slots: Ints,
    added: Floats,
) -> None:
    z = np.empty(len(pairs))
    for t in range(slots.size):
        c, slot, weight = contexts[t], slots[t], added[t, WEIGHT]
        for j in range(totals.size):
            totals[j] += added[t, j]
        for j in range(z.size):
            z[j] = c[pairs[j, 0]] * arms[t, pairs[j, 1]]
        for i in range(z.size):
            if z[i] != 0.0:
                shared_moments[0, i] += added[t, CORE] * z[i]
                shared_moments[1, i] += added[t, EXCESS] * z[i]
                value = weight * z[i]
                for j in range(z.size):
                    shared[i, j] += value * z[j]
        for i in range(c.size if slot >= 0 else 0):
            if c[i] != 0.0:
                own_moments[0, slot, i] += added[t, CORE] * c[i]
                own_moments[1, slot, i] += added[t, EXCESS] * c[i]
                value = weight * c[i]
                for j in range(z.size):
                    cross[slot, i, j] += value * z[j]
                for j in range(c.size):
                    own[slot, i, j] += value * c[j]
