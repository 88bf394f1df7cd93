"""Worlds that no straight line fits: prices, embeddings, customers, and a curve in the context."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from polyarm.simulator.reporting import Reporting
from polyarm.simulator.worlds import Floats, Round, World

_BOUNDS = {"theta_bound": 10, "noise_bound": 50}


def _clicks(rng: np.random.Generator, rates: Floats) -> Floats:
    return (rng.random() < rates).astype(np.float64)


def _price(seed: int, rounds: int) -> Iterator[Round]:
    rng, ids = np.random.default_rng(seed), list("abcdef")
    for _ in range(rounds):
        prices = rng.uniform(5, 45, len(ids))
        sales, features = 1 - prices / 50, [{"price": price} for price in prices.tolist()]
        yield Round(ids, prices * sales, prices * (rng.random() < sales), features=features)


@dataclass(frozen=True, slots=True)
class Embeddings:
    size: int = 64

    def __call__(self, seed: int, rounds: int) -> Iterator[Round]:
        rng, ids = np.random.default_rng(seed), list("abcde")
        for _ in range(rounds):
            query, items = rng.normal(size=self.size), rng.normal(size=(len(ids), self.size))
            means, features = items @ query / self.size**0.5, [{"item": x} for x in items.tolist()]
            context = {"query": query.tolist()}
            yield Round(ids, means, means + rng.normal(0, 0.3), None, context, features)


@dataclass(frozen=True, slots=True)
class Customers:
    count: int = 300
    liked: float = 0.8
    otherwise: float = 0.1

    def __call__(self, seed: int, rounds: int) -> Iterator[Round]:
        rng, ids = np.random.default_rng(seed), list("abc")
        favourites = rng.integers(len(ids), size=self.count)
        for customer in rng.integers(self.count, size=rounds).tolist():
            means = np.where(
                np.arange(len(ids)) == favourites[customer], self.liked, self.otherwise
            )
            yield Round(ids, means, _clicks(rng, means), context={"id": f"c{customer}"})


def _ages(seed: int, rounds: int) -> Iterator[Round]:
    """Each arm appeals most at some age. One of them does at both ends."""
    rng, ids = np.random.default_rng(seed), list("abc")
    peaks = rng.permutation([[18, 78], [38, 38], [58, 58]])
    for _ in range(rounds):
        context = {"age": int(rng.integers(18, 79)), "device": ("phone", "laptop")[rng.integers(2)]}
        means = 0.01 + 0.06 * np.exp(-((np.abs(peaks - context["age"]).min(axis=1) / 10) ** 2))
        yield Round(ids, means, _clicks(rng, means), context=context)


def world(title: str, play: Callable[[int, int], Iterator[Round]], rounds: int) -> World:
    return World(title, play, None, _BOUNDS, rounds=rounds)


RICH: dict[str, World] = {
    "price": world("Six prices, and the best is in the middle", _price, 3000),
    "embeddings": world("The reward is the match of two embeddings", Embeddings(), 1200),
    "customers": world("300 customers, each with a favourite", Customers(), 6000),
    "ages": World(
        "Only clicks are reported, and each age has its favourite",
        _ages,
        None,
        _BOUNDS,
        Reporting(1000, 50),
        30_000,
    ),
}
