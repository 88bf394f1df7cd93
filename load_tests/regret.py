"""Regret in process, beside LinUCB, Vowpal Wabbit and Thompson sampling.

python -m load_tests.regret [PART...]

Every player faces the same seeds. `auto` is told nothing but the dimension.
"""

import argparse
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from load_tests import rich, speed, targets, traffic
from load_tests.baselines import LinUcb, Trees, VowpalWabbit
from polyarm.engine.models.chooser import make_policy
from polyarm.engine.warmup import warm_up
from polyarm.offer import Offer, Outcome
from polyarm.policies.choice import choose
from polyarm.simulator.scenarios import SCENARIOS
from polyarm.simulator.tables import table_world
from polyarm.simulator.worlds import Linear
from polyarm.wire.requests import ImportOptions
from polyarm.wire.settings import ModelSettings

DATA = Path(__file__).parents[2] / "shared" / "data"
TABLES = {
    "mushrooms": ("type", 65),
    "whitewines": ("quality", 2473),
    "shuttle": ("label", 100),
    "adult": ("label", 1560),
    "covertype": ("label", 2950),
    "satimage": ("label", 750),
    "banking20": ("label", 1500),
}
"""Each one's label, and the most mistakes in one pass."""

LIMITS = {
    "paper": {"sme_ofu": 1.1},
    "unit": {"sme_ofu": 1.25, "LinUCB": 0.6},
    "truncated": {"sme_ofu": 1.25, "LinUCB": 0.6},
    "gaussian": {"LinUCB": 1.05},
    "clicks": {"LinUCB": 1.05},
    "nonlinear": {"LinUCB": 1},
    "outliers": {"LinUCB": 0.5},
    "drift": {"LinUCB": 0.25},
}
"""The most regret that `auto` may have in each linear world, over a rival's."""

WORLDS = {name: worlds[0] for name, worlds in SCENARIOS.items()}
WORLDS["unit, d=20"] = Linear(dimension=20).world("")
ROUNDS = {"laplace": 3000}
UNITS = 10.0 ** np.array([-3, -1, 0, 2, 4, 6])


class Polyarm:
    """With `units`, the vectors are sent as named features in those units."""

    def __init__(self, policy, world, seed, units=None):
        told = {} if policy == "auto" else world.settings
        dimension = world.dimension if units is None else None
        self.policy = make_policy(ModelSettings(policy=policy, dimension=dimension, **told))
        self.units, self.seed, self.step = units, seed, 0

    def choose(self, now):
        if now.vectors is None:
            offer = Offer(now.arms, None, now.context or {}, now.features or [{}] * len(now.arms))
        elif self.units is None:
            offer = Offer(now.arms, now.vectors)
        else:
            rows = (now.vectors * self.units).tolist()
            offer = Offer(now.arms, features=[dict(zip("abcdef", x, strict=True)) for x in rows])
        return self.choose_from(offer)

    def choose_from(self, offer):
        self.step += 1
        chosen = choose(self.policy, offer, 1, 0.0, f"{self.seed}:{self.step}").ranking[0]
        return chosen, (offer.only(chosen), self.step)

    def learn(self, memo, reward):
        played, decided_at = memo
        self.policy.learn(Outcome(played, reward, decided_at))


def make_player(name, world, seed, units):
    if name == "LinUCB":
        return LinUcb(world.dimension)
    if name == "LightGBM":
        return Trees(seed)
    if name.startswith("VW"):
        return VowpalWabbit("--squarecb" * (name == "VW SquareCB"), seed)
    return Polyarm(name, world, seed, units)


def play(world_name, players, seed, rounds=5000, delay=0, scale=1, offset=0, units=None):
    """Each player's cumulative regret, in the world's own units."""
    if world_name in TABLES:
        file = DATA / f"{world_name}.csv"
        world, rounds = table_world(file, TABLES[world_name][0], ImportOptions())
    else:
        world = WORLDS[world_name]
    every_round, regrets = list(world.play(seed, rounds)), []
    for name in players:
        player, waiting, regret = make_player(name, world, seed, units), deque(), 0.0
        for now in every_round:
            chosen, memo = player.choose(now)
            regret += now.means.max() - now.means[chosen]
            waiting.append((memo, float(now.rewards[chosen] * scale + offset)))
            if len(waiting) > delay:
                player.learn(*waiting.popleft())
        regrets.append(regret)
    return regrets


