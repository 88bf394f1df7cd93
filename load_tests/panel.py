"""`auto` in some thirty worlds, in a few minutes: python -m load_tests.panel [WORLD...]

Every run has the same seeds. So `--save` the figures, change the code, and run it `--against` them
to see each world's change beside its standard error. `--without` leaves a part out.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from load_tests import ablations, live, mailings, regret
from polyarm.engine.warmup import warm_up
from polyarm.simulator.scenarios import SCENARIOS

WORLDS = {
    **dict.fromkeys(["window", "slow-clicks", "sorted-batches", "day-night", "swap", "riser"], 8),
    **dict.fromkeys(["members", "baskets", "large-baskets", "blackout", "mailings"], 8),
    **dict.fromkeys(["outage", "timeouts", "profit", "blackout-batches", "slow-arm"], 16),
    **dict.fromkeys(["unit", "gaussian", "clicks", "laplace", "outliers", "drift"], 16),
    **dict.fromkeys(["shop", "fading", "churn", "price", "long"], 4),
    **dict.fromkeys(["shuttle", "adult", "banking20", "customers"], 2),
}
"""Each one's seeds. Short worlds, and noisy ones, have more."""


def _regret(name, seed, without):
    with ablations.leaving_out(without):
        if name in regret.TABLES or (name != "mailings" and SCENARIOS[name][0].dimension):
            return regret.play(name, ["auto"], seed, regret.ROUNDS.get(name, 5000))[0]
        world = mailings.world(regret.DATA) if name == "mailings" else SCENARIOS[name][0]
        return live.play(world, live.Auto, seed)[0]


def measure(pool, names, without=None, times=1.0):
    """Yield each world's regrets, by seed."""
    names = [n for n in names if regret.DATA.is_dir() or n in SCENARIOS]
    runs = {
        name: [
            pool.submit(_regret, name, seed, without)
            for seed in range(max(round(times * WORLDS.get(name, 8)), 2))
        ]
        for name in names
    }
    for name, futures in runs.items():
        yield name, [float(future.result()) for future in futures]


def described(regrets, before=None):
    text = f"{np.mean(regrets):.4g} ± {np.std(regrets, ddof=1) / len(regrets) ** 0.5:.2g}"
    if before:
        changes = np.array([new - old for new, old in zip(regrets, before, strict=False)])
        changes /= np.mean(before[: changes.size])
        text += f", {changes.mean():+.0%} ± {changes.std(ddof=1) / changes.size**0.5:.0%}"
    return text


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("worlds", nargs="*", help="any scenarios or tables")
    parser.add_argument("--times", type=float, default=1, help="the usual number of seeds")
    parser.add_argument("--save", type=Path)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--without", nargs="*", choices=ablations.PARTS, help="with none, each")
    options = parser.parse_args()
    if options.save and options.without is not None:
        parser.error("--save keeps the figures with every part, so it cannot go with --without")
    before = json.loads(options.against.read_text()) if options.against else {}
    parts = [None] if options.without is None else options.without or ablations.PARTS
    threadpool_limits(1)
    warm_up()
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for part in parts:
            names = options.worlds or (ablations.PARTS[part].worlds if part else WORLDS)
            found = {}
            for name, found[name] in measure(pool, names, part, options.times):
                title = name + f" without {part}" * bool(part)
                print(f"{title}: {described(found[name], before.get(name))}", flush=True)
    if options.save:
        kept = json.loads(options.save.read_text()) if options.save.exists() else {}
        options.save.write_text(json.dumps(kept | found))


if __name__ == "__main__":
    main()
