"""Weighted means, and how far they and their sums and differences may be from the truth."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from polyarm.numeric import Z95, Bools, Floats
from polyarm.results.sums import ratio

FEWEST = 5
"""The independent observations, or their worth in evenly weighted ones, that a figure needs."""

_COVERED = 0.75
"""Weights that add up to less of what they should show that some people never get the arm."""

_ALPHA = 0.05


class Shape(NamedTuple):
    """Two values that have the rewards' variance and skew. For clicks they are 0 and 1."""

    low: float
    high: float


class Moments(NamedTuple):
    """Σw, Σw², Σwr, Σw²r and Σw²r²."""

    w: Floats
    ww: Floats
    wr: Floats
    wwr: Floats
    wwrr: Floats

    @property
    def mean(self) -> Floats:
        return ratio(self.wr, self.w)

    @property
    def size(self) -> Floats:
        return ratio(self.w**2, self.ww)

    def less(self, level: Any) -> "Moments":
        """With this taken off each reward."""
        squares = self.wwrr - 2 * level * self.wwr + level**2 * self.ww
        return Moments(
            self.w, self.ww, self.wr - level * self.w, self.wwr - level * self.ww, squares
        )

    def each(self, change: Callable[[Floats], Floats]) -> "Moments":
        return Moments._make(map(change, self))

    def covers(self, expected: Floats) -> Bools:
        return np.asarray(self.w + 3 * np.sqrt(self.ww.clip(0)) >= _COVERED * expected)


class Figure(NamedTuple):
    """An estimate, with the variances of its error downwards and upwards.

    They differ since a few rewards that are mostly 0 understate their mean. `noise` is the variance
    of one reward, and so gives the worth of the estimate in decisions.
    """

    value: Floats
    down: Floats
    up: Floats
    noise: Floats

    @property
    def size(self) -> Floats:
        return ratio(self.noise, np.minimum(self.down, self.up))

    @property
    def interval(self) -> tuple[Floats, Floats]:
        return self.value - Z95 * np.sqrt(self.down), self.value + Z95 * np.sqrt(self.up)

    def each(self, change: Callable[[Floats], Floats]) -> "Figure":
        return Figure._make(map(change, self))

    def where(self, which: Bools, other: "Figure") -> "Figure":
        return Figure._make(np.where(which, a, b) for a, b in zip(self, other, strict=True))

    def minus(self, other: "Figure") -> "Figure":
        noise = (self.noise + other.noise) / 2
        return Figure(self.value - other.value, self.down + other.up, self.up + other.down, noise)

    def times(self, factor: Any) -> "Figure":
        down, up = (np.where(factor < 0, *ends) for ends in (self[2:0:-1], self[1:3]))
        return Figure(factor * self.value, factor**2 * down, factor**2 * up, self.noise)

    def summed(self, weights: Floats) -> "Figure":
        """Along the first axis, whose figures are independent. The weights are not negative."""
        value, down, up, _ = (part.sum(axis=0) for part in self.times(weights))
        return Figure(value, down, up, ratio((weights * self.noise).sum(0), weights.sum(0)))

    def covering(self, other: "Figure") -> "Figure":
        """This estimate, with an interval that holds the other's too."""
        (low, high), (other_low, other_high) = self.interval, other.interval
        down, up = (
            self.value - np.minimum(low, other_low),
            np.maximum(high, other_high) - self.value,
        )
        return Figure(self.value, (down / Z95) ** 2, (up / Z95) ** 2, self.noise)

    def is_clearly_positive(self, sharpest: float, tests: float = 1, least: float = 0) -> Bools:
        """By Robbins's normal mixture (1970), which holds however often one looks.

        It is `sharpest` at about so many decisions, and valid at any. The figure is taken to be
        worth at `least` so many.
        """
        growth = 1 + 10 * np.maximum(self.size, least).clip(1e-9, 1e18) / sharpest
        boundary = growth / (growth - 1) * (np.log(growth) + 2 * np.log(tests / _ALPHA))
        return np.asarray((self.value > np.sqrt(boundary * self.down)) & (self.size >= FEWEST / 2))


def mean_of(moments: Moments, shape: Shape, effect: Any = 1.0, usual: Any = 0.0) -> Figure:
    """Hájek's mean, as if one more of each typical value had been seen. `effect` is the design's.

    With no weight at all it is `usual`, and may be anywhere.
    """
    size = moments.size / effect
    value = np.where(moments.w > 1e-300, moments.mean, usual)
    squares = ratio(moments.less(value).wwrr.clip(0), moments.ww) * size
    noise = (squares + (shape.low - value) ** 2 + (shape.high - value) ** 2) / (size + 1)
    # Student's t is wider than a normal, as if two had been fewer.
    error = np.sqrt(noise / np.maximum(size - 2, (size + 1) / 3))
    # Wilson's interval leans towards the middle.
    lean = Z95 / (size + Z95**2) * ((shape.low + shape.high) / 2 - value)
    return Figure(value, (error - lean.clip(max=0)) ** 2, (error + lean.clip(0)) ** 2, noise)
