"""The membership set: every θ in a box that agrees with the slabs seen so far."""

from typing import NamedTuple

import numpy as np

from polyarm.geometry import simplex
from polyarm.geometry.program import Program
from polyarm.numeric import Bools, Floats, Ints
from polyarm.state import State, Stateful

_TOLERANCE = 1e-10
_UPKEEP_FLOPS = 4e5
"""Work spent on pruning after a cut. Small sets are pruned fully, large ones a little at a time."""


class Cut(NamedTuple):
    """What a slab did. `width` is about the set's extent along its normal beforehand."""

    cuts: int
    contradiction: bool
    width: float


class Polytope(Stateful):
    """aθ ≤ b inside [-bound, bound]^d, never empty, with redundant rows pruned.

    It also remembers the 2d points that are extreme along each axis. They may lag behind the
    cuts, but the box they span always encloses the set, which lets most arms and most slabs be
    dismissed with no linear program.
    """

    saved = ("a", "b", "ids", "depths", "extremes", "stale", "next_id", "cursor", "owed", "exact")

    def __init__(self, dimension: int, bound: float, max_rows: int) -> None:
        self.bound = float(bound)
        self.max_rows = max_rows
        self.a: Floats = np.empty((0, dimension))
        self.b: Floats = np.empty(0)
        self.ids: Ints = np.empty(0, np.int64)
        self.depths: Floats = np.empty(0)  # how far the set would reach past a row without it
        self.extremes: Floats = self.bound * np.vstack([np.eye(dimension), -np.eye(dimension)])
        self.stale: Ints = np.zeros(2 * dimension, np.int64)  # cuts since a point left the set
        self.next_id = 0
        self.cursor = 0
        self.owed = 0  # rows still to be tested for redundancy
        self.exact = True
        self._prepare()

    def restore(self, state: State) -> None:
        super().restore(state)
        self._prepare()

    @property
    def dimension(self) -> int:
        return int(self.a.shape[1])

    def enclosure(self) -> tuple[Floats, Floats]:
        """The low and high corners of a box that holds the set."""
        d = self.dimension
        return self.extremes[d:].diagonal(), self.extremes[:d].diagonal()

    def centre(self) -> Floats:
        """A point near the middle of the set."""
        return np.asarray(self.extremes.sum(axis=0) / len(self.extremes))

    def best_scores(
        self, arms: Floats, top: int = 1, include: int = -1, limits: Floats | None = None
    ) -> Floats:
        """max θᵀx for the `top` best arms, their ties and arm `include`; -inf for the rest.

        `limits` has three rows: an offset to add to each score, then its floor and its ceiling.
        """
        if limits is None:
            limits = no_limits(len(arms))
        scores, program = np.empty(len(arms)), self._program
        if not simplex.best_scores(
            program.a, program.b, self._frame, arms, limits, top, include, scores
        ):
            for i in np.flatnonzero(np.isnan(scores)):
                offset, floor, ceiling = limits[:, i]
                scores[i] = min(max(program.maximize(arms[i])[0] + offset, floor), ceiling)
        return scores

    def intersect(self, x: Floats, low: float, high: float) -> Cut:
        """Keep the θ with low ≤ θᵀx ≤ high, unless that would leave none."""
        program = self._program
        bottom, top, width, size = simplex.extent(
            program.a, program.b, self._frame, self.extremes, x, low, high
        )
        if low <= bottom and top <= high:
            cut = Cut(0, False, width)
        else:
            # An end inside the slab is only a bound. That will do if some known point of the
            # set is well inside the slab too, for then the cut cannot come near the far side.
            known = self.extremes[self.stale == 0] @ x
            inset = 0.01 * (high - low) + 1e-6 * size
            if np.isnan(bottom + top) or not ((known > low + inset) & (known < high - inset)).any():
                bottom, size = self._exact_end(-x, -bottom, -low, size)
                top, size = self._exact_end(x, top, high, size)
                bottom = -bottom
            cut = Cut(*self._cut(x, low, high, bottom, top, size), width)
        if self.owed:
            self._keep_up(cut.cuts)
        return cut

    def load(self, a: Floats, b: Floats) -> None:
        """Replace the rows by many at once. The caller knows that they leave a point."""
        self.a, self.b = a, b
        self._renumber()
        self.depths = np.ones(b.size)
        self.stale[:] = 1
        self._prepare()
        self._refresh_extremes(self.stale.size)
        self._prepare()
        self._keep(a @ self._middle + np.abs(a) @ self._half >= b)
        self.owed = self.b.size

    def remap(self, source: Ints) -> None:
        """Change coordinates: new axis j is old axis source[j], or free in the box where -1.

        A row that used a dropped axis is loosened by all that axis could contribute.
        """
        old, d = self.dimension, source.size
        dropped = np.setdiff1d(np.arange(old), source)
        loosening = self.bound * np.abs(self.a[:, dropped]).sum(axis=1)
        centre = np.append(self.centre(), 0.0)[source]
        fresh = centre + self.bound * np.vstack([np.eye(d), -np.eye(d)])
        if loosening.any():
            self.exact = False
            self.extremes, self.stale = fresh - centre, np.ones(2 * d, np.int64)
        else:
            rows = np.concatenate([source, np.where(source < 0, -1, source + old)])
            kept = np.pad(self.extremes, ((0, 1), (0, 1)))[np.ix_(rows, source)]
            self.extremes = np.where(rows[:, None] < 0, fresh, kept)
            self.stale = np.append(self.stale, 0)[rows]
        self.a = np.ascontiguousarray(np.pad(self.a, ((0, 0), (0, 1)))[:, source])
        self.b = self.b + loosening
        self._renumber()
        self._keep(np.count_nonzero(self.a, axis=1) > 0)

    def _exact_end(self, x: Floats, end: float, limit: float, size: float) -> tuple[float, float]:
        """max θᵀx, and `size` raised to Σ|xθ| there. An `end` past the limit is that already."""
        if end > limit:
            return end, size
        end, point = self._program.maximize(x, near=simplex.toward(self.extremes, x))
        return end, max(size, float(np.abs(x) @ np.abs(point)))

    def _cut(
        self, x: Floats, low: float, high: float, bottom: float, top: float, size: float
    ) -> tuple[int, bool]:
        tolerance = _TOLERANCE * min(size, 1e3 * max(abs(low), abs(high))) + 1e-14 * size
        if bottom > high + tolerance or top < low - tolerance:
            return 0, True

        # Rounding must not empty the set: a slab is never thinner than the margin, nor does it
        # come closer than that to the set's far side.
        margin, halfway = 0.1 * tolerance, 0.5 * (low + high)
        high = max(high, halfway + margin, bottom + margin)
        low = min(low, halfway - margin, top - margin)
        sides = [(x, high, top - high), (-x, -low, low - bottom)]
        cuts = [side for side in sides if side[2] > tolerance]
        for normal, limit, depth in cuts:
            self._append(normal, limit, depth / max(top - bottom, depth))
        if cuts:
            self.owed = min(self.owed + max(self._budget(), 3 * len(cuts)), self.b.size)
            self._prepare()
        return len(cuts), False

    def _append(self, normal: Floats, limit: float, depth: float) -> None:
        self.a = np.vstack([self.a, normal])
        self.b = np.append(self.b, limit)
        self.ids = np.append(self.ids, self.next_id)
        self.depths = np.append(self.depths, depth)
        self.next_id += 1
        self.stale += (self.stale > 0) | (self.extremes @ normal > limit)

    def _renumber(self) -> None:
        """A row never changes under its id, so that the store can write only what is new."""
        self.ids = self.next_id + np.arange(self.b.size)
        self.next_id += self.b.size

    def _budget(self) -> int:
        """How many linear programs of this size fit in the upkeep of one reward."""
        return int(_UPKEEP_FLOPS / (self.dimension**2 * max(self.b.size, 1)))

    def _keep_up(self, cuts: int) -> None:
        budget = self._budget()
        self._refresh_extremes(max(budget, min(cuts, 1)))
        checks = min(self.owed, max(budget, 1 if cuts else 2))
        self.owed -= checks
        keep = self._prune(checks)
        surplus = int(keep.sum()) - self.max_rows
        if surplus > 0:
            keep[np.argsort(np.where(keep, self.depths, np.inf), kind="stable")[:surplus]] = False
            self.exact = False
        self._keep(keep)

    def _refresh_extremes(self, count: int) -> None:
        d = self.dimension
        for k in np.argsort(-self.stale, kind="stable")[: min(count, np.count_nonzero(self.stale))]:
            axis = np.zeros(d)
            axis[k % d] = 1.0 if k < d else -1.0
            self.extremes[k] = self._program.maximize(axis, near=self.extremes[k])[1]
            self.stale[k] = 0

    def _prune(self, count: int) -> Bools:
        """Test the next `count` rows, in rotation, against all the others. Return which stay."""
        keep = np.ones(self.b.size, np.bool_)
        start = int(np.searchsorted(self.ids, self.cursor))
        for step in range(min(count, keep.size)):
            i = (start + step) % keep.size
            near = simplex.toward(self.extremes, self.a[i])
            reach = self._program.maximize(self.a[i], self.b[i], i, near)[0]
            if reach <= self.b[i]:
                keep[i] = False
                self._program.b[i] = np.inf  # so that two copies of a row do not excuse each other
            else:
                extent = float(np.abs(self.a[i]) @ self._half)
                self.depths[i] = (reach - self.b[i]) / (reach - self.b[i] + extent)
            self.cursor = int(self.ids[i]) + 1
        return keep

    def _keep(self, keep: Bools) -> None:
        self.a, self.b = self.a[keep], self.b[keep]
        self.ids, self.depths = self.ids[keep], self.depths[keep]
        self._prepare()

    def _prepare(self) -> None:
        self._program = Program(self.a, self.b, self.bound)
        low, high = self.enclosure()
        self._middle, self._half = 0.5 * (low + high), 0.5 * np.abs(high - low)
        self._frame = np.array([self._program.scale, self._program.box, low, high])


def no_limits(arms: int) -> Floats:
    """Limits for `Polytope.best_scores` that change nothing."""
    return _NO_LIMITS.repeat(arms, axis=1)


_NO_LIMITS = np.array([[0.0], [-np.inf], [np.inf]])
