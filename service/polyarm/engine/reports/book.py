"""A model's ledgers: one for its objective, and one for each metric."""

from collections.abc import Iterator, Sequence

from polyarm.engine.models.outcomes import Aim
from polyarm.engine.reports.seen import counts_in_results, paid, seen
from polyarm.metrics import REWARD, Objective, Standing
from polyarm.results.ledger import Ledger
from polyarm.results.sums import Seen
from polyarm.state import State
from polyarm.store.log import Entry
from polyarm.store.revisions import Revision

_PLAIN_VIEW = [{REWARD: 1.0}, []]


class Book:
    """All its ledgers hold the same decisions. A metric that is the whole objective shares `main`.

    Only `main` is told of default rewards. The others take a decision with none to have earned it.
    """

    def __init__(self, aim: Aim, only: str | None = None) -> None:
        self.aim, self.main, self._others = aim, Ledger(only), dict[str, Ledger]()
        self._aims: dict[str, Objective] = {}
        self._own = next(iter(aim.weights)) if [*aim.weights.values()] == [1] else None

    @property
    def ledgers(self) -> list[Ledger]:
        return [self.main, *self._others.values()]

    @property
    def names(self) -> list[str]:
        """The metrics that have come."""
        has_own = self._own is not None and self.main.lowest <= self.main.highest
        return [*[self._own or ""] * has_own, *sorted(self._others)]

    @property
    def is_plain(self) -> bool:
        return self.aim.is_plain and not self._others

    def of(self, metric: str | None) -> Ledger:
        if metric is None or metric == self._own:
            return self.main
        return self._others.get(metric) or self.main.blank()

    def fits(self, state: State) -> bool:
        """Whether that was summed for the same objective, and with the same periods left out."""
        return bool(state.get("view", _PLAIN_VIEW) == [self.aim.weights, self.aim.ignored])

    def state(self) -> State:
        others = {name: ledger.state() for name, ledger in self._others.items()}
        return self.main.state() | {"view": [self.aim.weights, self.aim.ignored], "others": others}

    def restore(self, state: State) -> None:
        self.main.restore(state)
        for name, own in state.get("others", {}).items():
            self._others[name], self._aims[name] = Ledger(), self.aim.of(name)
            self._others[name].restore(own)

    def flush(self) -> None:
        for ledger in self.ledgers:
            ledger.flush()

    def note(self, entry: Entry, upto: int, later: int = 0) -> None:
        """Add a decision as made so much `later`, with its reports if it had any by `upto`."""
        if counts_in_results(entry) and not self._ignores(entry):
            for ledger, row in self._rows(entry, upto, later, is_first=False):
                ledger.note(row)

    def note_rewards(self, firsts: Sequence[Entry], revised: Sequence[Revision], upto: int) -> None:
        """Those of decisions that have been flushed. A revision takes back what it replaces."""
        added: dict[Ledger, list[Seen]] = {}
        for entry in firsts:
            for ledger, row in () if self._ignores(entry) else self._rows(entry, upto, 0, True):
                added.setdefault(ledger, []).extend([row] * (row.reward is not None))
        for _, entry, before, after, _ in revised:
            if before.metrics == after.metrics or self._ignores(entry):
                continue
            news = [*self._standing(entry, after, 0)]
            for (ledger, new), (_, old) in zip(news, self._standing(entry, before, 0), strict=True):
                rows = added.setdefault(ledger, [])
                if old.reward is None:
                    rows += [new] * (new.reward is not None)
                elif old != new:
                    rows += old._replace(stands_for=-1, delay=None), new._replace(delay=None)
        for ledger, rows in added.items():
            ledger.note_rewards(rows)

    def _ignores(self, entry: Entry) -> bool:
        return bool(self.aim.ignored) and self.aim.ignores(entry.decision.created_at)

    def _rows(
        self, entry: Entry, upto: int, later: int, is_first: bool
    ) -> Iterator[tuple[Ledger, Seen]]:
        decision, row, _ = entry
        if row is None or row.position is None or row.position > upto:
            blank = seen(decision, later, None, None)
            yield from ((ledger, blank) for ledger in self.ledgers)
        elif self.is_plain and not row.metrics:
            yield self.main, seen(decision, later, row.value or 0.0, row.delay)
        elif row.defaulted:
            found = seen(decision, later, self.aim.of_default(row.value or 0.0), None)
            yield self.main, found
            blank = found._replace(reward=None, spread=0.0)
            yield from ((ledger, blank) for ledger in self._others.values())
        else:
            first, now, _ = row.reports
            yield from self._standing(entry, first if is_first else now, later)

    def _standing(
        self, entry: Entry, standing: Standing, later: int
    ) -> Iterator[tuple[Ledger, Seen]]:
        for name in standing.metrics:
            if name != self._own and name not in self._others:
                self._others[name], self._aims[name] = self.main.blank(), self.aim.of(name)
        decision, delay = entry.decision, entry.reward and entry.reward.delay
        row = seen(decision, later, None, None)
        yield self.main, paid(row, decision, standing, self.aim, delay)
        for name, ledger in self._others.items():
            yield ledger, paid(row, decision, standing, self._aims[name], delay)
