"""A model's learning curve, and what it has chosen of late."""

from collections import Counter, defaultdict

from polyarm.engine.clock import moment
from polyarm.engine.models.access import Core
from polyarm.store import log
from polyarm.wire.answers import ArmShare, Period, Progress

_RECENT_DECISIONS = 1000
_MAX_SHARES = 50


def progress(core: Core, name: str) -> Progress:
    head, curve = core.look(name, lambda live: (live.head, list(live.learner.periods)))
    periods, count_before, total_before = [], 0.0, 0.0
    for count, time, total, uncertainty in curve:
        mean = (total - total_before) / (count - count_before)
        periods.append(
            Period(
                rewards=int(count),
                until=moment(int(time)),
                mean_reward=mean,
                uncertainty=uncertainty,
            )
        )
        count_before, total_before = count, total

    choices = core.database.run(lambda s: log.latest_choices(s, head, _RECENT_DECISIONS))
    shown, paid, earned = Counter[str](), Counter[str](), defaultdict[str, float](float)
    for arm, reward, count in choices:
        shown[arm] += count
        if reward is not None:
            paid[arm] += count
            earned[arm] += reward
    shares = [
        ArmShare(
            arm=arm,
            share=shown[arm] / shown.total(),
            mean_reward=earned[arm] / paid[arm] if paid[arm] else None,
        )
        for arm in sorted(shown, key=lambda arm: (-shown[arm], arm))[:_MAX_SHARES]
    ]
    return Progress(periods=periods, arms=shares, recent_decisions=shown.total())
