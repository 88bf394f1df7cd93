"""Regret on live traffic, beside Thompson sampling: named worlds, and a sweep of random ones."""

import csv
from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np

from load_tests import live, mailings, random_worlds, targets
from polyarm.simulator.reporting import Reporting
from polyarm.simulator.scenarios import SCENARIOS
from polyarm.simulator.traffic import RARE_CLICKS, TRAFFIC, Clicks, SlowArm

_FORGETFUL = partial(live.Thompson, memory=10_000)
ROWS = {
    "steady": (TRAFFIC["steady"], 75, live.Thompson),
    **{
        f"window {window:,}": (Clicks().world("", Reporting(window, 50)), 80, live.Thompson)
        for window in (300, 1000, 15_000)
    },
    **{
        name: (SCENARIOS[name][0], target, rival)
        for name, target, rival in [
            ("slow-clicks", 130, live.Thompson),
            ("slow-arm", 100, live.PatientThompson),
            ("batches", 115, live.Thompson),
            ("sorted-batches", 115, live.Thompson),
            ("day-night", 110, live.Thompson),
            ("tide", 95, live.Thompson),
            ("swap", 180, _FORGETFUL),
            ("riser", 265, _FORGETFUL),
            ("outage", 150, live.Thompson),
            ("timeouts", 130, partial(live.GaussianThompson, sigma=4.0)),
            ("profit", 900, partial(live.GaussianThompson, sigma=14.0)),
            ("idle-context", 110, live.Thompson),
            ("shop", 260, partial(live.Thompson, split=live.by_device)),
            ("members", 150, partial(live.Thompson, split=live.by_offer)),
            ("fading", 800, live.Thompson),
            ("churn", 433, live.Thompson),
            ("hundred", 298, live.Thompson),
            ("baskets", 8000, live.Thompson),
            ("large-baskets", 14_620, live.Thompson),
            ("blackout", 100, live.Thompson),
            ("blackout-batches", 65, live.Thompson),
            ("long", 45, live.Thompson),
        ]
    },
    "slow-arm, window 100,000": (SlowArm().world("", Reporting(100_000)), 100, live.Thompson),
}


def _both(world, rival, seed):
    """The regret of auto, of its rival and of a uniform split."""
    return live.play(world, live.Auto, seed)[0], *live.play(world, rival, seed)


def _report(name, figures, target):
    (auto, rival, uniform), error = figures.mean(axis=0), figures[:, 0].std() / len(figures) ** 0.5
    shown = (
        f"{name}, {len(figures)} runs (uniform {uniform:.0f}, Thompson {rival:.0f}, ±{error:.1f})"
    )
    targets.at_most(shown, auto, target)


def table(pool, seeds, data, only=None):
    for name in only or ROWS:
        world, target, rival = ROWS[name]
        _report(name, np.array(list(pool.map(partial(_both, world, rival), range(seeds)))), target)
    if only:
        return
    if not data.is_dir():
        print(f"Skipped the mailings and the headlines: there is no {data}.")
        return
    runs = pool.map(partial(_both, mailings.world(data), live.Thompson), range(seeds))
    _report("mailings", np.array(list(runs)), 3200)
    worlds = list(_headlines(data / "upworthy.csv"))
    runs = pool.map(_both, worlds, [live.Thompson] * len(worlds), range(len(worlds)))
    _report("headlines", np.array(list(runs)), 33)


def rare_clicks(pool, seeds):
    played = partial(_both, replace(RARE_CLICKS, rounds=50_000), live.Thompson)
    figures = np.array(list(pool.map(played, range(seeds))))
    _report("rare-clicks", figures, round(1.25 * figures[:, 1].mean()))


def _headlines(path):
    tests = defaultdict(list)
    with path.open() as file:
        for row in csv.DictReader(file):
            tests[row["test"]].append((int(row["impressions"]), int(row["clicks"])))
    for arms in tests.values():
        rates, rounds = tuple(clicks / shown for shown, clicks in arms), sum(n for n, _ in arms)
        yield Clicks(rates).world("", Reporting(1000, 50), min(rounds, 30_000))


def _judge(number):
    """auto's regret over its limit. A world that one seed puts past half of it gets five more."""

    def share(figures):
        auto, rival, uniform = np.mean(figures, axis=0)
        return auto / (2 * rival + uniform / 10)

    world, rival = random_worlds.random_world(number)
    figures = [_both(world, rival, 100 * number)]
    if share(figures) > 0.5:
        figures += [_both(world, rival, 100 * number + k) for k in range(1, 6)]
    return share(figures), *np.mean(figures, axis=0)[:2]


def sweep(pool, worlds=200):
    shares, auto, rival = np.array(list(pool.map(_judge, range(worlds)))).T
    print(
        f"       {worlds} random worlds: auto over Thompson {auto.sum() / rival.sum():.2f} in all"
    )
    for number in shares.argsort()[::-1][:3]:
        print(f"       world {number}: auto {auto[number]:.0f}, Thompson {rival[number]:.0f}")
    worst = f"world {shares.argmax()}, the worst, over twice Thompson plus a tenth of uniform"
    targets.at_most(worst, shares.max(), 1)
