"""Looks in the linear model's errors for a curve or a product that it should have columns for.

Once it has them, they are weights like any other: shrunk by their evidence, and safe from seasons
and late rewards. So this works on rare clicks too.
"""

import math
from typing import NamedTuple

import numpy as np

from polyarm.features.scaler import Scaler
from polyarm.features.shapes import WAVES, Shapes, knots_for, waves
from polyarm.features.standard import Rows, StandardFeatures
from polyarm.features.tokens import is_number, name_of
from polyarm.features.vocabulary import Vocabulary
from polyarm.numeric import Floats, Ints
from polyarm.policies.auto.window import Window
from polyarm.state import Stateful

_IN_CONTEXT, _IN_ARMS = 4.0, 1.5
"""The log Bayes factor for a curve, beyond the log of the number of candidates. A line through an
arm's feature picks its extremes, and so hides the middle: less evidence must do there."""

_SIZES = np.array([0.004, 0.03, 0.25])
"""The variances that a curve's first wave may have, over the noise's."""

_SURE = 12.0
"""A product's squared score must pass what luck gives the best of its candidates by this."""

_MOST_CURVES, _MOST_PRODUCTS, _AT_ONCE = 8, 16, 2
_MOST_FLOATS = 400_000
"""That a forecast reads. Beyond it, the context gets its first curve and no more."""

_MOST_NUMBERS, _MOST_GROUPS, _FEWEST_ROWS, _FEWEST_VALUES = 48, 8, 24, 4


class Sample(NamedTuple):
    """Rewards of the window. `groups` are the arms whose shapes may differ. `weights` are 1/σ²."""

    raw: Floats
    errors: Floats
    weights: Floats
    groups: Ints

    def by_group(self) -> list[tuple[int, Ints]]:
        """The largest groups, each with its rows."""
        groups, sizes = np.unique(self.groups, return_counts=True)
        large = groups[[k for k in np.argsort(-sizes, kind="stable") if sizes[k] >= _FEWEST_ROWS]]
        return [(g, np.flatnonzero(self.groups == g)) for g in large[:_MOST_GROUPS].tolist()]


class Bases(Stateful):
    """One for each side. After one `has_found` a shape, the window is to be learned with it."""

    saved = ("context", "arm", "learned", "has_found")

    def __init__(self, features: StandardFeatures) -> None:
        self._features = features
        self.context, self.arm = ForwardSelection(_IN_CONTEXT), ForwardSelection(_IN_ARMS)
        self.learned, self.has_found = 0, False

    def review(self, window: Window, raw: Rows, errors: Floats, noise: float, learned: int) -> None:
        features, weights = self._features, window.weights * window.counts / noise
        fresh = 0 if window.whole else min(max(learned - self.learned, 1), window.size)
        self.learned, layout = learned, features.layout
        if features.dimension or window.size < _FEWEST_ROWS:
            return
        # Each column of the context costs every arm a row and a column of its covariance.
        pairs, width, arms = features.shape
        room = int((_MOST_FLOATS / max(arms, 1) / (1 + pairs / width)) ** 0.5) - width
        sample, side = Sample(raw.context, errors, weights, raw.slots), features.context_shapes
        self.has_found |= self.context.search(
            sample,
            fresh,
            side,
            layout.context,
            features.context_scaler,
            max(room, WAVES * (not side.curves)),
        )
        sample, side = Sample(raw.arms, errors, weights, 0 * raw.slots), features.arm_shapes
        room = layout.arm.capacity - len(layout.arm.tokens)
        self.has_found |= self.arm.search(
            sample, fresh, side, layout.arm, features.arm_scaler, room
        )


