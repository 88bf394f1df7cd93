"""Small worlds for tests to play through a client."""

import json
from contextlib import contextmanager
from unittest import mock

import numpy as np

from polyarm.client import Client
from polyarm.engine.clock import Clock
from polyarm.engine.jobs import upkeep
from tests.support.engine import HandClock, no_deadlines
from tests.support.servers import threaded_server

THETA = np.array([0.7, -0.4, 0.2])
BOUNDS = {"theta_bound": 1, "noise_bound": 0.5}
POLICIES = ["sme_ofu", "oful", "auto"]


def offer(step, named=False):
    """The keyword arguments of a select, and each arm's reward."""
    rng = np.random.default_rng(step)
    vectors = dict(zip("abcd", rng.uniform(-1, 1, (4, 3)), strict=True))
    noise = rng.uniform(-0.5, 0.5)
    rewards = {arm: float(x @ THETA + noise) for arm, x in vectors.items()}
    if not named:
        return {"arms": vectors, "decision_id": f"d{step}"}, rewards
    arms = {arm: dict(zip("xyz", x, strict=True)) for arm, x in vectors.items()}
    return {"arms": arms, "context": {"odd": step % 2 == 1}, "decision_id": f"d{step}"}, rewards


def create(client, model="m", policy="sme_ofu", named=False, **settings):
    dimension = None if named else 3
    return client.create_model(model, policy=policy, dimension=dimension, **BOUNDS | settings)


def play(client, steps, model="m", named=False):
    """Return each round's (arm, score)."""
    seen = []
    for step in steps:
        request, rewards = offer(step, named)
        decision = client.select(model, **request)
        client.reward(model, decision.decision_id, rewards[decision.arm])
        seen.append((decision.arm, decision.score))
    return seen


def scores(client, model="m", named=False):
    """The model's opinion of an offer that it has not learned from."""
    request = offer(10**6, named)[0] | {"decision_id": None}
    return {item.id: item.score for item in client.select(model, **request, top_k=4).ranking}


def banner_log(days, seed=0):
    """1,000 decisions a day from 1 January 2026, a tenth held out. Each device has a favourite."""
    rng, arms, lines = np.random.default_rng(seed), ["plain", "sale", "app"], []
    rates = {"phone": [0.02, 0.03, 0.12], "laptop": [0.02, 0.1, 0.03]}
    for k in range(1000 * days):
        device, held = "phone" if rng.random() < 0.7 else "laptop", rng.random() < 0.1
        keen = min(k / 5000, 0.7)
        chances = keen * (np.array(rates[device]) == max(rates[device])) + (1 - keen) / 3
        arm = 0 if held else rng.choice(3, p=chances)
        row = {
            "status": "rewarded",
            "late_reward": None,
            "created_at": 1767225600 + 86.4 * k + 1,
            "arm": arms[arm],
            "arms": arms,
            "context": {"device": device, "member": bool(rng.random() < 0.5)},
            "probability": 0.1 * (arm == 0) + 0.9 * chances[arm],
            "holdout": held,
            "reward": int(rng.random() < rates[device][arm]),
        }
        lines.append(json.dumps(row))
    return "\n".join(lines).encode()


def exported(client, model="m"):
    return [json.loads(line) for line in b"".join(client.export_decisions(model)).splitlines()]


def warnings(client, model="m"):
    return {warning.code: warning.message for warning in client.get_model(model).warnings}


@contextmanager
def clock_ahead(seconds):
    """For every server in this process."""
    read = Clock._read
    with mock.patch.object(Clock, "_read", lambda self: read(self) + int(seconds * 1e6)):
        yield


@contextmanager
def by_hand():
    """For every server in this process: no upkeep, no deadlines, and a clock that the test moves.

    What a model learns then depends on the requests alone.
    """
    clock = HandClock()
    with (
        mock.patch.object(Clock, "now", lambda _: clock.time),
        mock.patch.object(upkeep, "sweep", lambda *_: False),
        no_deadlines(),
    ):
        yield clock


@contextmanager
def served(database, **settings):
    with threaded_server(database, **settings) as url, Client(url, retries=0) as client:
        yield client
