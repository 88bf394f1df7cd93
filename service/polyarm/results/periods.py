"""Who got which arm over time, and what they paid."""

import numpy as np

from polyarm.results import buckets
from polyarm.results.evidence import Evidence
from polyarm.results.segments import EVERYONE
from polyarm.results.sums import ALL, FIRST_ARM
from polyarm.times import moment
from polyarm.wire.results import ArmInPeriod, ResultsPeriod

_MOST, _SMALLEST, _ARMS_SHOWN = 24, 100, 20


def periods(evidence: Evidence, has_means: bool) -> list[ResultsPeriod]:
    ledger, arms = evidence.ledger, list(evidence.ledger.arms)
    firsts = buckets.runs(ledger.sizes, min(int(ledger.sizes.sum()) // _SMALLEST + 1, _MOST))
    tables = evidence.made, evidence.sizes, evidence.totals
    made, sizes, totals = (np.add.reduceat(table[:, EVERYONE], firsts) for table in tables)
    shown = FIRST_ARM + np.argsort(-made.sum(axis=0)[FIRST_ARM:], kind="stable")[:_ARMS_SHOWN]
    ends = np.maximum.reduceat(ledger.spans[:, 1], firsts)

    def observed(k: int, column: int) -> float | None:
        return evidence.observed(sizes[k, column], totals[k, column]) if has_means else None

    return [
        ResultsPeriod(
            since=moment(ledger.spans.item(first, 0)),
            until=moment(ends.item(k)),
            decisions=round(made[k, ALL]),
            observed=observed(k, ALL),
            arms=[
                ArmInPeriod(
                    id=arms[column - FIRST_ARM],
                    decisions=round(made[k, column]),
                    share=made[k, column] / max(made[k, ALL], 1),
                    observed=observed(k, column),
                )
                for column in shown.tolist()
            ],
        )
        for k, first in enumerate(firsts.tolist())
    ]
