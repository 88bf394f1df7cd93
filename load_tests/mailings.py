"""A world from Hillstrom's mailings: an arm pays what one of its real customers spent."""

import csv
from collections import defaultdict
from functools import cache, partial

import numpy as np

from polyarm.simulator.worlds import Round, World


@cache
def _spends(path):
    spends = defaultdict(list)
    with path.open() as file:
        for row in csv.DictReader(file):
            spends[row["segment"]].append(float(row["spend"]))
    return spends


def _play(path, seed, rounds):
    rng, spends = np.random.default_rng(seed), _spends(path)
    means = np.array([np.mean(paid) for paid in spends.values()])
    for rewards in np.column_stack([rng.choice(paid, rounds) for paid in spends.values()]):
        yield Round([str(arm) for arm in range(means.size)], means, rewards)


def world(data):
    return World("", partial(_play, data / "hillstrom.csv"), rounds=30_000)
