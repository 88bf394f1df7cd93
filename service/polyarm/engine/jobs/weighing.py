"""Weights that undo the bias of another system's log.

That system may have known more of its users than the file says, and so shown an arm to those who
pay more on any arm. A weight of 1/probability makes each arm's rows stand for everyone. An arm's
weights are scaled to sum to their effective sample size, so that they claim no more than they know.
"""

from polyarm.store.log import DecisionRow

_MOST = 1000.0
"""The largest 1/probability. Beyond it, one row would add more noise than it removes bias."""

_MAX_ARMS = 10_000
_THE_REST = ""


class Weigher:
    def __init__(self) -> None:
        self._sums: dict[str, list[float]] = {}

    def note(self, arm: str, probability: float | None, epsilon: float | None, count: int) -> None:
        """Every row is noted before any is weighed."""
        if inverse := _inverse(probability, epsilon):
            known = arm in self._sums or len(self._sums) < _MAX_ARMS
            sums = self._sums.setdefault(arm if known else _THE_REST, [0.0, 0.0])
            sums[0] += count * inverse
            sums[1] += count * inverse * inverse

    def weigh(self, decision: DecisionRow) -> DecisionRow:
        if not (inverse := _inverse(decision.probability, decision.epsilon)):
            return decision
        total, squares = self._sums.get(decision.arm) or self._sums[_THE_REST]
        return decision._replace(weight=inverse * total / squares)


def _inverse(probability: float | None, epsilon: float | None) -> float:
    """Only polyarm's own decisions have an epsilon, and it knew nothing that its log does not."""
    return min(1 / probability, _MOST) if probability and epsilon is None else 0.0
