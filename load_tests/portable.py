"""What the image's portable code costs, as its CPU time over that of code for this processor.

Each build has a process of its own, and they take turns, so that the machine's moods cancel.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from itertools import count

import numpy as np
from threadpoolctl import threadpool_limits

from polyarm.engine.models.chooser import make_policy
from polyarm.engine.warmup import warm_up
from polyarm.offer import Offer, Outcome
from polyarm.policies.choice import choose
from polyarm.wire.settings import ModelSettings

BUILDS = {"native": None, "NUMBA_CPU_NAME=": "", "portable": "generic"}
TURNS = 40


def clicks(rng):
    arms = list("abcde")
    while True:
        device = rng.integers(3)
        offer = Offer(arms, None, {"device": str(device)}, [{}] * 5)
        yield offer, rng.random(5) < 0.05 + 0.05 * (np.arange(5) == device)


def curves(rng):
    arms, traits = [f"arm{a}" for a in range(100)], rng.normal(size=(30, 2))
    tastes = rng.normal(size=(100, 2))
    while True:
        user = rng.normal(size=2)
        context = {f"c{j}": value for j, value in enumerate((traits @ user).tolist())}
        yield Offer(arms, None, context, [{}] * 100), np.cos(2 * tastes @ user + np.arange(100))


def linear(dimension, arms):
    def world(rng):
        theta, ids = rng.uniform(-1, 1, dimension), [str(a) for a in range(arms)]
        while True:
            vectors = rng.normal(size=(arms, dimension))
            yield Offer(ids, vectors), vectors @ theta + rng.uniform(-1, 1)

    return {"policy": "sme_ofu", "dimension": dimension, "theta_bound": 1, "noise_bound": 1}, world


# The settings, the world, and the rounds in a turn.
CASES = {
    "auto, clicks, 5 arms": ({}, clicks, 150),
    "auto, curves, 100 arms, 30 numbers": ({}, curves, 75),
    "sme_ofu, d=6, 20 arms": (*linear(6, 20), 150),
    "sme_ofu, d=20, 50 arms": (*linear(20, 50), 50),
    "sme_ofu, d=50, 100 arms": (*linear(50, 100), 15),
}


def turns(settings, world, rounds):
    """The CPU seconds of each turn's decisions and updates."""
    policy = make_policy(ModelSettings.model_validate(settings))
    offers, steps = world(np.random.default_rng(0)), count()
    while True:
        batch = [(next(steps), *next(offers)) for _ in range(rounds)]
        started = time.process_time()
        for step, offer, pays in batch:
            arm = choose(policy, offer, 1, 0.0, str(step)).ranking[0]
            policy.learn(Outcome(offer.only(arm), float(pays[arm]), step, offered=offer.arms))
        yield time.process_time() - started


def take_turns():
    threadpool_limits(1)
    warm_up()
    cases = {name: turns(*case) for name, case in CASES.items()}
    print("ready", flush=True)
    for line in sys.stdin:
        print(next(cases[line.strip()]), flush=True)


def start(stack, processor):
    variables = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_CPU")}
    variables["NUMBA_CACHE_DIR"] = stack.enter_context(tempfile.TemporaryDirectory())
    if processor is not None:
        variables["NUMBA_CPU_NAME"] = processor
    command = [sys.executable, "-m", "load_tests.portable", "--player"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    player = stack.enter_context(subprocess.Popen(command, env=variables, **pipes))
    assert player.stdout.readline() == "ready\n"
    return player


def ask(player, case):
    print(case, file=player.stdin, flush=True)
    return float(player.stdout.readline())


def main():
    with ExitStack() as stack:
        players = [start(stack, processor) for processor in BUILDS.values()]
        for case, (*_, rounds) in CASES.items():
            native, *others = np.mean([[ask(p, case) for p in players] for _ in range(TURNS)], 0)
            ratios = zip(list(BUILDS)[1:], others / native, strict=True)
            shown = ", ".join(f"{build} {ratio:.2f}" for build, ratio in ratios)
            print(f"{case}: native {native / rounds * 1e3:.3g} ms a round; {shown} times that")


if __name__ == "__main__":
    take_turns() if sys.argv[1:] == ["--player"] else main()
