"""Turns each forecast's variance into reward units, by how wrong it has been.

The arms in use soon become easy to forecast. One that was given up while it was still surprising
keeps its own, larger scale, or it would never be tried again.
"""

import numpy as np

from polyarm.numeric import Floats, Ints, take
from polyarm.state import Stateful

_MEMORY, _ARM_MEMORY = 500, 50
"""In rewards."""


class Noises(Stateful):
    """For each forecast: a count, the mean squared error, and the mean that it expected.

    `by_slot` has one more row, for the arms with none.
    """

    saved = ("overall", "by_slot")

    def __init__(self, forecasts: int) -> None:
        self.overall: Floats = np.zeros((3, forecasts))
        self.by_slot: Floats = np.zeros((1, 3, forecasts))

    def note(self, slot: int, squares: Floats, expected: Floats) -> None:
        """A forecast that was not made expects 0."""
        if slot + 1 >= len(self.by_slot):
            self.remap(
                np.append(np.arange(len(self.by_slot) - 1), [-1] * (slot + 2 - len(self.by_slot)))
            )
        seen, made = np.array([squares, expected]), expected > 0
        for row, memory in ((self.overall, _MEMORY), (self.by_slot[slot], _ARM_MEMORY)):
            row[0] += made
            row[1:] += made * (seen - row[1:]) / row[0].clip(1, memory)

    def scales(self, slots: Ints) -> Floats:
        """By forecast and arm."""
        own, overall = self._of(slots), self.overall[1] / self.overall[2].clip(1e-300)
        return np.asarray(np.maximum(own[:, 1] / own[:, 2].clip(1e-300), overall).T)

    def neglect(self, slots: Ints) -> Floats:
        """The log of how much less than the average each arm has been tried, as in MOSS."""
        counts = self._of(slots)[:, 0, -1] + 1
        return np.asarray(np.log(counts.mean() / counts).clip(0))

    def remap(self, slots: Ints) -> None:
        known = np.where(slots < len(self.by_slot) - 1, slots, -1)
        self.by_slot = take(self.by_slot, np.append(known, len(self.by_slot) - 1), 0)

    def _of(self, slots: Ints) -> Floats:
        return self.by_slot[np.where(slots < len(self.by_slot), slots, -1)]
