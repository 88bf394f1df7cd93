"""Limits, totals, the search for a winner and the warning of an outage.

python -m load_tests.steering [PART...]
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from load_tests import live, regret, targets
from load_tests.reported import shop
from load_tests.steered_worlds import RandomLimits, route, shop_regret
from polyarm.engine.warmup import warm_up
from polyarm.simulator.reporting import Mailbox, Reporting
from polyarm.simulator.traffic import TRAFFIC, WINDOW, Clicks, DayAndNight
from polyarm.store.codec import encode_state

_CLEAR, _CLOSE = (0.02, 0.02, 0.03, 0.03, 0.06), (0.02, 0.03, 0.04, 0.05, 0.06)
_SEARCHES = {
    "2, 2, 3, 3 and 6%": (Clicks(_CLEAR), Reporting(), 5000),
    "2 to 6%": (Clicks(_CLOSE), Reporting(), 23_000),
    "with nights and late clicks": (Clicks(_CLEAR, DayAndNight()), Reporting(3000, 500), None),
}
_CALM = "steady", "window", "slow-clicks", "slow-arm", "batches", "sorted-batches"
_CHANGING = "day-night", "tide", "swap", "riser"


def budget(each, runs):
    if not regret.DATA.is_dir():
        print(f"       the budget is skipped: there is no {regret.DATA}")
        return
    for limit, target in [(0.0002, 0.865), (0.0003, 0.893)]:
        found = each(partial(route, regret.DATA / "llm-routing.csv", limit), runs or 10)
        quality, cost = np.transpose(found)
        targets.at_least(f"quality for ${limit}", quality.mean(), target)
        targets.at_most(
            f"its cost over the limit, at most {cost.max() / limit:.3f}", cost.mean() / limit, 1.02
        )


def _limited(seed):
    return RandomLimits(seed).play()


def limits(each, runs):
    ways, excesses = zip(*each(_limited, runs or 40), strict=True)
    kept = [all(excess <= allowed for excess, allowed in run) for run in excesses]
    targets.at_least("runs that keep every limit", np.mean(kept), 0.95)
    targets.at_least("of the way from the best fixed arm to the best policy", np.mean(ways), 0.85)


def totals(each, runs):
    summed, once = (
        np.array(each(partial(shop_regret, at_once=at_once), runs or 12)) for at_once in (0, 1)
    )
    for title, found in [("as they come", summed), ("each total once", once)]:
        print(f"       regret, {title}: {found.mean():.0f} ± {found.std() / found.size**0.5:.0f}")
    targets.at_most("the one over the other", summed.mean() / once.mean(), 1.25)


def search(name, seed, most=60_000, batch=100):
    """After how many decisions the model went back to earning, and whether its winner is wrong."""
    clicks, reporting, _ = _SEARCHES[name]
    window = {"default_reward": 0, "reward_window_seconds": reporting.window}
    rounds, rng = clicks.play(seed, most), np.random.default_rng(seed)
    with shop(goal="find_winner", seed=seed, **window if reporting.window else {}) as model:
        while model.made < most:
            shown = [next(rounds) for _ in range(batch)]
            chosen = model.select(shown[0].arms, [{}] * batch)
            paid = (now.rewards.item(arm) for now, arm in zip(shown, chosen, strict=True))
            model.report(
                [
                    [(rng.exponential(reporting.delay), {"reward": reward})]
                    * bool(reward or not reporting.window)
                    for reward in paid
                ]
            )
            if model.engine.model.settings["goal"] == "earn":
                return model.made, model.engine.results().winner != str(shown[0].means.argmax())
    return np.inf, False


def winner(each, runs):
    for name, (*_, target) in _SEARCHES.items():
        took, wrong = np.transpose(each(partial(search, name), runs or (100 if target else 40)))
        if target:
            targets.at_most(f"{name}: median decisions to a winner", np.median(took), target)
        else:
            print(f"       {name}: median decisions to a winner: {np.median(took):.0f}")
        targets.at_most(f"{name}: runs with a wrong one", wrong.mean(), 0.05)


def warned_at(world, seed):
    """The decision at which the rewards are first said to have stopped."""
    player, mailbox = live.Auto(world, seed), Mailbox(world.reporting, seed)
    for step, now in enumerate(world.play(seed, world.rounds)):
        arm = player.choose(step, now)
        for made, reward in mailbox.exchange(step, step, now.rewards.item(arm), now.delay(arm)):
            player.reward(step, made, reward)
        if player.learner.silence.has_stopped:
            return step
    return np.inf


def outage(each, runs):
    dead = Clicks((0.05,) * 3, unreported=range(3000, 6000))
    for title, how in [("only clicks are sent", WINDOW), ("zeros are sent", Reporting())]:
        waits = np.array(each(partial(warned_at, dead.world("", how, 6000)), runs or 100)) - 3000
        print(f"       {title}: the median wait is {np.median(waits):.0f} decisions")
        targets.at_least(f"{title}: the shortest wait", waits.min(), 0)
        targets.at_most(f"{title}: the longest wait", waits.max() - how.delay, 500)
    falsely = [
        step < np.inf
        for name in (*_CALM, *_CHANGING)
        for step in each(partial(warned_at, TRAFFIC[name]), (runs or 100) // 10 or 1)
    ]
    targets.at_most(f"of {len(falsely)} runs with no outage, those warned", np.mean(falsely), 0.01)


def _cost_of(count, batches=200):
    """The processor time, and the size of the state, with so many limits that all bind."""
    rng, arms = np.random.default_rng(0), list("abcde")
    names = [f"cost{k}" for k in range(4)]
    with shop(limits={name: {"max": 2.5} for name in names[:count]}) as model:
        started = time.process_time()
        for _ in range(batches):
            visitors = rng.integers([3, 30, 24], size=(20, 3)).tolist()
            contexts = [{"device": f"d{d}", "country": f"c{c}", "hour": h} for d, c, h in visitors]
            model.report(
                [
                    [(0, {"reward": float(rng.random() < 0.1 + arm / 10)} | used)]
                    for arm in model.select(arms, contexts)
                    for used in [{name: (arm + 1) * rng.uniform(0.5, 1.5) for name in names}]
                ]
            )
        return time.process_time() - started, len(encode_state(model.engine.learner.state()))


def cost(each, runs):
    """Alone, and in turns, since it is timed."""
    with threadpool_limits(1):
        found = [[_cost_of(count) for count in (0, 1, 4)] for _ in range(runs or 3)]
    plain, *limited = np.median(found, axis=0)
    for count, own in zip((1, 4), limited, strict=True):
        for what, added in zip(("time", "memory"), (own / plain - 1) / count, strict=True):
            targets.at_most(f"each of {count} limits adds, of one model's {what}", added, 1)


PARTS = {part.__name__: part for part in (budget, limits, totals, winner, outage, cost)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--runs", type=int, help="in place of each part's own number")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    warm_up()
    with ProcessPoolExecutor(options.workers, initializer=threadpool_limits, initargs=(1,)) as pool:
        for name in options.parts:
            PARTS[name](lambda play, runs: list(pool.map(play, range(runs))), options.runs)
    targets.finish()


if __name__ == "__main__":
    main()
