"""`auto` in some twenty worlds, in a few minutes: python -m load_tests.panel [WORLD...]

Every run has the same seeds. So `--save` the figures, change the code, and run it `--against` them
to see each world's change beside its standard error. `--without` leaves a part out, in the
worlds that should miss it, or in those named.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from load_tests import ablations, live, mailings, regret
from load_tests.corners import CORNERS
from polyarm.engine.warmup import warm_up
from polyarm.simulator.scenarios import SCENARIOS

PANEL = {
    **dict.fromkeys(["window", "riser", "members", "baskets", "large-baskets"], 6),
    **dict.fromkeys(["sorted-batches", "day-night", "shop", "fading", "churn"], 4),
    **dict.fromkeys(["outage", "timeouts", "profit", "blackout-batches"], 10),
    **dict.fromkeys(["unit", "gaussian", "outliers", "drift", "price"], 8),
    **dict.fromkeys(["shuttle", "mushrooms", "banking20"], 3),
}
"""Each one's seeds. Short worlds, and noisy ones, have more."""

_SEEDS = 4


def _regret(name, seed, without):
    with ablations.leaving_out(without):
        if name in regret.TABLES or (name in SCENARIOS and SCENARIOS[name][0].dimension):
            return regret.play(name, ["auto"], seed, regret.ROUNDS.get(name, 5000))[0]
        if name == "mailings":
            return live.play(mailings.world(regret.DATA), live.Auto, seed)[0]
        return live.play(CORNERS.get(name) or SCENARIOS[name][0], live.Auto, seed)[0]


def submit(pool, name, without, times):
    seeds = range(max(round(times * PANEL.get(name, _SEEDS)), 2))
    return [pool.submit(_regret, name, seed, without) for seed in seeds]


def described(regrets, before=None):
    text = f"{np.mean(regrets):.4g} ± {np.std(regrets, ddof=1) / len(regrets) ** 0.5:.2g}"
    if before:
        changes = np.array([new - old for new, old in zip(regrets, before, strict=False)])
        changes /= np.mean(before[: changes.size])
        text += f", {changes.mean():+.0%} ± {changes.std(ddof=1) / changes.size**0.5:.0%}"
    return text


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("worlds", nargs="*", help="any scenarios, corners or tables")
    parser.add_argument("--times", type=float, default=1, help="the usual number of seeds")
    parser.add_argument("--save", type=Path)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--without", nargs="*", choices=ablations.PARTS, help="with none, each")
    options = parser.parse_args()
    kept = json.loads(options.against.read_text()) if options.against else {}
    if options.without is None:
        cases = [(name, None) for name in options.worlds or PANEL]
    else:
        parts = options.without or ablations.PARTS
        cases = [
            (n, part) for part in parts for n in options.worlds or ablations.PARTS[part].worlds
        ]
        cases = [(n, None) for n in dict(cases) if n not in kept] + cases
    cases = [c for c in cases if regret.DATA.is_dir() or c[0] in SCENARIOS | CORNERS]
    threadpool_limits(1)
    warm_up()
    whole = {}
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for (name, part), runs in [(case, submit(pool, *case, options.times)) for case in cases]:
            regrets = [float(run.result()) for run in runs]
            title = name + f" without {part}" * bool(part)
            print(f"{title}: {described(regrets, (kept | whole).get(name))}", flush=True)
            whole |= {} if part else {name: regrets}
    if options.save:
        earlier = json.loads(options.save.read_text()) if options.save.exists() else {}
        options.save.write_text(json.dumps(earlier | whole))


if __name__ == "__main__":
    main()
