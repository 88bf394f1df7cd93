"""Plays worlds against a server, through the client."""

import secrets
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from polyarm.client import Client
from polyarm.simulator.worlds import Floats, World

_THREADS = 8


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
        return len(self.worlds) * len(self.policies) * self.trials * self.rounds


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
        told = {} if policy == "auto" else world.settings
        client.create_model(model, policy=policy, dimension=world.dimension, seed=seed, **told)
        regret, earned = np.zeros(plan.rounds), 0.0
        for step, now in enumerate(world.play(seed, plan.rounds)):
            if stop.is_set():
                break
            arms = (
                now.arms if now.vectors is None else dict(zip(now.arms, now.vectors, strict=True))
            )
            decision = client.select(model, arms, context=now.context, decision_id=f"{step:07d}")
            chosen = now.arms.index(decision.arm)
            client.reward(model, decision.decision_id, float(now.rewards[chosen]))
            regret[step] = now.means.max() - now.means[chosen]
            earned += now.rewards[chosen]
            on_round()
        return regret.cumsum(), earned / plan.rounds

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
