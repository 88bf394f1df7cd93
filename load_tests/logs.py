"""Logs that `auto` makes in the simulator's worlds, as arrays that can be kept on disk."""

from typing import NamedTuple

import numpy as np

from load_tests import live
from polyarm.simulator.reporting import Mailbox
from polyarm.simulator.traffic import TRAFFIC, Clicks

ARM, PROBABILITY, HELD, REWARD, ARRIVAL = range(5)
"""The columns of a log. A reward that was never sent arrives at infinity."""


class Case(NamedTuple):
    """The holdout gets the arm with the middle rate."""

    world: object
    holdout: float = 0.0
    epsilon: float = 0.0


CASES = {
    **{name: Case(TRAFFIC[name]) for name in ("steady", "day-night", "slow-clicks", "shop")},
    "equal": Case(Clicks((0.04,) * 5).world("")),
    "holdout": Case(TRAFFIC["steady"], 0.1),
    "epsilon": Case(Clicks((0.02, 0.02, 0.03, 0.03, 0.06)).world(""), epsilon=0.1),
}


def record(case, seed):
    world, share, epsilon = case
    player, mailbox = live.Auto(world, seed), Mailbox(world.reporting, seed)
    held = np.random.default_rng([seed, 3]).random(world.rounds) < share
    log = np.full((world.rounds, 5), np.inf)
    for time, now in enumerate(world.play(seed, world.rounds)):
        baseline = int(now.means.argsort()[now.means.size // 2]) if share else -1
        arm = player.choose(time, now, baseline if held[time] else -1, epsilon)
        chance = share * (arm == baseline) + (1 - share) * player.probability
        log[time, :ARRIVAL] = arm, chance, held[time], now.rewards[arm]
        for made, reward in mailbox.exchange(time, time, now.rewards.item(arm)):
            player.reward(time, made, reward)
            log[made, ARRIVAL] = time
    return log


def kept(folder, name, seed):
    """With a folder, a log is played once, and read from there afterwards."""
    file = folder and folder / f"{name}-{seed}.npz"
    if file and file.exists():
        return np.load(file)["log"]
    log = record(CASES[name], seed)
    if file:
        np.savez_compressed(file, log=log)
    return log
