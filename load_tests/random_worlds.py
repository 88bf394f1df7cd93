"""Random worlds that mix what live traffic does, each with a Thompson sampler that suits it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from load_tests import live
from polyarm.simulator.reporting import Reporting
from polyarm.simulator.traffic import Course, DayAndNight, Tide, steady
from polyarm.simulator.worlds import Round, World


@dataclass(frozen=True)
class Mixed:
    """The oldest arm is replaced `every` so often, and only `keen` visitors see the newest.

    `spread` is of the log of a sale's size, and `lost` the share of sales that are never reported.
    The arms' delays are up to `slowest` times apart.
    """

    rates: tuple[float, ...]
    course: Course
    delay: float
    every: int = 10**9
    half_life: float = np.inf
    keen: float = 0.0
    keenness: float = 1.0
    spread: float = 0.0
    lost: float = 0.0
    slowest: float = 1.0

    def play(self, seed, rounds):
        rng, count = np.random.default_rng(seed), len(self.rates)
        later = rng.choice(self.rates, rounds // self.every) * rng.uniform(0.7, 1.3)
        rates = np.append(rng.permutation(self.rates), later)
        born = (np.arange(rates.size) + 1 - count) * self.every
        delays = (self.delay * self.slowest ** -rng.random(rates.size)).tolist()
        ids = [str(arm) for arm in range(rates.size)]
        for time in range(rounds):
            is_keen, first = rng.random() < self.keen, time // self.every
            arms = slice(first, first + count - (self.keen > 0 and not is_keen))
            means = rates[arms] * 0.5 ** ((time - born[arms]) / self.half_life)
            means = np.minimum(self.course(means, time, rounds) * self.keenness**is_keen, 1.0)
            size = rng.lognormal(-(self.spread**2) / 2, self.spread) * (rng.random() >= self.lost)
            own = delays[arms] if self.slowest > 1 else None
            yield Round(ids[arms], means, (rng.random() < means) * size, delays=own)


def random_world(number):
    """Each further ingredient is in about a quarter of the worlds."""
    rng = np.random.default_rng([number, 2])

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    arms, rounds, best = round(between(2, 30)), round(between(3000, 30_000)), between(0.007, 0.5)
    rates = (best, *rng.uniform(max(0.005, best * rng.uniform(0.1, 0.8)), best, arms - 1).tolist())
    season = round(between(300, rounds))
    courses = steady, DayAndNight(season // 2, between(1.3, 3)), Tide(season, rng.uniform(0.2, 0.9))
    delay = between(1, rounds / 10) * (rng.random() < 0.7)
    batch = round(between(2, rounds / 8)) if rng.random() < 0.4 else 1
    window = round((3 * delay + batch + 10) * between(1, 100)) if rng.random() < 0.6 else None
    reporting = Reporting(window, delay, batch, clicks_last=bool(rng.random() < 0.5))
    course, every = courses[rng.integers(3)], round(rounds / between(4, 60))
    ingredients = [
        {"every": every, "half_life": every * arms * between(0.3, 3) if number % 2 else np.inf},
        {"keen": rng.uniform(0.1, 0.6) * (arms > 2), "keenness": between(1.5, 4)},
        {"spread": rng.uniform(0.3, 1.3)},
        {"lost": rng.uniform(0.05, 0.5)},
        {"slowest": between(2, 20) if delay else 1.0},
    ]
    drawn = {k: v for each in ingredients if rng.random() < 0.25 for k, v in each.items()}
    world = World("", Mixed(rates, course, delay, **drawn).play, None, {}, reporting, rounds)
    return world, partial(live.Thompson, split=live.by_offer)
