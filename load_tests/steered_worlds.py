"""Worlds whose decisions have several outcomes: prompts with a cost, limits, and a shop."""

import csv
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from load_tests.reported import shop

_WINDOW = 2000


def route(path, limit, seed):
    """The mean quality and cost of one pass over the prompts, each reported before the next."""
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    arms = [name.removeprefix("quality:") for name in rows[0] if name.startswith("quality:")]
    found = []
    with shop(seed=seed, objective={"quality": 1}, limits={"cost": {"max": limit}}) as router:
        for row in np.random.default_rng(seed).permutation(rows):
            (arm,) = router.select(arms, [{"prompt": row["prompt"], "source": row["source"]}])
            found.append([float(row[f"{name}:{arms[arm]}"]) for name in ("quality", "cost")])
            report = dict(zip(("quality", "cost"), found[-1], strict=True))
            router.report([[(0, report)]], sweep=False)
    return np.mean(found, axis=0)


@dataclass
class Limited:
    """`means` are by half of the run, segment and arm. A metric with no `spread` is 0 or 1."""

    name: str
    means: np.ndarray
    spread: float | None
    sign: int = 1
    delay: float = 0.0
    bound: float = 0.0

    def draw(self, rng, mean):
        if self.spread is None:
            return float(rng.random() < mean)
        return float(mean * rng.lognormal(-(self.spread**2) / 2, self.spread))


class RandomLimits:
    """Arms that earn more tend to cost more, harm more and be rated lower.

    Each bound lies between what the safest arm and the freest policy would use.
    """

    rounds, batch = 10_000, 20

    def __init__(self, seed):
        self.seed, rng = seed, np.random.default_rng([seed, 21])
        self.is_late, self.triples = rng.random(2) < [0.4, 0.25]
        while not self._draw(rng):
            pass

    def _draw(self, rng):
        shape = rng.choice([1, 2, 3, 4]), rng.integers(3, 7)
        self.shares, ranks = rng.dirichlet(np.full(shape[0], 5)), rng.permutation(shape[1])
        power = ranks / ranks.max()

        def varied(by_arm, by):
            return np.stack([by_arm * rng.lognormal(0, by, shape)] * 2)

        need = rng.uniform(0.2, 1, (shape[0], 1))
        self.rates = varied(0.15 + 0.5 * need * power, 0.15).clip(0, 0.95)
        kinds = {
            "cost": Limited("cost", varied(rng.uniform(3, 30) ** power, 0.25), rng.uniform(0.1, 1)),
            "harm": Limited("harm", varied(0.005 + 0.05 * power, 0.25), None),
            "rating": Limited("rating", varied(4.5 - 1.5 * power, 0.05), 0.2, sign=-1),
        }
        kinds["cost"].means *= 10.0 ** rng.integers(-4, 3)
        names = rng.choice(list(kinds), rng.integers(1, 3), replace=False, p=[0.5, 0.3, 0.2])
        self.limited = [kinds[name] for name in names]
        if self.triples:
            kinds["cost"].means[1, :, ranks == rng.integers(1, ranks.size)] *= 3
        free = self.rates == self.rates.max(axis=2, keepdims=True)
        for metric in self.limited:
            safe, most = self._mean(metric.means)[ranks.argmin()], self._mean(metric.means * free)
            metric.bound = safe + rng.uniform(0.25, 0.75) * (most.sum() - safe)
            metric.delay = self.is_late * rng.uniform(50, 400)
        keep = np.all([m.sign * (self._mean(m.means) - m.bound) <= 0 for m in self.limited], axis=0)
        self.fixed, self.best = self._mean(self.rates)[keep].max(initial=-np.inf), self._best()
        return keep.any() and self.best > 1.15 * self.fixed

    def _mean(self, table):
        return self.shares @ table.mean(axis=0)

    def _best(self):
        """The best policy knows every mean, and what the second half will bring."""
        weights, (*_, arms) = self.shares[:, None] / 2, self.rates.shape
        groups = self.rates.size // arms
        found = linprog(
            -(weights * self.rates).ravel(),
            [(weights * m.means / m.bound * m.sign).ravel() for m in self.limited],
            [m.sign for m in self.limited],
            np.kron(np.eye(groups), np.ones(arms)),
            np.ones(groups),
        )
        return -found.fun if found.success else -np.inf

    def play(self):
        """How far the reward got from the fixed arm to the best policy, and each limit's excess.

        An excess is a share of its bound. Beside it is what is allowed: 5%, or two standard errors.
        """
        rng, earned, used = np.random.default_rng(self.seed), [], []
        limits = {m.name: {"max" if m.sign > 0 else "min": m.bound} for m in self.limited}
        window = {"default_reward": 0, "reward_window_seconds": _WINDOW}
        arms = [f"arm{k}" for k in range(self.rates.shape[2])]
        # A rating that has not come is not a rating of 0.
        is_sparse = self.is_late and "rating" not in limits
        with shop(seed=self.seed, limits=limits, **window if is_sparse else {}) as model:
            for start in range(0, self.rounds, self.batch):
                half, reports = 2 * start // self.rounds, []
                segments = rng.choice(self.shares.size, self.batch, p=self.shares).tolist()
                chosen = model.select(arms, [{"segment": f"s{s}"} for s in segments])
                for at in ((half, *pair) for pair in zip(segments, chosen, strict=True)):
                    earned.append(self.rates[at])
                    used.append([m.draw(rng, m.means[at]) for m in self.limited])
                    own = [(0, {"reward": float(rng.random() < earned[-1])})]
                    for m, value in zip(self.limited, used[-1], strict=True):
                        if not m.delay:
                            own[0][1][m.name] = value
                        elif value or not is_sparse:
                            own.append((min(rng.exponential(m.delay), 1900), {m.name: value}))
                    reports.append(own)
                model.report(reports, sweep=is_sparse)
        excesses = [
            (m.sign * (mean / m.bound - 1), max(0.05, 2 * error / m.bound * (m.spread is None)))
            for m, mean, error in zip(
                self.limited, np.mean(used, 0), np.std(used, 0) / len(used) ** 0.5, strict=True
            )
        ]
        return (np.mean(earned) - self.fixed) / (self.best - self.fixed), excesses


