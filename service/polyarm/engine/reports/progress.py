"""A model's learning curve, and what it has chosen of late."""

from collections import Counter, defaultdict
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from polyarm.engine.models.access import Core
from polyarm.engine.models.outcomes import reward_of
from polyarm.engine.reports import results
from polyarm.errors import Unavailable
from polyarm.numeric import Floats
from polyarm.results.evidence import Background, Evidence
from polyarm.results.segments import EVERYONE
from polyarm.results.sums import ALL, FIRST_ARM
from polyarm.store import log
from polyarm.times import moment
from polyarm.wire.answers import ArmShare, Period, Progress

_RECENT_DECISIONS = 1000
_MAX_SHARES = 50
_PATIENCE_SECONDS = 2


class _Choice(NamedTuple):
    arm: str
    reward: float | None
    stands_for: int
    created_at: int
    batch: int


def progress(core: Core, name: str) -> Progress:
    """With a default reward, the means count the decisions that wait, as the results do."""
    head, aim, curve = core.look(
        name, lambda live: (live.head, live.learner.aim, list(live.learner.periods))
    )
    default = aim.value({})
    counts, times, totals, widths = np.array(curve).reshape(-1, 4).T
    means = np.diff(totals, prepend=0) / np.diff(counts, prepend=0)
    choices = [
        _Choice(made.arm, reward_of(row, aim), made.stands_for, made.created_at, made.batch)
        for made, row, _ in core.database.run(lambda s: log.latest(s, head, _RECENT_DECISIONS))
        if not aim.ignores(made.created_at)
    ]
    heard = [float(choice.reward is not None or default is not None) for choice in choices]
    if default is not None and choices:
        with suppress(Unavailable):  # while a long log is added up, what waits counts in full
            head, book = results.current(core, name, _PATIENCE_SECONDS)
            ledger = book.main
            background = Background.of(ledger, results.waiting_for(core, head, book))
            by_age = background.arrivals.heard(np.array([choice.created_at for choice in choices]))
            columns = {arm: column for column, arm in enumerate(ledger.arms, FIRST_ARM)}
            heard = [
                1.0 if choice.batch else by_age.item(k, columns.get(choice.arm, ALL))
                for k, choice in enumerate(choices)
            ]
            if len(ledger.spans) and (evidence := Evidence(ledger, background)).pending.any():
                means = _means_until(evidence, times, means)
    periods = [
        Period(rewards=int(count), until=moment(int(time)), mean_reward=mean, uncertainty=width)
        for count, time, mean, width in zip(counts, times, means, widths, strict=True)
    ]
    total = sum(choice.stands_for for choice in choices)
    arms = _shares(choices, heard, default or 0.0)
    return Progress(periods=periods, arms=arms, recent_decisions=total)


def _means_until(evidence: Evidence, times: Floats, otherwise: Floats) -> Floats:
    """Over the buckets from each of these times back to the one before."""
    sums = np.column_stack([evidence.sizes[:, EVERYONE, ALL], evidence.totals[:, EVERYONE, ALL]])
    starts = evidence.ledger.spans[:, 0]
    lasts = (starts.searchsorted(np.maximum.accumulate(times), "right") - 1).clip(0)
    firsts = np.minimum(np.append(0, lasts[:-1] + 1)[: lasts.size], lasts)
    found = [evidence.observed(*sums[a : b + 1].sum(0)) for a, b in zip(firsts, lasts, strict=True)]
    return np.array(
        [old if new is None else new for new, old in zip(found, otherwise, strict=True)]
    )


def _shares(choices: list[_Choice], heard: list[float], default: float) -> list[ArmShare]:
    shown, paid = Counter[str](), Counter[str]()
    counted, gained = defaultdict[str, float](float), defaultdict[str, float](float)
    for choice, share in zip(choices, heard, strict=True):
        shown[choice.arm] += choice.stands_for
        counted[choice.arm] += choice.stands_for * share
        if choice.reward is not None:
            paid[choice.arm] += choice.stands_for
            gained[choice.arm] += choice.reward - default * choice.stands_for
    sizes = {arm: max(counted[arm], paid[arm]) for arm in shown}
    return [
        ArmShare(
            arm=arm,
            share=shown[arm] / shown.total(),
            mean_reward=default + gained[arm] / sizes[arm] if sizes[arm] else None,
        )
        for arm in sorted(shown, key=lambda arm: (-shown[arm], arm))[:_MAX_SHARES]
    ]
