"""How rewards reach a model: at once, late, in batches, or only when they are not 0."""

import heapq
import random
from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Reporting:
    """How rewards reach the model. Times are counted in decisions.

    With a `window`, only rewards other than 0 are sent, and 0 is the model's default. Each is sent
    after an exponential `delay` with that mean, and with a `batch` only that often.
    """

    window: int | None = None
    delay: float = 0.0
    batch: int = 1
    clicks_last: bool = False


class Mailbox(Generic[T]):
    """Holds rewards until their `Reporting` sends them."""

    def __init__(self, reporting: Reporting, seed: int) -> None:
        self._reporting, self._random = reporting, random.Random(seed)
        self._held: list[tuple[float, int, T, float]] = []

    def exchange(
        self, time: int, decision: T, reward: float, late: float = 0.0
    ) -> list[tuple[T, float]]:
        """Take the reward of the decision made at `time`. Return those to send before the next."""
        how = self._reporting
        if reward or how.window is None:
            delay = late + how.delay * self._random.expovariate(1.0)
            heapq.heappush(self._held, (time + delay, time, decision, reward))
        sent = []
        while (time + 1) % how.batch == 0 and self._held and self._held[0][0] < time + 1:
            sent.append(heapq.heappop(self._held)[2:])
        return sorted(sent, key=lambda item: item[1]) if how.clicks_last else sent
