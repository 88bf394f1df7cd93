"""Worlds: seeded sequences of rounds whose true mean rewards are known."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from polyarm.simulator.reporting import Reporting

Floats = NDArray[np.float64]
NoiseLaw = Literal["uniform", "truncated", "gaussian", "laplace", "outliers", "clicks"]


@dataclass(frozen=True, slots=True)
class Round:
    """What is offered, each arm's mean reward, and what each would pay this time.

    `delays` are how long each arm's reward takes, on top of the world's `Reporting`.
    """

    arms: list[str]
    means: Floats
    rewards: Floats
    vectors: Floats | None = None
    context: dict[str, Any] | None = None
    features: list[dict[str, Any]] | None = None
    delays: list[float] | None = None

    def delay(self, arm: int) -> float:
        return self.delays[arm] if self.delays else 0.0


@dataclass(frozen=True, slots=True)
class World:
    """`settings` is what a policy that needs bounds is told. It need not be the truth."""

    title: str
    play: Callable[[int, int], Iterator[Round]]
    dimension: int | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    reporting: Reporting = field(default_factory=Reporting)
    rounds: int = 1000


@dataclass(frozen=True, slots=True)
class Linear:
    """θ* is uniform in a cube, and each arm's features are uniform in a ball."""

    theta_bound: float = 1.0
    radius: float = 1.0
    noise: NoiseLaw = "uniform"
    stated_noise_bound: float = 1.0
    dimension: int = 6
    arms: int = 20
    nonlinear: bool = False
    drifts: bool = False
    fixed_arms: bool = False

    def world(self, title: str) -> World:
        settings = {"theta_bound": self.theta_bound, "noise_bound": self.stated_noise_bound}
        return World(title, self.play, self.dimension, settings)

    def play(self, seed: int, rounds: int) -> Iterator[Round]:
        # Separate streams, so that worlds which differ in their noise share θ* and features.
        weights, features, noise = np.random.default_rng(seed).spawn(3)
        ids = [str(arm) for arm in range(self.arms)]
        theta, vectors = self._theta(weights), self._ball(features)
        for step in range(rounds):
            if self.drifts and step == rounds // 2:
                theta = self._theta(weights)
            if step and not self.fixed_arms:
                vectors = self._ball(features)
            means = vectors @ theta
            if self.nonlinear:
                means += 0.5 * np.sin(6 * vectors[:, 0]) * vectors[:, 1]
            yield Round(ids, means, self._pay(means, noise), vectors)

    def _theta(self, rng: np.random.Generator) -> Floats:
        theta = rng.uniform(-self.theta_bound, self.theta_bound, self.dimension)
        if self.noise == "clicks":
            theta *= 0.2
            theta[0] = 0.5
        return theta

    def _ball(self, rng: np.random.Generator) -> Floats:
        points = rng.normal(size=(self.arms, self.dimension))
        lengths = self.radius * rng.random(self.arms) ** (1 / self.dimension)
        points *= (lengths / np.sqrt((points * points).sum(axis=1)))[:, None]
        if self.noise == "clicks":
            points[:, 0] = 1.0
        return points

    def _pay(self, means: Floats, rng: np.random.Generator) -> Floats:
        if self.noise == "clicks":
            return (rng.random() < means).astype(np.float64)
        if self.noise == "gaussian":
            return means + rng.normal(0, 0.5)
        if self.noise == "laplace":
            return means + rng.laplace(0, 0.4)
        if self.noise == "truncated":
            while abs(draw := rng.normal()) > 1:
                pass
            return means + draw
        draw = rng.uniform(-1, 1)
        if self.noise == "outliers" and rng.random() < 0.01:
            draw += rng.uniform(-20, 20)
        return means + draw


def _both_noises(base: Linear) -> list[World]:
    truncated = replace(base, noise="truncated")
    return [base.world("Uniform noise"), truncated.world("Truncated Gaussian noise")]


LINEAR: dict[str, list[World]] = {
    "paper": _both_noises(Linear(theta_bound=10, radius=10)),
    "paper-small-theta": _both_noises(Linear(radius=10)),
    "unit": _both_noises(Linear()),
    "truncated": [Linear(noise="truncated").world("Truncated Gaussian noise")],
    "loose": [Linear(stated_noise_bound=3).world("The stated bound is three times too wide")],
    "tight": [Linear(stated_noise_bound=0.5).world("The stated bound is half the true one")],
    "gaussian": [Linear(noise="gaussian").world("Gaussian noise")],
    "laplace": [Linear(noise="laplace", dimension=5, arms=12).world("Noise with heavy tails")],
    "outliers": [Linear(noise="outliers").world("1% of rewards are outliers")],
    "clicks": [Linear(noise="clicks").world("Clicks")],
    "nonlinear": [Linear(nonlinear=True).world("A nonlinear mean")],
    "drift": [Linear(drifts=True).world("The weights change at half time")],
    "fixed-arms": [Linear(fixed_arms=True).world("The same arms in every round")],
}
