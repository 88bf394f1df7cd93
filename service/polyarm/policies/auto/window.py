"""The latest rewards, raw, so that they can be learned again in a new light."""

import numpy as np

from polyarm.features.layout import take
from polyarm.features.standard import Reshape, Rows
from polyarm.numeric import Bools, Floats, Ints, compiled
from polyarm.offer import Outcome
from polyarm.state import State, Stateful

SIZE = 2048
_SPARE = 256
_REWARD, _WEIGHT, _SLOT, _TIME, _DEFAULTED, _FACTS = range(6)


class Window(Stateful):
    """At least the last SIZE rewards. `whole` says that none has left since the last restart."""

    saved = ("table", "width", "whole")

    def __init__(self, arm_columns: int) -> None:
        self.table: Floats = np.empty((0, _FACTS + 1 + arm_columns))
        self.width = 1  # the columns of context, which come after the facts and before the arm's
        self.size = 0
        self.whole = True

    def state(self) -> State:
        return {**super().state(), "table": self.table[: self.size]}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.size = len(self.table)

    @property
    def rewards(self) -> Floats:
        return self.table[: self.size, _REWARD]

    @property
    def weights(self) -> Floats:
        return self.table[: self.size, _WEIGHT]

    @property
    def times(self) -> Floats:
        return self.table[: self.size, _TIME]

    @property
    def defaulted(self) -> Bools:
        return self.table[: self.size, _DEFAULTED] > 0

    def rows(self) -> Rows:
        table, split = self.table[: self.size], _FACTS + self.width
        context, arms = table[:, _FACTS:split].copy(), table[:, split:].copy()
        return Rows(context, arms, table[:, _SLOT].astype(np.int64))

    def append(self, raw: Rows, outcome: Outcome, weight: float) -> None:
        if self.size == SIZE + _SPARE:
            self.table[:SIZE] = self.table[_SPARE:]
            self.size, self.whole = SIZE, False
        if self.size == len(self.table):
            more = min(max(self.size, 16), SIZE + _SPARE - self.size)
            self.table = np.pad(self.table, ((0, more), (0, 0)))
        facts = float(outcome.reward), weight, float(outcome.decided_at), outcome.defaulted
        _fill(self.table, self.size, *facts, *raw)
        self.size += 1

    def restart(self, keep: Bools) -> None:
        self.table = self.table[: self.size][keep]
        self.size, self.whole = len(self.table), True

    def remap(self, reshape: Reshape) -> None:
        context, arm = reshape.columns.context, reshape.columns.arm
        source = np.concatenate(
            [
                np.arange(_FACTS),
                np.where(context < 0, -1, context + _FACTS),
                np.where(arm < 0, -1, arm + _FACTS + self.width),
            ]
        )
        self.table, self.width = take(self.table, source, 1, np.nan), context.size
        slots = self.table[: self.size, _SLOT].astype(np.int64)
        moved = np.full(max(slots.max(initial=0), reshape.slots.max(initial=0)) + 2, -1)
        kept = np.flatnonzero(reshape.slots >= 0)
        moved[reshape.slots[kept]] = kept
        self.table[: self.size, _SLOT] = moved[slots]


@compiled
def _fill(
    table: Floats,
    t: int,
    reward: float,
    weight: float,
    time: float,
    defaulted: bool,
    context: Floats,
    arms: Floats,
    slots: Ints,
) -> None:
    table[t, _REWARD], table[t, _WEIGHT], table[t, _SLOT] = reward, weight, slots[0]
    table[t, _TIME], table[t, _DEFAULTED] = time, defaulted
    for j in range(context.size):
        table[t, _FACTS + j] = context[0, j]
    for j in range(arms.size):
        table[t, _FACTS + context.size + j] = arms[0, j]
