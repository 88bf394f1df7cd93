"""Worlds like live traffic: rare clicks that come late, days and nights, outages, large rewards.

Time is counted in decisions.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyarm.simulator.reporting import Reporting
from polyarm.simulator.worlds import Floats, Round, World

_RATES = (0.02, 0.03, 0.04, 0.05, 0.06)
_DEVICES = ("phone", "laptop", "tablet")
_COUNTRIES = 1 / np.arange(1, 31)

BOUNDS = {"theta_bound": 1, "noise_bound": 1}
WINDOW = Reporting(1000, 50)

Course = Callable[[Floats, int, int], Floats]
"""From the arms' rates, the time and the length of the run, to their rates at that time."""


def steady(rates: Floats, time: int, rounds: int) -> Floats:
    return rates


@dataclass(frozen=True, slots=True)
class DayAndNight:
    length: int = 2500
    factor: float = 3.0

    def __call__(self, rates: Floats, time: int, rounds: int) -> Floats:
        return np.minimum(rates * self.factor, 1.0) if time // self.length % 2 else rates


@dataclass(frozen=True, slots=True)
class Tide:
    period: int = 5000
    swing: float = 0.7

    def __call__(self, rates: Floats, time: int, rounds: int) -> Floats:
        return np.asarray(rates * (1 + self.swing * np.sin(2 * np.pi * time / self.period)))


def swap(rates: Floats, time: int, rounds: int) -> Floats:
    return rates if time < rounds // 2 else np.asarray(rates.max() + rates.min() - rates)


