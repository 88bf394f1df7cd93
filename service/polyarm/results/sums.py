"""What is summed over the decisions in one cell of the ledger."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from polyarm.numeric import Floats

ALL, GAIN, FREE, HELD, FREE_UNSTATED, HELD_UNSTATED, LIKELIER, RARER, FIRST_ARM = range(9)
"""The columns, which differ in the weight w that they give a decision. With p the probability of
its arm among k, an arm's column has 1/p, ALL has 1/kp, and GAIN 1 − 1/kp. FREE and HELD are the
two sides of a holdout, each with 1 over its share, or with 1 where the log does not state that.
LIKELIER and RARER are the two sides of every pair of arms, each pair weighed by |p − q|/k."""

W, WW, PAID_W, PAID_WW, WR, WWR, WWRR = range(7)
"""Σw and Σw²; the same over decisions that have their reward r; and Σwr, Σw²r and Σw²r²."""

WEIGHTED = WWRR + 1

CHOSEN, PAID, R, RR, RRR, IMPORTED, IN_HOLDOUT, KNOWN = range(WEIGHTED, WEIGHTED + 8)
"""A column's plain sums. KNOWN counts its decisions that have a probability."""

OFFERED, OFFERED_PAID, OFFERED_R, CONTESTED, BASELINE = range(KNOWN + 1, KNOWN + 6)
"""Over those of any arm that offered it. It was CONTESTED if another was offered too."""

EXPECTED, EXPECTED_VARIANCE = range(BASELINE + 1, BASELINE + 3)
"""Σp and Σp(1 − p), over those that offered it and logged its chance p."""

COLUMN_SIZE = EXPECTED_VARIANCE + 1
OF_REWARDS = [*range(PAID_W, WEIGHTED), PAID, R, RR, RRR, OFFERED_PAID, OFFERED_R]

BOTH, OVERLAP, TAKEN, FAIR = range(WEIGHTED, WEIGHTED + 4)
"""For arms a and b, over the decisions that offered both: their count, and the sum of either side's
expected weight. The rest are over those that chose a: their count, and Σ1/k."""

PAIR_SIZE = FAIR + 1

JITTER, JITTER_WEIGHT, BY_CHANCE, NO_OFFER, NO_SPREAD, FOREIGN, LATER_SLOT, TILT = range(8)
"""Facts about all of a cell's decisions. JITTER is how much the odds of each pair of arms differed
from one decision to the next. TILT is Σ|p − q|/k over pairs."""

ROWS, OLD = range(TILT + 1, TILT + 3)
"""A row of the log may stand for many decisions. OLD ones were summed by release 0.2.0."""

FACTS_SIZE = OLD + 1


class Seen(NamedTuple):
    """A row of the log. `reward` is the mean of `stands_for` decisions, with the variance `spread`.

    `offered` is None if only the chosen arm is known. `chances` are those of the offered arms,
    `share` is the holdout's, and each is None if it was not logged. A row `is_foreign` if another
    system chose. `delay` is how long a reward that was reported live took to come. Decisions of
    one `cluster`, a unit or a page, are not independent. A reward that grew or shrank after it
    first came last `changed_after` so long. A row that `stands_for` −1 takes a reward back.
    """

    time: int
    arm: str
    offered: tuple[str, ...] | None
    context: Any
    probability: float | None
    reward: float | None = None
    delay: int | None = None
    chances: Sequence[float] | Floats | None = None
    holdout: bool = False
    share: float | None = None
    baseline: int = 0
    cluster: str | None = None
    is_later_slot: bool = False
    serial: int = 0
    imported: bool = False
    is_foreign: bool = False
    stands_for: int = 1
    spread: float | None = 0.0
    changed_after: int | None = None


def ratio(top: Any, bottom: Any) -> Floats:
    """0 where there is nothing to divide by."""
    return np.asarray(top * (bottom > 1e-300) / np.maximum(bottom, 1e-300))
