"""Logs that `auto` makes, with the truth about each decision. They can be kept on disk."""

import pickle
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from load_tests import live
from load_tests.live import TICK
from polyarm.policies.choice import lot_of
from polyarm.results.sums import Seen
from polyarm.simulator.reporting import Mailbox
from polyarm.simulator.traffic import TRAFFIC, Clicks


class Visit(NamedTuple):
    """What a round does not say. In a round, a reward that is NaN is never reported."""

    holdout: float = 0.0
    baseline: int = 0
    unit: str | None = None
    slots: tuple[float, ...] = (1.0,)
    """How much each slot is looked at."""


class Case(NamedTuple):
    """`visits` gives a Visit for each round, from the seed, the time and the round."""

    world: object
    visits: object = lambda *_: Visit()
    epsilon: float = 0.0


class Logged(NamedTuple):
    """`arrival` is in decisions, and infinite if the reward was never sent.

    `means` are the offered arms' true ones, and `gain` is the true lift in this decision, if any.
    """

    seen: Seen
    reward: float
    arrival: float
    means: list[float]
    gain: float


def _holdout_on_the_middle_arm(seed, time, now):
    return Visit(0.1, int(now.means.argsort()[now.means.size // 2]))


CASES = {
    **{name: Case(TRAFFIC[name]) for name in ("steady", "day-night", "slow-clicks", "shop")},
    "equal": Case(Clicks((0.04,) * 5).world("")),
    "holdout": Case(TRAFFIC["steady"], _holdout_on_the_middle_arm),
    "epsilon": Case(Clicks((0.02, 0.02, 0.03, 0.03, 0.06)).world(""), epsilon=0.1),
}


def record(case, seed):
    world, visits, epsilon = case
    player, mailbox, log = live.Auto(world, seed), Mailbox(world.reporting, seed), []
    rng = np.random.default_rng([seed, 3])
    for page, whole in enumerate(world.play(seed, world.rounds)):
        visit, taken = visits(seed, page, whole), []
        share, cluster = visit.holdout, visit.unit or (f"page {page}" * (len(visit.slots) > 1))
        is_held = lot_of(f"{seed} {visit.unit or page}") < share
        for slot, looked_at in enumerate(visit.slots):
            now, time = _in_slot(whole, taken, slot, looked_at, visit, rng), len(log)
            baseline = 0 if slot else visit.baseline
            arm = player.choose(time, now, baseline if is_held else -1, epsilon)
            chances, means = (1 - share) * player.chances, now.means.tolist()
            chances[baseline] += share
            share *= (arm == baseline) / chances[arm]
            seen = Seen(
                *((time + 1) * TICK, now.arms[arm], tuple(now.arms), now.context or {}),
                *(chances.item(arm), None, None, chances.tolist(), is_held, visit.holdout),
                *(baseline, cluster or None, slot > 0, time + 1),
            )
            gain = chances @ now.means - now.means.mean()
            if visit.holdout:
                instead = whole.means[slot or visit.baseline] * looked_at
                gain = (means[arm] - instead) * (not is_held) / (1 - visit.holdout)
            log.append(Logged(seen, reward := now.rewards.item(arm), np.inf, means, float(gain)))
            taken.append(now.arms[arm])
            sent = mailbox.exchange(time, time, reward, now.delay(arm)) if reward == reward else []
            for made, value in sent:
                player.reward(time, made, value)
                log[made] = log[made]._replace(arrival=time)
        if len(log) >= world.rounds:
            break
    return log


def _in_slot(now, taken, slot, looked_at, visit, rng):
    if len(visit.slots) == 1:
        return now
    left = [k for k, arm in enumerate(now.arms) if arm not in taken]
    return replace(
        now,
        arms=[now.arms[k] for k in left],
        means=now.means[left] * looked_at,
        rewards=now.rewards[left] * (rng.random() < looked_at),
        context=(now.context or {}) | {"slot": f"s{slot}"},
        delays=now.delays and [now.delays[k] for k in left],
    )


def kept(folder, name, case, seed):
    """With a folder, a log is played once, and read from there afterwards."""
    file = folder and folder / f"{name}-{seed}.pickle"
    if file and file.exists():
        return pickle.loads(file.read_bytes())
    log = record(case, seed)
    if file:
        file.write_bytes(pickle.dumps(log))
    return log
