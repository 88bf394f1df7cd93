"""How honest /results is, over many logs that `auto` made: python -m load_tests.results [CASE...]

The case `sweep` is of random worlds. A run takes some seconds, most of them to make the log, which
`--keep` saves.
"""

import argparse
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from load_tests import logs, targets
from load_tests.live import TICK
from load_tests.mixed_worlds import INGREDIENTS, Mix
from polyarm.results.evidence import Background, Waiting
from polyarm.results.ledger import Ledger
from polyarm.results.report import Report

_LOOKS = {"equal": 60, "holdout": 60, "epsilon": 60}
"""The other named cases are looked at once, at the end."""

_SWEEP_LOOKS = 24
_INTERVALS = "means", "differences", "lifts"


def looks(log, window, count):
    """Yield how many decisions had been made at each look, and the results then."""
    ledger, waiting, made = Ledger(), [], 0

    def as_seen(time, now):
        seen, reward, arrival, *_ = log[time]
        if arrival < now and not (window and arrival - time > window):
            return seen._replace(reward=reward, delay=round((arrival - time + 0.5) * TICK))
        return seen._replace(reward=0.0) if window and time + window < now else seen

    for now in np.linspace(0, len(log), count + 1)[1:].astype(int).tolist():
        earlier, new = ([as_seen(t, now) for t in times] for times in (waiting, range(made, now)))
        ledger.note_rewards([row for row in earlier if row.reward is not None])
        for row in new:
            ledger.note(row)
        ledger.flush()
        waiting, made = [row.serial - 1 for row in earlier + new if row.reward is None], now
        rules = Waiting(0.0 if window else None, (window or 10**6) * TICK, (now + 1) * TICK)
        yield now, Report(ledger, Background.of(ledger, rules)).results()


class Truth:
    def __init__(self, log):
        self.arms = sorted({arm for row in log for arm in row.seen.offered})
        self.contexts, self.gains = [r.seen.context for r in log], np.array([r.gain for r in log])
        rows = (dict(zip(row.seen.offered, row.means, strict=True)) for row in log)
        self.means = np.array([[row.get(arm, np.nan) for arm in self.arms] for row in rows])

    def of(self, now, arm, less=None, where=None):
        found = self.means[:now, self.arms.index(arm)]
        found = found - (self.means[:now, self.arms.index(less)] if less else 0)
        if where:
            found = found[
                [str(c.get(where.feature)).lower() == where.value for c in self.contexts[:now]]
            ]
        return np.nanmean(found)

    def is_best(self, now, arm, among, where=None):
        return all(self.of(now, arm, other, where) > 1e-9 for other in among if other != arm)


def judge(log, window, count):
    """One run's figures, by name. Each is a list, of which the mean is wanted."""
    truth, found, ever = Truth(log), defaultdict(list), defaultdict(bool)
    for now, results in looks(log, window, count):
        entered = [arm.id for arm in results.arms if arm.chance_best is not None]
        if results.winner:
            ever["false winner"] |= not truth.is_best(now, results.winner, entered)
            found["named at"] = found["named at"] or [now]
        for segment in results.segments:
            others = [a for a in entered if a != segment.leader]
            leads = [truth.of(now, segment.leader, other, segment) for other in others]
            ever["false segment"] |= not np.nanmax([*leads, 0]) > 1e-9
        for arm in results.arms:
            found["means known"].append(arm.mean is not None)
            if arm.mean is not None:
                found["means covered"].append(arm.low <= truth.of(now, arm.id) <= arm.high)
            if gap := arm.difference:
                true = truth.of(now, arm.id, gap.against)
                found["differences covered"].append(gap.low <= true <= gap.high)
        gain, lift = truth.gains[:now].mean(), results.lift
        found["lifts known"].append(lift is not None)
        if lift:
            found["lifts covered"].append(lift.low <= gain <= lift.high)
            ever["false lift"] |= lift.clear and gain * lift.estimate < 1e-9
        ever["mismatch"] |= bool(results.warnings)
    widths = [arm.high - arm.low for arm in results.arms if arm.mean is not None]
    found["means' width"] = [np.median(widths)] if widths else []
    found["lift's width"] = [lift.high - lift.low] if lift else []
    found["lift clear"], found["winner"] = [bool(lift and lift.clear)], [bool(found["named at"])]
    found["lift above 0"] = [bool(lift and lift.low > 0)]
    for name in ("false winner", "false segment", "false lift", "mismatch"):
        found[name] = [ever[name]]
    return found


def _run(folder, name, seed):
    case = Mix(seed).case() if name == "sweep" else logs.CASES[name]
    count = _SWEEP_LOOKS if name == "sweep" else _LOOKS.get(name, 1)
    return judge(logs.kept(folder, name, case, seed), case.world.reporting.window, count)


def _summary(title, runs):
    pooled = {key: [x for run in runs for x in run[key]] for key in sorted(set().union(*runs))}
    found = {key: np.mean(values) for key, values in pooled.items() if values}
    if "named at" in found:
        found["named at"] = np.median(pooled["named at"])
    print(f"       {title}, {len(runs)} runs:", ", ".join(f"{k} {v:.3g}" for k, v in found.items()))
    return found


def _check(title, found, falsely, covered):
    for claim in ("winner", "lift", "segment"):
        targets.at_most(f"{title}, runs with a false {claim}", found[f"false {claim}"], falsely)
    for what in _INTERVALS:
        if f"{what} covered" in found:
            targets.at_least(f"{title}, {what} covered", found[f"{what} covered"], covered)


def main():
    cases = [*logs.CASES, "sweep"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=cases, help=", ".join(cases))
    parser.add_argument("--runs", type=int, default=100, help="the sweep has twice as many")
    parser.add_argument("--keep", type=Path, help="a folder for the logs")
    options = parser.parse_args()
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for name in options.cases:
            seeds = range(options.runs * (2 if name == "sweep" else 1))
            runs = list(pool.map(partial(_run, options.keep, name), seeds))
            _check(name, found := _summary(name, runs), 0.05, 0.93)
            if name == "holdout":
                targets.at_least(f"{name}, runs with a clear lift", found["lift clear"], 0.8)
            for part in INGREDIENTS * (name == "sweep"):
                own = _summary(part, [runs[k] for k in seeds if part in Mix(k).has])
                worst = min(own[f"{what} covered"] for what in _INTERVALS)
                falsely = max(own["false winner"], own["false lift"])
                targets.at_least(f"{part}, the least coverage", worst, 0.9)
                targets.at_most(f"{part}, runs with a false winner, or lift", falsely, 0.1)
    targets.finish()


if __name__ == "__main__":
    main()
