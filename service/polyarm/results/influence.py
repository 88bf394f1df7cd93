"""How far a feature moves the arms' means, by an analysis of variance. It is no claim."""

import numpy as np
from scipy.special import chdtrc

from polyarm.results.evidence import Evidence
from polyarm.results.sums import FIRST_ARM, ratio

_CLEAR = 0.002
_FEW_REWARDS = 2
"""A cell that is expected to show fewer of the rarer value would make the test too eager."""


def influence(evidence: Evidence, places: list[int]) -> float:
    """The standard deviation of an arm's mean among these segments, or 0 if that may be luck."""
    sizes, totals = (
        t[:, places, FIRST_ARM:].sum(axis=0) for t in (evidence.sizes, evidence.totals)
    )
    low, high = evidence.shape
    usual = float(ratio(totals.sum(), sizes.sum()))
    means = ratio(totals.sum(axis=0), sizes.sum(axis=0))
    noises = np.maximum((means - low) * (high - means), (usual - low) * (high - usual) / 2)
    counts = sizes * ratio(noises, (high - low) ** 2) >= _FEW_REWARDS
    freedom = int((counts.sum(axis=0) - 1).clip(0).sum())
    squares = counts * ratio((totals - sizes * means) ** 2, sizes)
    effects = evidence.background.effects.rewards[FIRST_ARM:]
    if not freedom or chdtrc(freedom, ratio(squares, noises * effects).sum()) > _CLEAR:
        return 0.0
    excess = squares.sum() - (counts.sum(axis=0) - 1).clip(0) @ noises
    return float(np.sqrt(ratio(max(excess, 0.0), (counts * sizes).sum())))
