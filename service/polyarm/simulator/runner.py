"""Plays worlds against a server, through the client."""

import secrets
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from polyarm.client import Client
from polyarm.simulator.reporting import Mailbox
from polyarm.simulator.worlds import Floats, Round, World

UNIFORM = "uniform"
"""Not a policy, but what an even split would lose. It needs no requests."""

_THREADS = 8
_FIRST_WINDOW_SECONDS = 60.0


@dataclass(frozen=True, slots=True)
class Plan:
    scenario: str
    worlds: Sequence[World]
    policies: Sequence[str]
    rounds: int
    trials: int
    seed: int

    @property
    def total_rounds(self) -> int:
        return len(self.worlds) * len({*self.policies} - {UNIFORM}) * self.trials * self.rounds


@dataclass(frozen=True, slots=True)
class Result:
    """`regret` is cumulative, with one row for each trial."""

    world: str
    policy: str
    regret: Floats
    mean_reward: float

    @property
    def mean(self) -> Floats:
        return np.asarray(self.regret.mean(axis=0))

    @property
    def sd(self) -> Floats:
        return np.asarray(self.regret.std(axis=0, ddof=min(1, len(self.regret) - 1)))


def run(client: Client, plan: Plan, on_round: Callable[[], None]) -> list[Result]:
    """In each trial, every policy faces the same weights, features and noise."""
    tag, stop = secrets.token_hex(2), threading.Event()

    def trial(index: int, policy: str, number: int) -> tuple[Floats, float]:
        world, seed = plan.worlds[index], plan.seed + number
        model = f"sim-{tag}-{plan.scenario}-{index + 1}-{policy}-{number + 1}"
        rounds = takewhile(lambda _: not stop.is_set(), world.play(seed, plan.rounds))
        if policy == UNIFORM:
            steps = [(now.means.max() - now.means.mean(), now.rewards.mean()) for now in rounds]
        else:
            steps = list(_play(client, model, policy, world, seed, rounds, on_round))
        regrets, rewards = np.array(steps).reshape(-1, 2).T
        return regrets.cumsum(), float(rewards.sum()) / plan.rounds

    with ThreadPoolExecutor(_THREADS) as threads:
        try:
            jobs = {
                (index, policy): [
                    threads.submit(trial, index, policy, n) for n in range(plan.trials)
                ]
                for index in range(len(plan.worlds))
                for policy in plan.policies
            }
            results = []
            for (index, policy), futures in jobs.items():
                curves, rewards = zip(*(future.result() for future in futures), strict=True)
                title = plan.worlds[index].title
                results.append(Result(title, policy, np.array(curves), float(np.mean(rewards))))
            return results
        finally:
            stop.set()
            threads.shutdown(cancel_futures=True)


def _play(
    client: Client,
    model: str,
    policy: str,
    world: World,
    seed: int,
    rounds: Iterable[Round],
    on_round: Callable[[], None],
) -> Iterator[tuple[float, float]]:
    """Each round's regret and reward.

    A world counts its window in decisions and the server in seconds, so it is set from the pace.
    """
    settings, window = {} if policy == "auto" else dict(world.settings), world.reporting.window
    if window:
        settings |= {"default_reward": 0, "reward_window_seconds": _FIRST_WINDOW_SECONDS}
    client.create_model(model, policy=policy, dimension=world.dimension, seed=seed, **settings)
    mailbox: Mailbox[str] = Mailbox(world.reporting, seed)
    started = time.monotonic()
    for step, now in enumerate(rounds):
        if window and step >= 128 and step.bit_count() == 1:
            client.rebuild(
                model, reward_window_seconds=window * (time.monotonic() - started) / step
            )
        arms = now.arms if now.vectors is None else dict(zip(now.arms, now.vectors, strict=True))
        decision = client.select(model, arms, context=now.context, decision_id=f"{step:07d}")
        chosen = now.arms.index(decision.arm)
        reward = float(now.rewards[chosen])
        for decision_id, value in mailbox.exchange(step, decision.decision_id, reward):
            client.reward(model, decision_id, value)
        on_round()
        yield now.means.max() - now.means[chosen], reward