_OFFERS = np.array([[0.10, 0.1, 0.5], [0.08, 0.3, 0.1], [0.06, 1.5, 0.05], [0.05, 0.3, 0.1]])
"""Each one's chance of a sale, its repeat orders, and the chance that an order is refunded. The
first sells most, and the third earns most."""


def shop_regret(seed, at_once, rounds=20_000, batch=50):
    """Each order and refund is sent as it happens, or the total `at_once` with the last of them."""
    order = np.random.default_rng(seed).permutation(len(_OFFERS))
    sales, repeats, refunds = _OFFERS[order].T
    means, regret = 20 * sales * (1 + repeats) * (1 - refunds), 0.0
    settings = {"default_reward": 0, "reward_window_seconds": _WINDOW, "seed": seed}
    settings |= {"objective": {"revenue": 1, "refunds": -1}, "combine": "sum"}

    def events(time, arm):
        rng, found = np.random.default_rng([seed, time, arm]), []
        if rng.random() < sales[arm]:
            first = rng.exponential(30)
            for at in first + np.append(0, rng.uniform(100, 1000, rng.poisson(repeats[arm]))):
                found.append((at, {"revenue": (paid := 20 * rng.lognormal(-0.125, 0.5))}))
                if rng.random() < refunds[arm]:
                    found.append((at + rng.uniform(200, 700), {"refunds": paid}))
        if not (found and at_once):
            return found
        totals = {
            n: sum(metrics.get(n, 0.0) for _, metrics in found) for n in settings["objective"]
        }
        return [(max(at for at, _ in found), totals)]

    with shop(**settings) as model:
        for start in range(0, rounds, batch):
            chosen = model.select([f"offer{k}" for k in range(means.size)], [{}] * batch)
            regret += (means.max() - means[chosen]).sum()
            model.report([events(time, arm) for time, arm in enumerate(chosen, start)])
    return regret