class Benchmark:
    def __init__(self, pool, seeds, rows):
        self.pool, self.seeds, self.rows = pool, seeds, rows

    def run(self, world, players, seeds=None, note="", **conditions):
        trials = range(seeds or self.seeds)
        table = np.array(list(self.pool.map(partial(play, world, players, **conditions), trials)))
        figures = zip(players, table.mean(axis=0), table.std(axis=0, ddof=1), strict=True)
        shown = ", ".join(f"{name} {mean:.4g} ({sd:.3g})" for name, mean, sd in figures)
        print(f"       {world}{note}, {len(trials)} seeds: {shown}", flush=True)
        return dict(zip(players, table.mean(axis=0), strict=True))

    def paper(self):
        """Against the reference figures, within three standard errors of the difference."""
        for world, reference in {
            "paper": {"sme_ofu": (325, 129), "oful": (444, 151)},
            "paper-small-theta": {"sme_ofu": (36.7, 13), "oful": (68.0, 15)},
            "unit": {"sme_ofu": (14.0, 4), "oful": (58.1, 6)},
        }.items():
            found = self.run(world, list(reference), seeds=200, rounds=1000)
            for policy, (mean, sd) in reference.items():
                errors = abs(found[policy] - mean) / (sd * (2 / 200) ** 0.5)
                targets.at_most(f"{world} {policy}, standard errors from {mean}", errors, 3)

    def worlds(self):
        for world, limits in LIMITS.items():
            # Where the margin is a few percent, 20 seeds cannot tell the players apart.
            seeds = self.seeds * (5 if 1 <= min(limits.values()) <= 1.1 else 1)
            found = self.run(world, list({"auto": 0, **limits, "LinUCB": 0}), seeds)
            for rival, limit in limits.items():
                targets.at_most(f"{world}, auto over {rival}", found["auto"] / found[rival], limit)

    def vw(self):
        for world in LIMITS:
            ours, *theirs = self.run(world, ["auto", "VW", "VW SquareCB"]).values()
            targets.at_most(f"{world}, auto over the better VW", ours / min(theirs), 1)

    def units(self):
        for world in ("unit", "gaussian"):
            plain = self.run(world, ["auto"])["auto"]
            moved = self.run(world, ["auto"], note=" ×1000 +5000", scale=1000, offset=5000)["auto"]
            targets.at_most(f"{world}, change with rewards' units", abs(moved / plain - 1), 0.2)
        plain = self.run("unit", ["auto"], note=", named", units=np.ones(6))["auto"]
        moved = self.run("unit", ["auto"], note=", named, units", units=UNITS)["auto"]
        targets.at_most("unit, change with features' units", abs(moved / plain - 1), 0.2)

    def harder(self):
        for world, delay in [("unit, d=20", 0), ("fixed-arms", 0), ("unit", 50)]:
            note = ", rewards 50 rounds late" * bool(delay)
            found = self.run(world, ["auto", "LinUCB"], note=note, delay=delay)
            targets.at_most(f"{world}{note}, auto over LinUCB", found["auto"] / found["LinUCB"], 1)
        found = self.run("laplace", ["auto", "LinUCB"], 5 * self.seeds, rounds=ROUNDS["laplace"])
        targets.at_most("laplace", found["auto"], 22)
        traffic.rare_clicks(self.pool, self.seeds)

    def tables(self):
        if not DATA.is_dir():
            print(f"Skipped the tables: there is no {DATA}.")
            return
        for name, (_, target) in TABLES.items():
            mistakes = self.run(name, ["auto"], seeds=3)["auto"]
            targets.at_most(f"{name}, mistakes", mistakes, target)

    def trees(self):
        for name in ("shuttle", "adult", "covertype", "satimage") * DATA.is_dir():
            self.run(name, ["LightGBM"], seeds=3)

    def rich(self):
        rich.table(self.pool)

    def traffic(self):
        traffic.table(self.pool, self.seeds, DATA, self.rows)

    def sweep(self):
        traffic.sweep(self.pool)

    def speed(self):
        speed.beside_vowpal_wabbit()

    def flat(self):
        speed.flat()


def main():
    parts = ["paper", "worlds", "vw", "units", "harder", "tables", "trees", "rich", "speed"]
    parts += ["flat", "traffic", "sweep"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=", ".join(parts))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--row", action="append", help="only these rows of traffic")
    options = parser.parse_args()
    threadpool_limits(1)
    warm_up()
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for part in options.parts:
            getattr(Benchmark(pool, options.seeds, options.row), part)()
    targets.finish()


if __name__ == "__main__":
    main()
