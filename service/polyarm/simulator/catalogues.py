"""Worlds whose offers change, or whose rewards are sales. Time is counted in decisions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polyarm.simulator.reporting import Reporting
from polyarm.simulator.traffic import BOUNDS, WINDOW
from polyarm.simulator.worlds import Round, World


@dataclass(frozen=True, slots=True)
class Members:
    """A `share` of visitors click `keenness` times as often. Only they are offered the last arm."""

    rates: tuple[float, ...] = (0.02, 0.03, 0.04, 0.06, 0.025)
    share: float = 0.3
    keenness: float = 4.0

    def play(self, seed: int, rounds: int) -> Iterator[Round]:
        rng = np.random.default_rng(seed)
        usual = rng.permutation(self.rates[:-1])
        keen = self.keenness * np.append(usual, self.rates[-1])
        ids = [str(arm) for arm in range(keen.size)]
        for _ in range(rounds):
            means = keen if rng.random() < self.share else usual
            yield Round(ids[: means.size], means, (rng.random() < means).astype(np.float64))


@dataclass(frozen=True, slots=True)
class Articles:
    """The oldest of the `live` ones is replaced `every` so often. Each has a rate of its own.

    That is `height` times a draw from Beta(2, 38), and halves in each `half_life` of its age.
    """

    live: int = 20
    every: int = 500
    half_life: float = 4000
    height: float = 2.0

    def play(self, seed: int, rounds: int) -> Iterator[Round]:
        rng = np.random.default_rng(seed)
        rates = self.height * rng.beta(2, 38, self.live + rounds // self.every)
        born = (np.arange(rates.size) + 1 - self.live) * self.every
        ids = [str(arm) for arm in range(rates.size)]
        for time in range(rounds):
            live = slice(time // self.every, time // self.every + self.live)
            means = np.minimum(rates[live] * 0.5 ** ((time - born[live]) / self.half_life), 1.0)
            yield Round(ids[live], means, (rng.random() < means).astype(np.float64))


@dataclass(frozen=True, slots=True)
class Baskets:
    """Each arm sells at its rate, for its size times a lognormal with this `spread`."""

    rates: tuple[float, ...] = (0.02, 0.025, 0.03, 0.04)
    sizes: tuple[float, ...] = (50, 50, 50, 50)
    spread: float = 1.2

    def play(self, seed: int, rounds: int) -> Iterator[Round]:
        rng = np.random.default_rng(seed)
        order = rng.permutation(len(self.rates))
        rates, sizes = np.array(self.rates)[order], np.array(self.sizes)[order]
        ids, means = [str(arm) for arm in order], rates * sizes * np.exp(self.spread**2 / 2)
        for _ in range(rounds):
            yield Round(ids, means, (rng.random() < rates) * sizes * rng.lognormal(0, self.spread))


def world(title: str, kind: Members | Articles | Baskets, reporting: Reporting = WINDOW) -> World:
    bounds = {"theta_bound": 100, "noise_bound": 10_000} if isinstance(kind, Baskets) else BOUNDS
    return World(title, kind.play, None, bounds, reporting, 30_000)


CATALOGUES = {
    "members": world("One arm is offered only to keen visitors", Members()),
    "fading": world("Articles fade, and are replaced", Articles()),
    "churn": world("Articles are replaced", Articles(half_life=np.inf, height=1)),
    "baskets": world("Sales of varying size", Baskets()),
    "large-baskets": world("One arm's baskets are larger", Baskets((0.03,) * 4, (50, 50, 50, 75))),
}
