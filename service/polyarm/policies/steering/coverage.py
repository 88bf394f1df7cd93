"""Notices an arm that never reports a limited metric which other arms do report.

Its use stays unknown, so optimism keeps choosing it.
"""

from collections.abc import Collection, Mapping, Sequence

from polyarm.offer import Notice, Outcome
from polyarm.state import Stateful

_ENOUGH, _MOST_ARMS = 500, 1000


class Coverage(Stateful):
    """`silent` has, by metric and arm, its decisions so far, or -1 once one has had the metric."""

    saved = ("silent",)

    def __init__(self) -> None:
        self.silent: dict[str, dict[str, int]] = {}

    def note(self, learned: Sequence[Outcome], reported: Mapping[str, Sequence[Outcome]]) -> None:
        arms = [outcome.played.arms[0] for outcome in learned if outcome.replaces is None]
        for name, own in reported.items():
            counts = self.silent.setdefault(name, {})
            for arm in arms:
                count = counts.pop(arm, 0)
                counts[arm] = count + (count >= 0)
            counts |= {outcome.played.arms[0]: -1 for outcome in own}
            while len(counts) > _MOST_ARMS:
                del counts[next(iter(counts))]

    def notices(self, names: Collection[str]) -> list[Notice]:
        return [
            Notice(
                "metric_missing",
                f"The arm {max(counts, key=counts.__getitem__)!r} has never reported {name!r}, so "
                "the limit cannot judge it. Report that even when it is 0, or set default_reward.",
            )
            for name in names
            if (counts := self.silent.get(name))
            and min(counts.values()) < 0
            and max(counts.values()) >= _ENOUGH
        ]
