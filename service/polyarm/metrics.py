"""What has been reported for a decision, by name, and the one number that a model aims at.

>>> aim = Objective({"revenue": 1, "refunds": -1}, default=0.0)
>>> aim.value({"revenue": 30.0, "clicks": 1.0}), aim.value({"revenue": 30.0, "refunds": 12.0})
(30.0, 18.0)
>>> Objective({"revenue": 1, "refunds": -1}, default=None).value({"revenue": 30.0}) is None
True
"""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

REWARD = "reward"
Metrics = Mapping[str, float]

RULES: dict[str, Callable[[float, float], float]] = {
    "first": lambda old, new: old,
    "sum": operator.add,
    "max": max,
    "last": lambda old, new: new,
}


def rule_for(combine: str | Mapping[str, str], name: str) -> str:
    return combine if isinstance(combine, str) else combine.get(name, "first")


class Allowance(NamedTuple):
    """So much more of a metric is expected. It stands in for that until the time `due`."""

    name: str
    amount: float
    due: int


class Standing(NamedTuple):
    """A decision's reports so far, combined.

    One that `is_put_off` may yet change, and waits for its window to close to be learned by a
    policy that cannot take a reward back. `lags` say how long after the first report a metric came,
    and last changed, where that is not 0.
    """

    metrics: Metrics
    allowances: Sequence[Allowance] = ()
    is_put_off: bool = False
    lags: Mapping[str, Sequence[int]] = {}

    def joined(self, metrics: Metrics, lag: int) -> "Standing":
        """With these totals, from a report that came so long after the first."""
        lags = dict(self.lags)
        for name, value in metrics.items():
            if lag > 0 and value != self.metrics.get(name):
                lags[name] = [lags.get(name, [0])[0] if name in self.metrics else lag, lag]
        return self._replace(metrics=metrics, lags=lags)


class Reports(NamedTuple):
    """A decision's standing when it was first learned and now, and what came after its window."""

    first: Standing
    now: Standing
    late: Metrics


class Objective:
    """A weighted sum of metrics. With a `default`, one that has not come is 0, and reward that."""

    def __init__(self, weights: Mapping[str, float], default: float | None) -> None:
        self.weights = {name: weight for name, weight in sorted(weights.items()) if weight}
        self.default = default
        self.is_plain = self.weights == {REWARD: 1}

    def of(self, name: str) -> "Objective":
        """That of one metric alone."""
        return Objective({name: 1.0}, self.default)

    def value(self, metrics: Metrics) -> float | None:
        """None until it is known."""
        if self.default is None and not all(name in metrics for name in self.weights):
            return None
        rest = self.default or 0.0
        return sum(
            w * metrics.get(name, rest * (name == REWARD)) for name, w in self.weights.items()
        )

    def forecast(self, standing: Standing) -> float | None:
        """With what is still expected."""
        value = self.value(standing.metrics)
        if value is None:
            return None
        return value + sum(self.weights.get(a.name, 0.0) * a.amount for a in standing.allowances)

    def is_success(self, metrics: Metrics) -> bool:
        """Whether one that is wanted differs from what silence would give."""
        rest = self.default or 0.0
        wanted = (name for name, weight in self.weights.items() if weight > 0 and name in metrics)
        return any(metrics[name] != rest * (name == REWARD) for name in wanted)

    def of_default(self, default: float) -> float:
        """The value of a decision that counts as this reward, and nothing else."""
        return self.weights.get(REWARD, 0.0) * default
