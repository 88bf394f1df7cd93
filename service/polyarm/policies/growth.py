"""What is still to come for a decision that has had its first report.

A total that is learned as it grows makes an arm look good while its refunds are to come, and poor
while its repeat orders are. So a first report is learned with an allowance for what later ones
usually add, and that ends at an age drawn from their delays. At every age the allowances left then
match, on average, what has yet to come. Rises and falls are kept apart, each with its own delays.

>>> growth, day = Growth(), 86400 * 10**6
>>> for _ in range(50):
...     growth.note_first("sale", Standing({"revenue": 20.0}))
...     growth.note_step("sale", "revenue", -5.0, lag=3 * day)
>>> (found,) = growth.allowances("any decision", "sale", now=0, until=7 * day)
>>> found.name, round(found.amount, 1), found.due / day
('revenue', -5.0, 3.0)
"""

from collections.abc import Iterable
from typing import Any

from polyarm.metrics import Allowance, Standing
from polyarm.policies.choice import lot_of
from polyarm.state import Stateful

_MOST_ARMS = 128
_KEPT, _KEPT_BY_ARM = 256, 32
_SHRUNK_BY, _MEMORY = 2.0, 1000
"""In steps: the weight of all arms in one arm's figures, and when the past counts half."""

_ALL = ""
_SETTLED, _TOTAL, _STEPS, _LAGS = range(4)


class Growth(Stateful):
    """`opened` counts first reports by arm. `streams` has the rises, or the falls, of one metric.

    Each has, by arm, the decisions with no allowance left, the steps' total, their count, and the
    latest of their lags behind the first report.
    """

    saved = ("opened", "streams")

    def __init__(self) -> None:
        self.opened: dict[str, int] = {}
        self.streams: dict[str, dict[str, list[Any]]] = {}

    def allowances(self, decision: str, arm: str, now: int, until: int) -> tuple[Allowance, ...]:
        """For a first report that came `now`, in a window that lasts `until`."""
        found = []
        for key, stream in self.streams.items():
            every, own = stream[_ALL], stream.get(arm) or _blank()
            prior = _SHRUNK_BY / every[_STEPS]
            amount = (own[_TOTAL] + prior * every[_TOTAL]) / (
                own[_SETTLED] + prior * max(every[_SETTLED], 1)
            )
            lot, known = lot_of(f"{decision}{key}"), len(own[_LAGS])
            lags = (own if lot * 1024 % 1 * (known + _SHRUNK_BY) < known else every)[_LAGS]
            found.append(Allowance(key[1:], amount, min(now + lags[int(lot * len(lags))], until)))
        return tuple(found)

    def note_first(self, arm: str, standing: Standing) -> None:
        for name in (_ALL, arm):
            self.opened[name] = self.opened.pop(name, 0) + 1
        _trim(self.opened)
        if self.streams:
            self._settle(arm, self.streams.keys() - set(map(_key_of, standing.allowances)))

    def note_ended(self, arm: str, allowances: Iterable[Allowance]) -> None:
        self._settle(arm, self.streams.keys() & set(map(_key_of, allowances)))

    def note_step(self, arm: str, name: str, step: float, lag: int) -> None:
        key = _key_of(Allowance(name, step, 0))
        if key not in self.streams:
            self.streams[key] = {arm: _blank(count) for arm, count in self.opened.items()}
        stream = self.streams[key]
        for own, kept in zip(_rows(stream, arm), (_KEPT, _KEPT_BY_ARM), strict=True):
            own[_TOTAL] += step
            own[_STEPS] += 1
            own[_LAGS] = [*own[_LAGS][1 - kept :], lag]
        if stream[_ALL][_STEPS] >= _MEMORY:
            for own in stream.values():
                own[:_LAGS] = [figure / 2 for figure in own[:_LAGS]]

    def _settle(self, arm: str, keys: Iterable[str]) -> None:
        for key in keys:
            for own in _rows(self.streams[key], arm):
                own[_SETTLED] += 1


def _key_of(allowance: Allowance) -> str:
    return f"{'+' if allowance.amount > 0 else '-'}{allowance.name}"


def _blank(settled: float = 0.0) -> list[Any]:
    return [settled, 0.0, 0.0, []]


def _rows(stream: dict[str, list[Any]], arm: str) -> list[list[Any]]:
    for name in (_ALL, arm):
        stream[name] = stream.pop(name, _blank())
    _trim(stream)
    return [stream[_ALL], stream[arm]]


def _trim(by_arm: dict[str, Any]) -> None:
    """The arm that was heard of longest ago makes room."""
    if len(by_arm) > _MOST_ARMS:
        del by_arm[next(iter(by_arm))]
