"""Plays worlds against a server, through the client."""

import asyncio
import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from polyarm.client import AsyncClient
from polyarm.simulator.reporting import Mailbox
from polyarm.simulator.worlds import Floats, World

UNIFORM = "uniform"
"""Not a policy, but what an even split would lose. It needs no requests."""

EARLY_ROUNDS = 50
"""What is lost in these is mostly the price of knowing nothing, and alike for all policies."""

_AT_ONCE = 40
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

    @property
    def later(self) -> float:
        """The mean regret that came after the early rounds."""
        return float(self.mean[-1] - self.mean[:EARLY_ROUNDS][-1])


async def run(client: AsyncClient, plan: Plan, on_round: Callable[[], None]) -> list[Result]:
    """In each trial, every policy faces the same weights, features and noise."""
    tag, room = secrets.token_hex(2), asyncio.Semaphore(_AT_ONCE)

    async def trial(index: int, policy: str, number: int) -> list[tuple[float, float]]:
        world, seed = plan.worlds[index], plan.seed + number
        if policy == UNIFORM:
            rounds = world.play(seed, plan.rounds)
            return [(now.means.max() - now.means.mean(), now.rewards.mean()) for now in rounds]
        model = f"sim-{tag}-{plan.scenario}-{index + 1}-{policy}-{number + 1}"
        async with room:
            return await _play(client, model, policy, world, seed, plan.rounds, on_round)

    pairs = list(product(range(len(plan.worlds)), plan.policies))
    trials = [asyncio.create_task(trial(*pair, n)) for pair in pairs for n in range(plan.trials)]
    try:
        steps = np.reshape(await asyncio.gather(*trials), (len(pairs), plan.trials, -1, 2))
    finally:
        for task in trials:
            task.cancel()
        await asyncio.gather(*trials, return_exceptions=True)
    return [
        Result(plan.worlds[index].title, policy, own[..., 0].cumsum(axis=1), own[..., 1].mean())
        for (index, policy), own in zip(pairs, steps, strict=True)
    ]


async def _play(
    client: AsyncClient,
    model: str,
    policy: str,
    world: World,
    seed: int,
    rounds: int,
    on_round: Callable[[], None],
) -> list[tuple[float, float]]:
    """Each round's regret and reward.

    A world counts its window in decisions and the server in seconds, so it is set from the pace.
    """
    settings, window = {} if policy == "auto" else dict(world.settings), world.reporting.window
    if window:
        settings |= {"default_reward": 0, "reward_window_seconds": _FIRST_WINDOW_SECONDS}
    await client.create_model(
        model, policy=policy, dimension=world.dimension, seed=seed, **settings
    )
    mailbox: Mailbox[str] = Mailbox(world.reporting, seed)
    started, steps = time.monotonic(), []
    for step, now in enumerate(world.play(seed, rounds)):
        if window and step >= 128 and step.bit_count() == 1:
            await client.rebuild(
                model, reward_window_seconds=window * (time.monotonic() - started) / step
            )
        features = now.features if now.vectors is None else now.vectors.tolist()
        arms = dict(zip(now.arms, features, strict=True)) if features else now.arms
        decision = await client.select(model, arms, context=now.context, decision_id=f"{step:07d}")
        chosen = now.arms.index(decision.arm)
        reward = float(now.rewards[chosen])
        for decision_id, value in mailbox.exchange(
            step, decision.decision_id, reward, now.delay(chosen)
        ):
            await client.reward(model, decision_id, value)
        on_round()
        steps.append((now.means.max() - now.means[chosen], reward))
    return steps
