"""The latest rewards, raw, so that they can be learned again in a new light."""

import numpy as np

from polyarm.features.standard import MAX_ARMS, Reshape, Rows
from polyarm.numeric import Bools, Floats, Ints, compiled, take
from polyarm.offer import Outcome
from polyarm.policies.auto.linear.sums import are_rates
from polyarm.state import State, Stateful

SIZE = 2048
_SPARE = 256
_REWARD, _WEIGHT, _SLOT, _TIME, _DEFAULTED, _EXCESS, _COUNT, _FACTS = range(8)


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
    def excesses(self) -> Floats:
        return self.table[: self.size, _EXCESS]

    @property
    def counts(self) -> Floats:
        return self.table[: self.size, _COUNT]

    @property
    def samples(self) -> Floats:
        """A single reward like each. A rate stands in by its usual reward, 0 or 1."""
        return np.where(are_rates(self.rewards, self.counts), self.rewards.round(), self.rewards)

    @property
    def splittable(self) -> Bools:
        """As `tails.can_split` has it."""
        return np.asarray(~self.defaulted & (self.counts == 1))

    @property
    def defaulted(self) -> Bools:
        return self.table[: self.size, _DEFAULTED] > 0

    def rows(self, which: Bools | Ints | slice = slice(None)) -> Rows:
        table, split = self.table[: self.size][which], _FACTS + self.width
        context, arms = table[:, _FACTS:split].copy(), table[:, split:].copy()
        return Rows(context, arms, table[:, _SLOT].astype(np.int64))

    def append(self, raw: Rows, outcome: Outcome, excess: float) -> None:
        self._make_room(1)
        facts = outcome.reward, outcome.weight, raw.slots.item(), outcome.decided_at
        self.table[self.size, :_FACTS] = *facts, outcome.defaulted, excess, outcome.decisions
        _fill(self.table[self.size], raw.context[0], raw.arms[0])
        self.size += 1

    def extend(self, raw: Rows, facts: Floats, excesses: Floats) -> None:
        """At most SIZE single rewards: each one's value, weight, time, defaulted."""
        self._make_room(len(facts))
        new = self.table[self.size : self.size + len(facts)]
        new[:, [_REWARD, _WEIGHT, _TIME, _DEFAULTED]] = facts
        new[:, _SLOT], new[:, _EXCESS], new[:, _COUNT] = raw.slots, excesses, 1.0
        new[:, _FACTS : _FACTS + self.width], new[:, _FACTS + self.width :] = raw[:2]
        self.size += len(facts)

    def correct(self, raw: Rows, outcome: Outcome, excess: float) -> float | None:
        """Put the reward in place of the one that it replaces, and return that one's excess.

        None if that is no longer here.
        """
        waiting = _places_of(
            self.table, self.size, float(outcome.decided_at), outcome.replaces or 0.0
        )
        if waiting.size > 1:  # imported decisions can share a time
            rows = self.rows(waiting)
            same = rows.slots == raw.slots
            for theirs, ours in zip(rows[:2], raw[:2], strict=True):
                same &= (np.nan_to_num(theirs) == np.nan_to_num(ours)).all(axis=1)
            waiting = waiting[same]
        if not waiting.size:
            return None
        row = self.table[waiting.item(0)]
        before = float(row[_EXCESS])
        row[_REWARD], row[_DEFAULTED], row[_EXCESS] = outcome.reward, outcome.defaulted, excess
        return before

    def rewrite(self, raw: Rows) -> None:
        """Put these in place of what `rows` gave."""
        self.table[: self.size, _FACTS:] = np.hstack(raw[:2])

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
        self.table[: self.size, _SLOT] = new_slots(reshape)[slots]

    def _make_room(self, count: int) -> None:
        if self.size + count > SIZE + _SPARE:
            kept = SIZE + 1 - count
            self.table[:kept] = self.table[self.size - kept : self.size]
            self.size, self.whole = kept, False
        if self.size + count > len(self.table):
            wanted = min(max(2 * self.size, self.size + count, 16), SIZE + _SPARE)
            self.table = np.pad(self.table, ((0, wanted - len(self.table)), (0, 0)))


def new_slots(reshape: Reshape) -> Ints:
    """For each old slot the new one, or -1; and last -1, for the arms that had none."""
    moved, kept = np.full(MAX_ARMS + 1, -1), np.flatnonzero(reshape.slots >= 0)
    moved[reshape.slots[kept]] = kept
    return moved


@compiled
def _places_of(table: Floats, size: int, time: float, reward: float) -> Ints:
    found, count = np.empty(size, np.int64), 0
    for t in range(size):
        if table[t, _TIME] == time and table[t, _REWARD] == reward:
            found[count] = t
            count += 1
    return found[:count]


@compiled
def _fill(row: Floats, context: Floats, arm: Floats) -> None:
    for j in range(context.size):
        row[_FACTS + j] = context[j]
    for j in range(arm.size):
        row[_FACTS + context.size + j] = arm[j]
