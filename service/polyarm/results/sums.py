"""What is summed over the decisions in one cell of the ledger."""

from typing import Any, NamedTuple

import numpy as np

from polyarm.numeric import Floats

_LEAST_PROBABILITY = 1e-3
"""A rarer choice is weighed as this one. The weights then fall short, which shows."""

_NEARLY_CERTAIN = 0.99

N, W, WW, P, PP, R, WR, WWR, PR, RR, WWRR, RRR, COUNT, TOTAL = range(14)
"""Evidence. With p the probability, w = 1/p and r the reward: the count, Σw, Σw², Σp, Σp², Σr and
so on, over the decisions that have a probability. The last two are the count and Σr of them all."""

EVIDENCE = TOTAL + 1
MADE = slice(EVIDENCE, EVIDENCE + R)
"""The first five again, but over all such decisions, and not only those that have their reward."""

CHOSEN, IMPORTED, BY_CHANCE, OPAQUE, OFFERED, FAIR = range(MADE.stop, MADE.stop + 6)
"""FAIR is how often a uniform split would have chosen the arm."""

SIZE = FAIR + 1


class Seen(NamedTuple):
    """A row of the log. `reward` is the mean of `stands_for` decisions, with the variance `spread`.

    `offered` is None if only the chosen arm is known. A row `is_foreign` if another system chose.
    `delay` is how long a reward that was reported live took to come.
    """

    time: int
    arm: str
    offered: tuple[str, ...] | None
    context: Any
    arm_features: Any
    probability: float | None
    reward: float | None = None
    delay: int | None = None
    holdout: bool = False
    imported: bool = False
    is_foreign: bool = False
    stands_for: int = 1
    spread: float = 0.0


def terms(rows: list[Seen], centre: float, opaque: list[bool], are_new: bool) -> Floats:
    """What each row adds. Unless they `are_new`, their decisions were counted before."""
    facts = [(r.probability or 0.0, r.reward, r.stands_for, r.spread, r.imported) for r in rows]
    p, reward, count, spread, imported = np.array(facts, np.float64).T
    known, paid = p > 0, ~np.isnan(reward)
    w, r = known / p.clip(_LEAST_PROBABILITY), np.where(paid, reward - centre, 0.0)
    square, table = r * r + spread, np.zeros((len(rows), SIZE))
    # A mean with a spread is taken for a rate, whose third moment is known.
    cube = r**3 + spread * (3 * r + 1 - 2 * (r + centre).clip(0, 1))
    weights = np.column_stack([known, w, w * w, p, p * p])
    products = weights[:, :PP] * r[:, None], weights[:, [N, WW]] * square[:, None]
    table[:, :EVIDENCE] = np.column_stack([weights, *products, known * cube, paid, r])
    table[~paid] = 0.0
    if are_new:
        table[:, MADE], table[:, CHOSEN], table[:, IMPORTED] = weights, 1.0, imported
        table[:, BY_CHANCE], table[:, OPAQUE] = known & (p <= _NEARLY_CERTAIN), known & opaque
    return np.asarray(table * count[:, None])


def shared_among(table: Floats, arms: Floats) -> Floats:
    """The terms with the weights of a uniform split, each row's over that many arms."""
    result = table.copy()
    result[:, [W, WR, MADE.start + W]] /= arms[:, None]
    result[:, [WW, WWR, WWRR, MADE.start + WW]] /= arms[:, None] ** 2
    return result


def with_defaults(cells: Floats, heard: Floats, default: float) -> Floats:
    """The evidence, with a share `heard` of the decisions counted, as the default if unrewarded."""
    result = cells[..., :EVIDENCE].copy()
    weights = np.maximum(cells[..., MADE], cells[..., :R]) * heard[..., None]
    silent = weights - cells[..., :R]
    result[..., :R] = weights
    result[..., R:RR] += silent[..., :PP] * default
    result[..., [RR, WWRR]] += silent[..., [N, WW]] * default**2
    result[..., RRR] += silent[..., N] * default**3
    result[..., COUNT] = np.maximum(cells[..., CHOSEN], cells[..., COUNT]) * heard
    result[..., TOTAL] += (result[..., COUNT] - cells[..., COUNT]) * default
    return result


def ratio(top: Any, bottom: Any) -> Floats:
    """0 where there is nothing to divide by."""
    return np.asarray(top * (bottom > 1e-300) / np.maximum(bottom, 1e-300))
