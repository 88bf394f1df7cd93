"""Turns each forecast's variance into reward units, by how wrong it has been."""

import numpy as np

from polyarm.numeric import Floats
from polyarm.state import Stateful

_MEMORY = 500
"""In rewards."""


class Noises(Stateful):
    """For each forecast: a count, the mean squared error, and the mean that it expected."""

    saved = ("overall",)

    def __init__(self, forecasts: int) -> None:
        self.overall: Floats = np.zeros((3, forecasts))

    @property
    def scales(self) -> Floats:
        return np.asarray(self.overall[1] / self.overall[2].clip(1e-300))

    def note(self, squares: Floats, expected: Floats) -> None:
        """A forecast that was not made expects 0."""
        counts, means, made = self.overall[0], self.overall[1:], expected > 0
        counts += made
        means += made * (np.array([squares, expected]) - means) / counts.clip(1, _MEMORY)
