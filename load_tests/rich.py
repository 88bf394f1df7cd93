"""Worlds that no straight line fits, and what the flexible part is worth on live traffic."""

from functools import partial

import numpy as np

from load_tests import live, targets
from polyarm.simulator.rich import RICH, Embeddings, world

ROWS = {
    "price": (RICH["price"], 0.85, 10),
    "embeddings of 16": (world("", Embeddings(16), 1200), 0.85, 4),
    "embeddings of 64": (RICH["embeddings"], 0.85, 4),
    "embeddings of 384": (world("", Embeddings(384), 6000), 0.85, 2),
    "embeddings of 1,536": (world("", Embeddings(1536), 1200), 0.85, 2),
    "customers": (RICH["customers"], 0.8, 6),
}


class StraightAuto(live.Auto):
    """It never looks for a curve, nor wakes its neighbours."""

    def __init__(self, world, seed):
        super().__init__(world, seed)
        self.learner.policy._look_beyond_the_line = lambda: None


def late_share(world, seed):
    """Of the possible gain over a uniform split, in the last quarter."""
    regret, uniform = live.play(world, live.Auto, seed, counted_from=3 * world.rounds // 4)
    return 1 - regret / uniform


def table(pool):
    for name, (played, target, seeds) in ROWS.items():
        shares = list(pool.map(partial(late_share, played), range(seeds)))
        targets.at_least(f"{name}, {seeds} runs (worst {min(shares):.3f})", np.mean(shares), target)
    ours, straight = (
        np.mean(list(pool.map(partial(live.play, RICH["ages"], player), range(8))), axis=0)
        for player in (live.Auto, StraightAuto)
    )
    shown = (
        f"ages, 8 runs: {ours[0]:.0f} (uniform {ours[1]:.0f}), over {straight[0]:.0f} with a line"
    )
    targets.at_most(shown, ours[0] / straight[0], 0.5)
