"""Which arm is best: the leader, each one's chance, and whether that is beyond doubt."""

from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from polyarm.numeric import Bools, Floats
from polyarm.results.means import Figure
from polyarm.results.study import Group, is_known

SHARPEST = {"earn": 300.0, "find_winner": 1500.0}
"""In decisions, by the model's goal. It is about what each leaves a close rival with."""

_UNPROVED = 0.99
"""The most chance that is stated for an arm that has not won."""

_QUANTILES = np.linspace(-4, 4, 33)
_MASSES = np.exp(-(_QUANTILES**2) / 2) / np.exp(-(_QUANTILES**2) / 2).sum()
_MOST_RIVALS, _CHALLENGES = 50, 3


class Contest:
    """Among the `entered` arms of a group. Claims rest on `proof`, the same group's firm evidence.

    Each claim is one of so many `tests`, and its figure is worth at `least` so many decisions.
    The test is `sharpest` at about so many.
    A leader that is `proved` to have beaten some arms keeps that while its leads are significant.
    """

    def __init__(
        self,
        group: Group,
        proof: Group | None,
        entered: Bools,
        sharpest: float,
        tests: float,
        least: float,
    ) -> None:
        self.group, self.entered = group, entered & group.offered.any(axis=0)
        self.proved: tuple[int, Bools] | None = None
        self._proof, self._sharpest, self._tests, self._least = proof, sharpest, tests, least

    @cached_property
    def leader(self) -> int | None:
        """The arm that is known best, until another seems better by more than its extra doubt."""
        means = self.group.means
        if not (self.entered & is_known(means)).any():
            return None
        leader = int((means.size * self.entered).argmax())
        for _ in range(_CHALLENGES):
            found = self.group.differences(leader)
            extra = (np.sqrt(found.down) - np.sqrt(3 * means.up[leader])).clip(0)
            leads = (found.value - extra) * self._compared(found, leader)
            if leads.max() <= 0:
                break
            leader = int(leads.argmax())
        return leader

    @cached_property
    def gaps(self) -> Figure:
        """Each arm's difference from the leader."""
        assert self.leader is not None
        return self.group.differences(self.leader)

    @property
    def rivals(self) -> list[int]:
        """The arms that can be compared with the leader, the nearest first."""
        if self.leader is None:
            return []
        found = np.flatnonzero(self._compared(self.gaps, self.leader))
        return list(found[np.argsort(-self.gaps.value[found], kind="stable")].tolist())

    @cached_property
    def leads(self) -> Figure | None:
        """The leader's over each arm, by the firm evidence."""
        if self.leader is None or self._proof is None:
            return None
        return self._proof.differences(self.leader, carried=False).times(-1.0)

    @property
    def open_leads(self) -> Figure | None:
        """Those over the arms that it has yet to beat, if all are known."""
        if self.leader is None or self.leads is None:
            return None
        left = self.entered & ~self.beaten & (np.arange(self.entered.size) != self.leader)
        for leads in (self.leads, self.gaps.times(-1.0)):
            if left.any() and self._compared(leads, self.leader)[left].all():
                return leads.each(lambda part: part[left])
        return None

    @cached_property
    def beaten(self) -> Bools:
        """The arms that the leader is clearly better than."""
        if self.leader is None or (leads := self.leads) is None:
            return np.zeros(self.entered.size, np.bool_)
        is_clear = leads.is_clearly_positive(self._sharpest, self._tests, self._least)
        if self.proved and self.proved[0] == self.leader:
            is_clear |= self.proved[1] & (leads.interval[0] > 0)
        return is_clear & self._compared(leads, self.leader)

    @property
    def winner(self) -> int | None:
        """An arm that cannot be compared with the leader bars its win."""
        rivals = np.count_nonzero(self.entered) - 1
        return self.leader if np.count_nonzero(self.beaten) == rivals > 0 else None

    def chances(self) -> Floats:
        chances, rivals = np.full(self.entered.size, np.nan), self.rivals
        if self.leader is None or not rivals:
            return chances
        chances[rivals], gaps = 0.0, self.gaps
        rivals = sorted(rivals, key=lambda arm: -gaps.interval[1][arm])[:_MOST_RIVALS]
        variances = (gaps.down + gaps.up)[rivals] / 2
        shared = min(self.group.means.down[self.leader], variances.min() / 2)
        centres = np.append(0.0, gaps.value[rivals])
        errors = np.sqrt(np.append(shared, variances - shared)).clip(1e-150)
        heights = centres[:, None] + errors[:, None] * _QUANTILES
        below = log_ndtr(((heights[:, :, None] - centres) / errors).clip(-30, 30))
        found = np.exp(below.sum(axis=2) - log_ndtr(_QUANTILES)) @ _MASSES
        found /= found.sum()
        if self.winner is None:
            found += (
                (1 / found.size - found)
                * max(found.max() - _UNPROVED, 0)
                / (found.max() - 1 / found.size + 1e-12)
            )
        chances[[self.leader, *rivals]] = found
        return chances

    def _compared(self, differences: Figure, arm: int) -> Bools:
        others = self.entered & (np.arange(self.entered.size) != arm)
        return np.asarray(others & is_known(differences, 2))
