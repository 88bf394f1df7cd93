"""How much more traffic it would take to name a winner, or to show that it hardly matters."""

import numpy as np

from polyarm.results.means import Figure
from polyarm.wire.results import Outlook

CLOSE = 0.05
"""Of the leader's mean."""

_GROWTHS = 1.05 ** np.arange(400)[:, None]


def outlook(leads: Figure, mean: float, decisions: float, sharpest: float) -> Outlook:
    """`leads` are the leader's over the arms that it has not beaten, after so many `decisions`.

    They are taken to stay as they are, while their variances fall with the traffic.
    """
    value, down, up, noise = leads
    later = Figure(value, down / _GROWTHS, up / _GROWTHS, noise)
    is_close = np.abs(later.interval).max(axis=0) <= CLOSE * abs(mean)
    if is_close[0].all():
        return Outlook(decisions=None, too_close=True)
    is_settled = (is_close | later.is_clearly_positive(sharpest)).all(axis=1)
    growth = _GROWTHS.item(max(int(is_settled.argmax()), 1) if is_settled.any() else -1)
    return Outlook(decisions=round(float(f"{decisions * (growth - 1):.2g}")), too_close=False)
