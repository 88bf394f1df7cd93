"""Notices that the latest rewards no longer fit the model."""

import numpy as np

from polyarm.numeric import Bools, Floats, compiled
from polyarm.policies.auto.window import SIZE, Window

_THRESHOLD = 5.0
_SHORTEST = 16
_BASELINE = 32


def since_change(window: Window, residuals: Floats) -> Bools | None:
    """Which of the window's rewards came after a change in the world; None if there was none."""
    defaulted = window.defaulted
    if not defaulted.any():
        length = _changed_tail(residuals, not window.whole)
        return np.arange(window.size) >= window.size - length if length else None

    # Default rewards come later than real ones, and in bursts. Only a stretch of decisions whose
    # rewards are all in the window can be compared, and only in the order they were made.
    times = window.times
    complete = (times <= times[defaulted].max()) & (times >= times[defaulted.argmin()])
    order = np.flatnonzero(complete)[np.argsort(times[complete], kind="stable")]
    length = _changed_tail(residuals[order], False)
    return times >= times[order[-length]] if length else None


@compiled
def _changed_tail(residuals: Floats, has_past: bool) -> int:
    """How many residuals at the end differ from the earlier ones in mean, or are larger.

    A model with a past beyond the window is also wrong when the whole window leans one way.
    """
    length = _shifted(residuals, True)
    if length == 0:
        # Noise often differs a little from arm to arm, so only a large rise in it counts.
        sizes = np.abs(residuals)
        length = _shifted(sizes, False)
        if length and sizes[-length:].mean() < max(1.5, 2 * sizes[:-length].mean()):
            length = 0
    if length == 0 and has_past and residuals.size >= SIZE:
        total, squares = residuals.sum(), (residuals * residuals).sum()
        spread = max(squares, 0.25 * residuals.size)
        if total * total > (_THRESHOLD + 1) ** 2 * spread * max(_dispersion(residuals), 1.0):
            return residuals.size // 2
    return length


@compiled
def _dispersion(values: Floats) -> float:
    """How much more neighbouring blocks differ than they would if the values were independent."""
    blocks = values.size // _BASELINE
    if blocks < 4:
        return 1.0
    steps = last = 0.0
    for k in range(blocks):
        total = values[k * _BASELINE : (k + 1) * _BASELINE].sum()
        steps += (total - last) ** 2 * (k > 0)
        last = total
    return float(steps / (2 * (blocks - 1) * _BASELINE * values.var() + 1e-300))


@compiled
def _shifted(values: Floats, either_way: bool) -> int:
    n = values.size
    total, squares = values.sum(), (values * values).sum()
    tail = tail_squares = best = strongest = 0.0
    found = 0
    for length in range(1, n - _BASELINE + 1):
        tail += values[n - length]
        tail_squares += values[n - length] ** 2
        if length % (1 + length // 32):
            continue
        rest = n - length
        before = (total - tail) / rest
        gap = tail / length - before
        if gap <= 0 and not either_way:
            continue
        evidence = gap * gap * length * rest / n
        if evidence > best:
            best, found = evidence, length
        if length >= _SHORTEST:
            # Part of the gap counts as spread, so that a short run of rare events cannot look
            # like many standard deviations.
            old = (squares - tail_squares) / rest - before * before
            new = tail_squares / length - (tail / length) ** 2 + 0.3 * gap * gap
            strongest = max(strongest, evidence / max(old, new, 1e-4))
    if strongest <= _THRESHOLD**2:
        return 0
    return found if strongest > _THRESHOLD**2 * _dispersion(values[: n - found]) else 0
