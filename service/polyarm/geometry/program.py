"""Linear programs over fixed rows: scaling, the compiled solver, and HiGHS behind it."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy.optimize import linprog

from polyarm.geometry import simplex
from polyarm.numeric import Floats


class Program:
    """The feasible region aθ ≤ b, |θ| ≤ bound, scaled once and then solved for many costs."""

    on_fallback: ClassVar[Callable[[], None]] = lambda: None
    """Called each time the compiled solver's answer fails its check and HiGHS is asked instead."""

    def __init__(self, a: Floats, b: Floats, bound: float) -> None:
        # Powers of two rescale the columns without rounding anything.
        peak = np.abs(a).max(axis=0, initial=0.0)
        peak[peak == 0] = peak.max(initial=0.0) or 1.0
        self.scale: Floats = np.ldexp(1.0, np.frexp(np.maximum(peak, 1e-100))[1])
        scaled = a / self.scale
        lengths = np.maximum(np.sqrt(np.einsum("ij,ij->i", scaled, scaled)), 1e-100)
        self.a: Floats = np.ascontiguousarray(scaled / lengths[:, None])
        self.b: Floats = b / lengths
        self.box: Floats = bound * self.scale

    def maximize(
        self, x: Floats, cutoff: float = -np.inf, skip: int = -1, near: Floats | None = None
    ) -> tuple[float, Floats]:
        """Return max xᵀθ and where it is reached, leaving out row `skip`.

        A value under `cutoff` may be only an upper bound, and then the point means nothing.
        A point `near` the answer makes a large program quicker.
        """
        cost, v = x / self.scale, np.empty(x.size)
        start = v[:0] if near is None else near * self.scale
        status, value = simplex.maximize(self.a, self.b, self.box, cost, cutoff, skip, start, v)
        if status == simplex.FAILED and near is not None:
            return self.maximize(x, cutoff, skip)
        if status == simplex.FAILED:
            value, v = self._fall_back(cost, skip)
        return value, v / self.scale

    def _fall_back(self, cost: Floats, skip: int) -> tuple[float, Floats]:
        Program.on_fallback()
        keep = (np.arange(self.b.size) != skip) & np.isfinite(self.b)
        # HiGHS's tolerances are absolute, so the right-hand sides are brought near 1.
        unit = float(np.abs(self.b[keep]).max(initial=0.0)) or float(self.box.max())
        for slack in (0.0, 1e-9, 1e-6):
            result = linprog(
                -cost / (np.abs(cost).max() or 1.0),
                A_ub=self.a[keep],
                b_ub=self.b[keep] / unit + slack,
                bounds=np.column_stack([-self.box, self.box]) / unit,
                options={
                    "primal_feasibility_tolerance": 1e-10,
                    "dual_feasibility_tolerance": 1e-10,
                },
            )
            if result.status == 0:
                v = np.asarray(result.x) * unit
                return float(cost @ v), v
        # The box alone still gives a valid, optimistic answer.
        return float(np.abs(cost) @ self.box), np.copysign(self.box, cost)
