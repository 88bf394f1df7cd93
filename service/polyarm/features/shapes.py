"""Columns that are worked out from others: the curve of a number, and the product of two."""

from typing import Any

import numpy as np

from polyarm.features.tokens import Tokens
from polyarm.features.vocabulary import Vocabulary
from polyarm.numeric import Floats, Ints, compiled
from polyarm.state import Stateful

WAVES = 7
KNOTS = 9
DAMPING = 1 / np.arange(WAVES).clip(2) ** 1.25 * 2**1.25
"""Finer waves are expected to be smaller, as in a smooth curve."""

_REACH = 3.0
"""In standard deviations, of each factor of a product."""

_PLACES = np.linspace(0, 1, KNOTS)


def knots_for(values: Floats) -> Floats:
    """Halfway between even steps in rank and even steps in value, so that neither is wasted."""
    ordered = np.sort(values)
    ends = ordered[[ordered.size // 200, -1 - ordered.size // 200]]
    grid = np.unique(np.concatenate([ordered[:: ordered.size // 64 + 1], ends]).clip(*ends))
    ranks = (ordered.searchsorted(grid) + ordered.searchsorted(grid, "right")) / 2
    places = ranks / ordered.size + (grid - ends[0]) / (ends[1] - ends[0] or 1.0)
    return np.asarray(np.interp(places[0] + _PLACES * (places[-1] - places[0]), places, grid))


def waves(values: Floats, knots: Floats) -> Floats:
    """The columns of a curve. The first is 1, so that rewards from before it had any still fit."""
    table = np.column_stack([values, np.empty((values.size, WAVES))])
    columns = np.arange(WAVES + 1)[None]
    _fill(table, columns, knots[None], np.zeros((0, 3), np.int64), np.zeros((0, 4)), DAMPING)
    return table[:, 1:]


class Shapes(Stateful):
    """`curves` has each number's knots. A product is two tokens, and each one's centre and gain."""

    saved = ("curves", "products")

    def __init__(self) -> None:
        self.curves: dict[str, list[float]] = {}
        self.products: list[list[Any]] = []
        self.tokens: Tokens = {}
        self._plan: tuple[Ints, Floats, Ints, Floats] | None = None

    def index(self, vocabulary: Vocabulary) -> None:
        """Follow a change in the columns. A shape goes with the column that it is made from."""
        known = vocabulary.columns
        self.curves = {name: knots for name, knots in self.curves.items() if name in known}
        self.products = [p for p in self.products if p[0] in known and p[1] in known]
        curves = [[name, *(f"{name}~=%curve{k}" for k in range(WAVES))] for name in self.curves]
        products = [
            [*p[:2], f"{p[0]} & {p[1]}".replace("=", "%3D") + "=%product"] for p in self.products
        ]
        made = [*(token for c in curves for token in c[1:]), *(p[2] for p in products)]
        self.tokens = dict.fromkeys(made, 1.0)
        self.columns = [known[token] for token in made if token in known]

        def places(groups: list[list[str]], width: int) -> Ints:
            found = [[known.get(token, 0) for token in group] for group in groups]
            return np.array(found, np.int64).reshape(-1, width)

        knots = np.array(list(self.curves.values()), np.float64).reshape(-1, KNOTS)
        scales = np.array([p[2:] for p in self.products], np.float64).reshape(-1, 4)
        self._plan = (
            (places(curves, WAVES + 1), knots, places(products, 3), scales) if made else None
        )

    def fill(self, raw: Floats) -> None:
        if self._plan:
            _fill(raw, *self._plan, DAMPING)


@compiled
def _fill(
    raw: Floats, curves: Ints, knots: Floats, products: Ints, scales: Floats, damping: Floats
) -> None:
    """Column 0 stands for one that has no place yet. A category has its gain below 0."""
    for t in range(len(raw)):
        row = raw[t]
        for c in range(len(curves)):
            value, k = row[curves[c, 0]], 1
            while k < KNOTS - 1 and value > knots[c, k]:
                k += 1
            step = (value - knots[c, k - 1]) / max(knots[c, k] - knots[c, k - 1], 1e-300)
            turn = np.cos(np.pi * (k - 1 + min(max(step, 0.0), 1.0)) / (KNOTS - 1))
            wave, before = 1.0, turn
            for j in range(WAVES):
                if curves[c, j + 1]:
                    row[curves[c, j + 1]] = 0.0 if np.isnan(value) else wave * damping[j]
                wave, before = 2 * turn * wave - before, wave
        for p in range(len(products)):
            product = 1.0
            for j in range(2):
                value, centre, gain = row[products[p, j]], scales[p, 2 * j], scales[p, 2 * j + 1]
                if np.isnan(value):
                    value = 0.0 if gain < 0 else centre
                product *= min(max((value - centre) * abs(gain), -_REACH), _REACH)
            if products[p, 2]:
                row[products[p, 2]] = product
