"""Short worlds, each of which needs one of `auto`'s smaller rules."""

from dataclasses import replace

import numpy as np

from polyarm.simulator.reporting import Reporting
from polyarm.simulator.rich import RICH
from polyarm.simulator.worlds import Round, World

_IDS = list("0123456789")


def with_noise(world, extra):
    """`extra(rng, time)` is added to whatever arm is chosen."""

    def play(seed, rounds):
        rng = np.random.default_rng([seed, 5])
        for time, now in enumerate(world.play(seed, rounds)):
            yield replace(now, rewards=now.rewards + extra(rng, time))

    return replace(world, play=play, rounds=3000)


def gaussian_arms(seed, rounds):
    rng, means = np.random.default_rng(seed), np.array([0.0, 0.3, 0.6, 0.9])
    for _ in range(rounds):
        yield Round(list("abcd"), means, means + rng.normal(0, 0.5))


def _quiet_arm(seed, rounds):
    """The worse of two arms has next to no noise."""
    rng, means = np.random.default_rng(seed), np.array([0.3, 0.0])
    for _ in range(rounds):
        yield Round(_IDS[:2], means, means + rng.uniform(-1, 1, 2) * [1, 0.05])


def _turning(seed, rounds):
    """The weights turn slowly, with no jump."""
    rng = np.random.default_rng(seed)
    first, second = rng.uniform(-1, 1, (2, 5))
    for time in range(rounds):
        vectors = rng.normal(size=(10, 5)) / 2.5
        means = vectors @ (first * np.cos(time / 2500) + second * np.sin(time / 2500))
        yield Round(_IDS, means, means + rng.normal(0, 0.5), vectors)


def _either_or(seed, rounds):
    """The favourite depends on whether two flags agree."""
    rng = np.random.default_rng(seed)
    for _ in range(rounds):
        new, phone = (rng.random(2) < 0.5).tolist()
        means = np.where(np.arange(2) == (new != phone), 0.15, 0.05)
        yield Round(_IDS[:2], means, 1.0 * (rng.random() < means), context={"a": new, "b": phone})


def _topics(seed, rounds):
    """A word names the right arm, and at half time the other."""
    rng = np.random.default_rng(seed)
    for time in range(rounds):
        topic = int(rng.integers(2))
        context = {"text": f"please tell me {time} about {('refunds', 'delivery')[topic]}"}
        means = np.eye(2)[topic ^ (2 * time >= rounds)]
        yield Round(_IDS[:2], means, means, context=context)


def _idle_ids(seed, rounds):
    """The context, with its 400 customers, means nothing."""
    rng = np.random.default_rng(seed)
    means = rng.permutation([0.06, 0.1, 0.15, 0.2])
    for _ in range(rounds):
        context = {"id": f"u{rng.integers(400)}", "x": rng.normal(), "d": "abc"[rng.integers(3)]}
        yield Round(_IDS[:4], means, 1.0 * (rng.random() < means), context=context)


_GAUSSIAN = World("", gaussian_arms)
CORNERS = {
    "shifts": with_noise(_GAUSSIAN, lambda _, time: 100.0 * (time // 1000 % 2)),
    "waves": with_noise(_GAUSSIAN, lambda _, time: 2 * np.sin(time / 150)),
    "quiet-arm": World("", _quiet_arm, rounds=1500),
    "turning": World("", _turning, 5, rounds=6000),
    "either-or": World("", _either_or, reporting=Reporting(300, 20), rounds=8000),
    "topics": World("", _topics, rounds=2400),
    "sorted-ids": World("", _idle_ids, None, {}, Reporting(batch=500, clicks_last=True), 5000),
    "late-customers": replace(RICH["customers"], reporting=Reporting(1000, 50)),
}
