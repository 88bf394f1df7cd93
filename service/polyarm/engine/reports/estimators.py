"""Off-policy estimates from running sums: IPS, SNIPS and doubly robust.

For each logged decision, w is the target's chance of the logged arm over the logger's, r the
reward, and v = (the model's value of the target's choice) + w·(r − the model's value of the arm).
"""

import math
from typing import Any

import numpy as np

from polyarm.numeric import Z95, Floats, Ints
from polyarm.wire.answers import Interval

MIN_EFFECTIVE_SIZE = 10
_COVERED, _COVERAGE_ERRORS = 0.9, 4.0


class Sums:
    """One column for each target."""

    def __init__(self, targets: int) -> None:
        self._table = np.zeros((9, targets))

    def add(self, columns: Ints, w: Floats, r: float, v: Floats, count: int, spread: float) -> None:
        """`r` is the mean of `count` decisions, whose rewards have the variance `spread`."""
        wr, within = w * r, w * w * spread
        self._table[:, columns] += count * np.array(
            [np.ones(w.size), w, w * w, wr, wr * wr + within, w * wr, v, v * v + within, w > 0]
        )

    def estimate(self, column: int, reward_range: float) -> dict[str, Any]:
        """The fields of `Estimate` that come from the data."""
        n, w, ww, wr, wrwr, wwr, v, vv, matches = self._table[:, column].tolist()
        size = w * w / ww if ww else 0.0
        result: dict[str, Any] = {"decisions": int(n), "effective_sample_size": size}
        if size < MIN_EFFECTIVE_SIZE:
            result["reason"] = (
                f"Only {int(matches)} explored decisions agree with this choice, too few for an "
                "estimate. Raise epsilon, or wait for more decisions."
            )
            return result
        # The weights average 1, unless the log all but never makes some of the target's choices.
        if w + _COVERAGE_ERRORS * math.sqrt(ww) < _COVERED * n:
            result["reason"] = (
                f"The log has tried only about {w / n:.0%} of what this choice would pick, so an "
                "estimate would mislead. Raise epsilon, and evaluate again later."
            )
            return result
        # With rare rewards or rare large weights, the sample variance is often far too small.
        # So allow for unseen decisions of typical weight and full range. With no success at all,
        # that gives the rule of three.
        unseen = 2.5 * (ww / w * (reward_range or 1.0)) ** 2
        snips = wr / w
        return result | {
            "ips": interval(wr / n, wrwr - wr * wr / n + unseen, n),
            "snips": interval(snips, wrwr - 2 * snips * wwr + snips * snips * ww + unseen, w),
            "doubly_robust": interval(v / n, vv - v * v / n + unseen, n),
        }


def interval(value: float, squared_deviations: float, count: float) -> Interval:
    reach = Z95 * math.sqrt(max(squared_deviations, 0.0)) / count
    return Interval(value=value, low=value - reach, high=value + reach)
