"""Logs whose chances and true rates a test sets, and their results with no server."""

import numpy as np

from polyarm.results.evidence import Background, Waiting
from polyarm.results.ledger import Ledger
from polyarm.results.report import Report
from polyarm.results.sums import Seen

SECOND = 10**6


def log(count, world, seed=0, **marks):
    """`world` gives a context, each arm's chance of being chosen, and each one's rate."""
    rng = np.random.default_rng(seed)
    for time in range(1, count + 1):
        context, chances, rates = world(rng, time / count)
        arms = tuple("abc"[: len(rates)])
        arm = int(np.cumsum(chances).searchsorted(rng.random()))
        paid = float(rng.random() < rates[arm])
        stated = None if marks.get("is_foreign") else list(chances)
        yield Seen(
            time * SECOND, arms[arm], arms, context, chances[arm], paid, None, stated, **marks
        )


def looks(rows, every, default=None, goal="earn"):
    """The results after each so many rows, and after the last."""
    ledger, rows = Ledger(), list(rows)
    for start in range(0, len(rows), every):
        for row in rows[start : start + every]:
            ledger.note(row)
        ledger.flush()
        waiting = Waiting(default, 10**6 * SECOND, int(ledger.spans.max()) + 1)
        yield Report(ledger, Background.of(ledger, waiting), goal=goal).results(None)


def report(rows, default=None):
    return next(looks(rows, 10**9, default))
