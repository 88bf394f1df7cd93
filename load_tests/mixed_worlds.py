"""Random worlds that mix all that misleads an analyst. In the even ones, no arm is better."""

from typing import NamedTuple

import numpy as np

from load_tests.logs import Case, Visit
from polyarm.simulator.reporting import Reporting
from polyarm.simulator.worlds import Round, World

INGREDIENTS = (
    *("eligibility", "slots", "heavy units", "seasons", "delays by arm", "lost rewards"),
    *("heavy tails", "arms that come and go", "a holdout that changes", "tastes by device"),
)
_UNITS = 1500


class Mix(NamedTuple):
    number: int

    @property
    def has(self):
        lots = np.random.default_rng([self.number, 4]).random(len(INGREDIENTS))
        return {name for name, lot in zip(INGREDIENTS, lots, strict=True) if lot < 0.35}

    @property
    def is_even(self):
        return self.number % 2 == 0

    def case(self):
        rng, has = np.random.default_rng([self.number, 5]), self.has
        rounds = int(rng.integers(6000, 14_000))
        only_successes = "delays by arm" in has or rng.random() < 0.5
        window = int(rounds * rng.choice([0.25, 10])) if only_successes else None
        reporting = Reporting(window, float(rng.choice([0, 20, 100])))
        shares, turn = [rng.choice([0, 0.2])] * 2, rounds * rng.uniform(0.2, 0.7)
        if "a holdout that changes" in has or "heavy units" in has:
            shares = rng.permutation([0.3, 0.05 if "a holdout that changes" in has else 0.3])
        slots = (1.0, rng.uniform(0.2, 0.6)) if "slots" in has else (1.0,)
        units = self._units(rounds)

        def visit(seed, time, now):
            share = float(shares[int(time * len(slots) > turn)])
            return Visit(share, 0, f"u{units[time]}" if "heavy units" in has else None, slots)

        world = World("", self.play, reporting=reporting, rounds=rounds)
        return Case(world, visit, float(rng.choice([0, 0, 0.2, 1])))

    def play(self, seed, rounds):
        rng, has = np.random.default_rng([self.number, 6]), self.has
        count, usual = int(rng.integers(3, 7)), np.exp(rng.uniform(np.log(0.03), np.log(0.2)))
        rates = usual * rng.uniform(0.2, 1.8, (2, count)) ** (not self.is_even)
        rates[1] = rates[1] if "tastes by device" in has else rates[0]
        delays = (rng.choice([0, 200, 1000], count) * ("delays by arm" in has)).tolist()
        appetites = rng.gamma(0.7, 1 / 0.7, _UNITS).clip(max=4) ** ("heavy units" in has)
        season, tells = rounds * rng.uniform(0.05, 0.5), rng.random() < 0.5
        comes, goes, dark = np.sort(rng.uniform(0.1, 0.7, 3)) * rounds / (1 + ("slots" in has))
        has_default = self.case().world.reporting.window
        for time, unit in enumerate(self._units(rounds)):
            device, is_member = int(rng.random() < 0.35), rng.random() < 0.3
            context, left = {"device": ("phone", "laptop")[device]}, list(range(count))
            level = appetites[unit] * (1 + ("seasons" in has) * (time // season % 2))
            if "eligibility" in has:
                level *= 1.5 if is_member else 0.4
                left = left if is_member else left[:-1]
                context |= {"member": is_member} if tells else {}
            if "arms that come and go" in has and count > 4:
                away = 1 if time < comes else 2 if time > goes else None
                left = [k for k in left if k != away]
            means = (level * rates[device, left]).clip(max=1)
            rewards = 1.0 * (rng.random() < means)
            if "heavy tails" in has:
                means, rewards = means * 30, rewards * 30 * rng.lognormal(-0.72, 1.2)
            if "lost rewards" in has:
                heard = 0.0 if dark < time < dark + rounds / 20 else 0.8
                if rng.random() >= heard:
                    rewards = rewards * (0.0 if has_default else np.nan)
                means = means * heard if has_default else means
            ids, waits = [f"arm{k}" for k in left], [delays[k] for k in left]
            yield Round(ids, means, rewards, context=context, delays=waits)

    def _units(self, rounds):
        weights = 1 / np.arange(5, 5 + _UNITS)
        rng = np.random.default_rng([self.number, 7])
        return rng.choice(_UNITS, rounds, p=weights / weights.sum()).tolist()
