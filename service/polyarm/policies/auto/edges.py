"""Tests whether the noise has hard edges and, if it has, keeps a membership set.

The set lives in the whitened coordinates u of a ridge fit, θ = origin + axes·u, inside a box a few
standard errors wide. So it is well scaled, and a wrong verdict cannot lead far from least squares.
"""

import numpy as np
from scipy.linalg import solve_triangular

from polyarm.geometry.polytope import Cut, Polytope
from polyarm.geometry.program import Program
from polyarm.numeric import Floats
from polyarm.state import State, Stateful

MAX_WEIGHTS = 40
MAX_RATIO = 2.066
"""Bound over σ. Below √(2πe)/2, a uniform law explains the residuals better than a normal one."""

MIN_DENSITY = 0.4
"""Of residuals at the edge, relative to a uniform law. Soft tails bring it towards 0."""

_DOUBT = 3.0
"""The log odds against hard edges before any reward is seen."""

_OPTIMISM = 0.4
_CROWD = 4
_BOX = 4.0
_ROWS_PER_WEIGHT = 24
_MIN_PER_WEIGHT = 6


class Edges(Stateful):
    """`kept` holds the rewards nearest the edges, so that they outlive the window.

    Its columns are a serial number, the reward, and the features.

    A score goes part of the way from the set's centre to its optimistic point: it is x·points[0]
    plus the set's best value along x·reach. The estimate is x·points[1]. All are scaled by the
    `trust` in hard edges, and least squares makes up the rest.
    """

    saved = (
        "active",
        "ratio",
        "density",
        "trust",
        "bound",
        "origin",
        "axes",
        "set",
        "kept",
        "counted_from",
    )

    def __init__(self) -> None:
        self.ratio = self.density = 0.0
        self._clear()

    def drop(self) -> None:
        if self.active:
            self._clear()

    def _clear(self) -> None:
        self.active = False
        self.trust = self.bound = 0.0
        self.origin: Floats = np.zeros(0)
        self.axes: Floats = np.zeros((0, 0))
        self.set = Polytope(1, _BOX, MAX_WEIGHTS * _ROWS_PER_WEIGHT)
        self.kept: Floats = np.zeros((0, 0))
        self.counted_from = 0

    def restore(self, state: State) -> None:
        super().restore(state)
        self._prepare()

    def learn(self, x: Floats, target: float) -> Cut:
        residual = target - float(x.dot(self.origin))
        owed = self.set.owed
        cut = self.set.intersect(x.dot(self.axes), residual - self.bound, residual + self.bound)
        if cut.cuts or owed:  # upkeep moves the centre too
            self._prepare()
        return cut

    def review(
        self, x: Floats, targets: Floats, serials: Floats, means: Floats, priors: Floats
    ) -> None:
        """Judge the noise afresh from these rewards and the kept ones, under a normal prior."""
        kept, counted_from, (n, d) = self.kept, self.counted_from, x.shape
        self.drop()
        self.ratio = self.density = 0.0
        gram = x.T @ x
        factor = np.linalg.cholesky(gram + np.diag(1.0 / priors + 1e-12 * gram.diagonal()))
        whiten = solve_triangular(factor, np.eye(d), lower=True, check_finite=False).T
        white = x @ whiten
        origin = means + whiten @ (white.T @ (targets - x @ means))
        free = float(np.einsum("ij,ij->", white, white))
        if n < _MIN_PER_WEIGHT * (free + 1):
            return
        sigma = float(np.sqrt(np.sum((targets - x @ origin) ** 2) / (n - free)))
        if sigma <= 1e-9 * np.abs(targets).max():
            return

        table = np.column_stack([serials, targets, x])
        if kept.shape[1] == d + 2:
            table = np.vstack([kept[kept[:, 0] < serials[0]], table])
        else:
            counted_from = int(serials[0])
        axes = np.ascontiguousarray(sigma * whiten)
        white, residuals = table[:, 2:] @ axes, table[:, 1] - table[:, 2:] @ origin
        least, at = _smallest_bound(white / sigma, residuals / sigma)
        # The smallest bound that fits falls short of the true one by about (d + 1)/n.
        count = serials[-1] - counted_from + 1
        self.ratio = least * (1 + (free + 1) / (count - free - 1))
        errors = residuals - white @ at
        order = np.argsort(-np.abs(errors), kind="stable")
        # A hard edge is crowded right up to the bound. The first d + 1 are there by construction.
        crowd = min(_CROWD * int(free + 1), n // 3)
        gap = 1.0 - abs(errors[order[int(free + 1) + crowd]]) / (least * sigma)
        self.density = crowd / (count * max(gap, 1e-12))
        if self.ratio > MAX_RATIO or self.density < MIN_DENSITY:
            return

        self.active, self.origin, self.axes, self.counted_from = True, origin, axes, counted_from
        evidence = count * np.log(MAX_RATIO / self.ratio)  # log odds, uniform against normal
        self.trust = float(1 / (1 + np.exp(max(_DOUBT - evidence, -40))))
        self.bound = sigma * self.ratio
        nearest = np.sort(order[: _ROWS_PER_WEIGHT * d])
        self.kept = table[nearest]
        sides = np.where(errors[nearest] > 0, -1.0, 1.0)
        self.set = Polytope(d, _BOX, self.set.max_rows)
        self.set.load(sides[:, None] * white[nearest], self.bound + sides * residuals[nearest])
        self._prepare()

    def _prepare(self) -> None:
        if self.active:
            # An extreme point may be any on a face, so only their box does not depend on rounding.
            low, high = self.set.enclosure()
            centre = self.axes @ (low + high) / 2
            anchor = self.origin + (1 - _OPTIMISM) * centre
            self.points = self.trust * np.column_stack([anchor, self.origin + centre])
            # The variance over least squares', taking the set to reach three standard errors.
            variance = min(float(np.mean((high - low) ** 2)) / 36, 1.0)
            self.sharpness = 1 - self.trust * (1 - variance)
            self.reach = self.trust * _OPTIMISM * self.axes


def _smallest_bound(x: Floats, residuals: Floats) -> tuple[float, Floats]:
    """min b such that |residual − uᵀx| ≤ b for some u in the box, and that u."""
    unit = float(np.abs(residuals).max())  # b = unit·(last coordinate) stays inside the box
    column = np.full((len(x), 1), -unit)
    rows = np.block([[x, column], [-x, column]])
    program = Program(rows, np.concatenate([residuals, -residuals]), _BOX)
    point = program.maximize(-np.eye(1, rows.shape[1], rows.shape[1] - 1)[0])[1][:-1]
    return float(np.abs(residuals - x @ point).max()), point
