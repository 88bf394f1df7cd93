"""A model's learning curve, and what it has chosen of late."""

from collections import defaultdict

import numpy as np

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
    by_arm: dict[str, list[float | None]] = defaultdict(list)
    for arm, reward in choices:
        by_arm[arm].append(reward)
    shares = []
    for arm in sorted(by_arm, key=lambda arm: (-len(by_arm[arm]), arm))[:_MAX_SHARES]:
        paid = [reward for reward in by_arm[arm] if reward is not None]
        average = float(np.mean(paid)) if paid else None
        shares.append(ArmShare(arm=arm, share=len(by_arm[arm]) / len(choices), mean_reward=average))
    return Progress(periods=periods, arms=shares, recent_decisions=len(choices))