class ForwardSelection(Stateful):
    """For the context, or for the arms' features.

    `sums` has the evidence for each number's curve, by group, from the rewards before the window.
    """

    saved = ("sums", "turn")

    def __init__(self, convincing: float) -> None:
        self._convincing = convincing
        self.sums: dict[str, dict[str, Floats]] = {}
        self.turn = 0

    def search(
        self,
        sample: Sample,
        fresh: int,
        shapes: Shapes,
        vocabulary: Vocabulary,
        scaler: Scaler,
        room: int,
    ) -> bool:
        """Add what it finds to `shapes`. It has not seen the last `fresh` rows; with 0, any."""
        room = min(room, vocabulary.capacity - len(vocabulary.tokens))
        plain = [
            t for t in vocabulary.tokens if "=%" not in t and scaler.gain[vocabulary.columns[t]]
        ]
        if not fresh:
            self.sums = {}
        curves: dict[str, list[float]] = {}
        if len(shapes.curves) < _MOST_CURVES and room >= WAVES:
            numbers = [t for t in plain if is_number(t) and t not in shapes.curves]
            recent = Sample._make(part[-fresh:] for part in sample)
            found = self._curves(recent, {t: vocabulary.columns[t] for t in numbers})
            curves = dict(found[: min(room // WAVES, _AT_ONCE)])
        shapes.curves |= curves
        before = len(shapes.products)
        if not curves and before < _MOST_PRODUCTS and room > 0 and len(plain) > 1:
            columns = [vocabulary.columns[token] for token in plain]
            shapes.products += _products(sample._replace(raw=sample.raw[:, columns]), plain, shapes)
        shapes.index(vocabulary)
        return bool(curves) or len(shapes.products) > before

    def _curves(self, sample: Sample, columns: dict[str, int]) -> list[tuple[str, list[float]]]:
        self.sums = {name: sums for name, sums in self.sums.items() if name in columns}
        names, groups, found = list(columns), sample.by_group(), []
        self.turn = (self.turn + _MOST_NUMBERS) % max(len(names), 1)
        for name in (names[self.turn :] + names[: self.turn])[:_MOST_NUMBERS]:
            values = sample.raw[:, columns[name]]
            present = values[~np.isnan(values)]
            if not groups or np.unique(present[-256:]).size < _FEWEST_VALUES:
                continue
            knots, sums = knots_for(present), self.sums.setdefault(name, {})
            basis = waves(values, knots)
            line = np.nan_to_num((values - present.mean()) / (present.std() or 1.0))
            table = np.column_stack([line, basis, sample.errors]) * np.sqrt(sample.weights)[:, None]
            for group, rows in groups:
                sums[str(group)] = sums.get(str(group), 0.0) + _beyond_a_line(table[rows])
            for oldest in list(sums)[: -2 * _MOST_GROUPS]:
                del sums[oldest]
            found.append((_evidence(np.array(list(sums.values()))), name, knots.tolist()))
        enough = self._convincing + math.log(max(len(found), 1))
        return [(name, knots) for odds, name, knots in sorted(found, reverse=True) if odds > enough]


def _beyond_a_line(table: Floats) -> Floats:
    """Σ wave × wave and Σ wave × error, less what the first two columns explain."""
    gram = table.T @ table
    line = gram[:2, :2] + 1e-9 * gram[1, 1] * np.eye(2) + 1e-300 * np.eye(2)
    rest = gram[2:, 2:] - gram[2:, :2] @ np.linalg.solve(line, gram[:2, 2:])
    return np.asarray(rest[:-1] / max(rest[-1, -1] / (len(table) - 2), 1.0))


def _evidence(sums: Floats) -> float:
    """Each group has a curve of its own or, as likely, none."""
    strengths, axes = np.linalg.eigh(sums[:, :, :-1])
    scores, sizes = (sums[:, None, :, -1] @ axes)[:, 0], _SIZES[:, None, None]
    spread = 1 + strengths.clip(0) * sizes
    odds = (scores**2 * sizes / spread - np.log(spread)).sum(axis=2) / 2
    by_size = (np.logaddexp(odds, 0) - math.log(2)).sum(axis=1)
    return float(np.logaddexp.reduce(by_size) - math.log(_SIZES.size))


def _products(sample: Sample, tokens: list[str], shapes: Shapes) -> list[list[str | float]]:
    numeric = np.array([is_number(token) for token in tokens])
    raw = np.where(np.isnan(sample.raw) & ~numeric, 0.0, sample.raw)
    centres = np.nansum(raw, axis=0) / (~np.isnan(raw)).sum(axis=0).clip(1)
    centred = np.nan_to_num(raw - centres)
    gains = np.where(numeric, 1 / centred.std(axis=0).clip(1e-100), 1.0)
    centred, best = (centred * gains).clip(-3, 3), np.zeros((len(tokens), len(tokens)))
    groups = sample.by_group()
    for _, rows in groups:
        x, weights = centred[rows] - centred[rows].mean(axis=0), sample.weights[rows]
        errors = (sample.errors[rows] - np.average(sample.errors[rows], weights=weights)) * weights
        # A few rare rewards can make a large score, and so can none where some were due.
        seen, due = ((x * x * w[:, None]).T @ (x * x) for w in (errors**2, weights))
        scores = (x * errors[:, None]).T @ x
        best = np.maximum(best, scores**2 / np.maximum(seen, due).clip(1e-300))
    families = np.unique([name_of(token) for token in tokens], return_inverse=True)[1]
    best = np.triu(best * (families[:, None] != families))
    enough = _SURE + 2 * math.log(max(int(np.count_nonzero(best)) * len(groups), 1))
    known = {(product[0], product[1]) for product in shapes.products}
    found: list[list[str | float]] = []
    for place in np.argsort(-best, axis=None, kind="stable")[: np.count_nonzero(best > enough)]:
        i, j = divmod(int(place), len(tokens))
        if not {(tokens[i], tokens[j]), (tokens[j], tokens[i])} & known:
            scales = [(centres[k], gains[k] if numeric[k] else -2.0) for k in (i, j)]
            found.append([tokens[i], tokens[j], *map(float, (*scales[0], *scales[1]))])
            break
    return found
