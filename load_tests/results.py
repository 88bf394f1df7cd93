"""How honest /results is, over many logs that `auto` made: python -m load_tests.results [CASE...]

A run takes about five seconds, nearly all of it to make the log. `--keep` saves the logs.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from load_tests import logs, targets
from load_tests.live import TICK
from polyarm.results.evidence import Evidence, Waiting
from polyarm.results.ledger import Ledger
from polyarm.results.report import Report
from polyarm.results.sums import Seen

_LOOKS = {"equal": 500, "holdout": 500, "epsilon": 500}
"""The decisions between two looks. The other cases are looked at once, at the end."""


def shortened(world, rounds):
    return replace(world, rounds=rounds)


def looks(world, rounds, log, every):
    """Yield the report as it was after each `every` decisions."""
    ledger, window, waiting = Ledger(), world.reporting.window, []
    rows, arms = log.tolist(), tuple(rounds[0].arms)

    def seen(time, now):
        arm, probability, held, reward, arrival = rows[time]
        delay = round((arrival - time + 0.5) * TICK) if arrival < now else None
        if delay is None or (window and arrival - time > window):
            reward, delay = 0.0 if window and time + window < now else None, None
        facts = arms[int(arm)], arms, rounds[time].context, None, probability, reward, delay
        return Seen((time + 1) * TICK, *facts, bool(held))

    for now in range(every, len(rows) + 1, every):
        earlier, waiting = waiting, []
        for time in [*earlier, *range(now - every, now)]:
            row, is_new = seen(time, now), time >= now - every
            if is_new or row.reward is not None:
                ledger.note(row, is_new)
            waiting += [time] * (row.reward is None)
        ledger.flush()
        rules = Waiting(0.0 if window else None, (window or 10**6) * TICK, (now + 1) * TICK)
        yield now, Report(Evidence(ledger, rules, rules.arrivals(ledger)))


def judge(case, seed, log, every=None):
    """One run's figures, by name."""
    rounds = list(case.world.play(seed, len(log)))
    truth, named_at = np.array([now.means for now in rounds]), np.inf
    means, wrong = truth.mean(axis=0), False
    for now, report in looks(case.world, rounds, log, every or len(log)):
        if report.contest.winner() is not None:
            named_at, name = min(named_at, now), report.results().winner
            wrong |= means[int(name)] <= np.delete(means, int(name)).max() + 1e-12
    results, earned = report.results(), truth[np.arange(len(log)), log[:, logs.ARM].astype(int)]
    held = log[:, logs.HELD] > 0
    gain = earned[~held].mean() - (earned[held].mean() if held.any() else truth.mean())
    known, lift = [arm for arm in results.arms if arm.mean is not None], results.lift
    return {
        "arms known": len(known) / len(means),
        "arms covered": sum(a.low <= means[int(a.id)] <= a.high for a in known) / len(means),
        "arms' width": np.median([arm.high - arm.low for arm in known] or np.nan),
        "lift covered": bool(lift and lift.low <= gain <= lift.high),
        "lift's width": lift.high - lift.low if lift else np.nan,
        "lift's error": lift.estimate - gain if lift else np.nan,
        "lift clear": bool(lift and lift.low > 0),
        "segments": len(results.segments),
        "wrong winner": wrong,
        "named at": named_at,
    }


def _run(folder, name, seed):
    return judge(logs.CASES[name], seed, logs.kept(folder, name, seed), _LOOKS.get(name))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(logs.CASES), help=", ".join(logs.CASES))
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--keep", type=Path, help="a folder for the logs")
    options = parser.parse_args()
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for name in options.cases:
            runs = list(pool.map(partial(_run, options.keep, name), range(options.runs)))
            named = np.array([run.pop("named at") for run in runs])
            found = {key: np.nanmean([run[key] for run in runs]) for key in runs[0]}
            print(f"       {name}:", ", ".join(f"{k} {v:.3g}" for k, v in found.items()))
            if (named := named[named < np.inf]).size:
                print(
                    f"       a winner in {named.size} runs, at a median of {np.median(named):,.0f}"
                )
            targets.at_most(f"{name}, runs with a wrong winner", found["wrong winner"], 0.05)
            if name == "holdout":
                targets.at_least(f"{name}, runs with a clear lift", found["lift clear"], 0.8)
            elif name not in _LOOKS:
                for what in ("arms covered", "lift covered"):
                    targets.at_least(f"{name}, {what}", found[what], 0.92)
    targets.finish()


if __name__ == "__main__":
    main()