def riser(rates: Floats, time: int, rounds: int) -> Floats:
    risen = (rates == rates.min()) & (time >= rounds // 3)
    return np.where(risen, 2 * rates.max(), rates)


@dataclass(frozen=True, slots=True)
class Outage:
    start: int = 1000
    end: int = 1300

    def __call__(self, rates: Floats, time: int, rounds: int) -> Floats:
        return np.where((rates == rates.max()) & (self.start <= time < self.end), 0.0, rates)


@dataclass(frozen=True, slots=True)
class Clicks:
    """Arms are clicked at `rates`, in a shuffled order.

    With `context`, a decision has a device, a country and an hour. They mean nothing, unless
    `by_device` gives each device its own order. The clicks of `unreported` decisions are lost.
    """

    rates: tuple[float, ...] = _RATES
    course: Course = steady
    context: bool = False
    by_device: bool = False
    unreported: range = range(0)

    def world(self, title: str, reporting: Reporting | None = None, rounds: int = 30_000) -> World:
        return World(title, self.play, None, BOUNDS, reporting or Reporting(), rounds)

    def play(self, seed: int, rounds: int) -> Iterator[Round]:
        rng = np.random.default_rng(seed)
        orders = [rng.permutation(self.rates) for _ in _DEVICES]
        ids = [str(arm) for arm in range(len(self.rates))]
        devices, hours = rng.integers(len(_DEVICES), size=rounds), rng.integers(24, size=rounds)
        countries = rng.choice(_COUNTRIES.size, rounds, p=_COUNTRIES / _COUNTRIES.sum())
        visitors = zip(devices.tolist(), countries.tolist(), hours.tolist(), strict=True)
        for time, (device, country, hour) in enumerate(visitors):
            means = self.course(orders[device * self.by_device], time, rounds)
            context: dict[str, Any] | None = None
            if self.context:
                context = {"device": _DEVICES[device], "country": f"c{country}", "hour": hour}
            clicks = ((rng.random() < means) & (time not in self.unreported)).astype(np.float64)
            yield Round(ids, means, clicks, context=context)


def _rare_clicks(seed: int, rounds: int) -> Iterator[Round]:
    rng = np.random.default_rng(seed)
    rates = rng.permutation(np.linspace(0.01, 0.03, 10))
    ids = [str(arm) for arm in range(rates.size)]
    for _ in range(rounds):
        yield Round(ids, rates, (rng.random() < rates).astype(np.float64))


@dataclass(frozen=True, slots=True)
class SlowArm:
    """Each arm sells at its rate, after its own delay."""

    rates: tuple[float, ...] = (0.05, 0.1)
    delays: tuple[float, ...] = (50, 1000)

    def world(self, title: str, reporting: Reporting, rounds: int = 10_000) -> World:
        return World(title, self.play, None, BOUNDS, reporting, rounds)

    def play(self, seed: int, rounds: int) -> Iterator[Round]:
        rng = np.random.default_rng(seed)
        order = rng.permutation(len(self.rates))
        rates, delays = np.array(self.rates)[order], np.array(self.delays)[order].tolist()
        ids = [str(arm) for arm in range(rates.size)]
        for _ in range(rounds):
            yield Round(ids, rates, (rng.random() < rates).astype(np.float64), delays=delays)


def _timeouts(seed: int, rounds: int) -> Iterator[Round]:
    """The reward is minus the seconds taken. The quicker route sometimes hangs."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(2)
    means = -np.array([0.95 * 0.8 + 0.05 * 30, 1.2])
    for _ in range(rounds):
        seconds = rng.normal([0.8, 1.2], 0.1)
        if rng.random() < 0.05:
            seconds[0] = 30
        yield Round(["0", "1"], means[order], -seconds[order])


def _profit(seed: int, rounds: int) -> Iterator[Round]:
    """A rare sale, less a cost that varies. The dearer offer sells more."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(2)
    sales, costs = np.array([0.03, 0.01])[order], np.array([0.5, 0.4])[order]
    for _ in range(rounds):
        profits = 100 * (rng.random() < sales) - costs * rng.uniform(0.5, 1.5)
        yield Round(["0", "1"], 100 * sales - costs, profits)


def _unbounded(title: str, play: Callable[[int, int], Iterator[Round]]) -> World:
    return World(title, play, None, {"theta_bound": 100, "noise_bound": 100}, rounds=3000)


RARE_CLICKS = World("Ten arms, 1% to 3% clicks", _rare_clicks, None, BOUNDS)
TRAFFIC: dict[str, World] = {
    "steady": Clicks().world("Five arms, 2% to 6% clicks"),
    "window": Clicks().world("Only clicks are reported", WINDOW),
    "slow-clicks": Clicks().world("Clicks come late", Reporting(6000, 1500)),
    "slow-arm": SlowArm().world("The better arm's sales come far later", Reporting(1500)),
    "batches": Clicks().world("Rewards come in batches", Reporting(batch=3000)),
    "sorted-batches": Clicks().world(
        "Batches, with the clicks last", Reporting(batch=3000, clicks_last=True)
    ),
    "day-night": Clicks(course=DayAndNight()).world("Every rate triples by day"),
    "tide": Clicks(course=Tide()).world("Every rate rises and falls"),
    "swap": Clicks(course=swap).world("The order of the arms is reversed at half time"),
    "riser": Clicks(course=riser).world("The worst arm becomes the best"),
    "outage": Clicks((0.95, 0.8, 0.6), Outage()).world(
        "The best arm fails for a while", None, 6000
    ),
    "blackout": Clicks(unreported=range(10_000, 15_000)).world(
        "Clicks are lost for a time", WINDOW
    ),
    "blackout-batches": Clicks((0.03, 0.04, 0.05, 0.08), unreported=range(4000, 7000)).world(
        "Batches of rewards are all 0 for a time", Reporting(batch=100), 12_000
    ),
    "long": Clicks((0.1, 0.2)).world("Nothing changes for a long time", WINDOW, 150_000),
    "hundred": Clicks(tuple(np.linspace(0.01, 0.1, 100))).world("A hundred arms", WINDOW),
    "timeouts": _unbounded("The quicker route sometimes hangs", _timeouts),
    "profit": _unbounded("Rare sales, less a cost", _profit),
    "idle-context": Clicks(context=True).world("A context that means nothing"),
    "shop": Clicks(course=Tide(), context=True, by_device=True).world(
        "A shop: only clicks are reported, and each device has its favourite", WINDOW
    ),
}
