"""Reads the ledger of release 0.2.0, for a log that retention has trimmed.

It has each arm's sums at weights of 1/probability, but nothing of pairs, units or real spreads. So
its decisions are marked OLD: they give means, and support no claim.
"""

import numpy as np

from polyarm.results import sums as s
from polyarm.state import State

_N, _W, _WW, _R, _WR, _WWR, _RR, _WWRR, _RRR, _COUNT, _TOTAL = 0, 1, 2, 5, 6, 7, 9, 10, 11, 12, 13
_MADE_N, _MADE_W, _MADE_WW, _CHOSEN, _IMPORTED, _BY_CHANCE, _OFFERED = 14, 15, 16, 19, 20, 21, 23
_PLACES = {
    s.W: _MADE_W,
    s.WW: _MADE_WW,
    s.PAID_W: _W,
    s.PAID_WW: _WW,
    s.WR: _WR,
    s.WWR: _WWR,
    s.WWRR: _WWRR,
    s.CHOSEN: _CHOSEN,
    s.PAID: _COUNT,
    s.R: _TOTAL,
    s.RR: _RR,
    s.RRR: _RRR,
    s.IMPORTED: _IMPORTED,
    s.KNOWN: _MADE_N,
}
_UNWEIGHTED = _MADE_N, _MADE_N, _N, _N, _R, _R, _RR


def is_old(state: State) -> bool:
    return "pairs" not in state


def converted(state: State, groups: int) -> State:
    old, arms = state["cells"], state["arms"]
    everyone, held, columns = old[:, :, 0], old[:, :, 1], s.FIRST_ARM + len(arms)
    cells = np.zeros((*old.shape[:2], columns, s.COLUMN_SIZE))
    for place, source in _PLACES.items():
        cells[:, :, s.ALL, place] = everyone[..., source]
        cells[:, :, s.FIRST_ARM :, place] = old[:, :, 2:, source]
        cells[:, :, s.FREE_UNSTATED, place] = (everyone - held)[..., source]
        cells[:, :, s.HELD_UNSTATED, place] = held[..., source]
    cells[:, :, s.FREE_UNSTATED, : s.WEIGHTED] = (everyone - held)[..., _UNWEIGHTED]
    cells[:, :, s.HELD_UNSTATED, : s.WEIGHTED] = held[..., _UNWEIGHTED]
    cells[:, :, s.ALL, s.IN_HOLDOUT] = held[..., _CHOSEN]
    known = s.ratio(everyone[..., _MADE_N], everyone[..., _CHOSEN])[..., None]
    cells[:, :, s.FIRST_ARM :, [s.OFFERED, s.CONTESTED]] = (known * old[:, :, 2:, _OFFERED])[
        ..., None
    ]
    facts = np.zeros((*old.shape[:2], s.FACTS_SIZE))
    facts[..., s.BY_CHANCE], facts[..., s.OLD] = everyone[..., _BY_CHANCE], everyone[..., _CHOSEN]
    facts[..., s.ROWS] = facts[..., s.OLD]
    labels = [[name, value, 0] for name, value, _ in state["segments"]["labels"]]
    return state | {
        "cells": cells,
        "facts": facts,
        "pairs": np.zeros((*old.shape[:2], 0, 0, s.PAIR_SIZE)),
        "last_chances": np.zeros((old.shape[1], 0)),
        "groups": np.zeros((groups, columns, 3)),
        "arm_delays": np.zeros((columns, state["delays"].shape[1])),
        "arms": dict.fromkeys(arms, 0),
        "segments": state["segments"] | {"labels": labels},
    }
