"""Looks at a file's first rows for context that was probably meant as something else."""

import re
from collections.abc import Iterator
from typing import Any

from polyarm.logfiles import cells, subtotals
from polyarm.logfiles.naming import matches
from polyarm.logfiles.records import Record
from polyarm.logfiles.table import plain
from polyarm.wire.requests import ImportOptions

_ROWS = 1000
_MOST_COLUMNS = 300
_MOST_NAMED = 20
_COUNTS = re.compile(
    "n|count|(num|n|total)?(impressions|imps|views|shown|sent|trials|visitors|plays)"
)
_CHANCES = re.compile(
    "p|(action|logging)?(prob|probability|propensity|propensityscore|pscore|chance)"
)
_ROW_NUMBERS = re.compile(r"unnamed\d+|index|idx|row|rownum(ber)?|level0")
_IDS = re.compile(
    r"(?i:(?:^|[\W_])(?:u|uu|gu)?id|^(?:user|customer|session|visitor)id)$|[a-z]I[dD]$"
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d.*)?")
_COMPACT_DATE = re.compile(r"20\d\d(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01])\.0")
_EPOCH_SECONDS = 1e9, 2.5e9  # the years 2001 to 2049


class Suspects:
    def __init__(self, options: ImportOptions) -> None:
        self._options, self._rows = options, 0
        self._columns: dict[str, list[Any]] = {}
        self._totals: dict[str, list[float]] = {}
        self._quoted: dict[str, None] = {}
        self._counted: list[float] = []
        self._records: list[Record] = []

    @property
    def totals_look_like_rates(self) -> bool:
        totals = self._counted
        return any(0 < total < 1 for total in totals) and all(0 <= total <= 1 for total in totals)

    def see(self, record: Record, typed: bool) -> None:
        """In a `typed` format, a number in quotes is text."""
        self._rows += 1
        if self._rows > _ROWS:
            return
        if self._options.count:
            self._records.append(record._replace(context={}, features=[], arms=[]))
        if record.stands_for > 1 and record.reward is not None:
            self._counted.append(record.reward)
        for name, value in record.context.items():
            if name in self._columns or len(self._columns) < _MOST_COLUMNS:
                self._columns.setdefault(name, []).append(value)
                self._totals.setdefault(name, []).append(record.reward or 0.0)
        if typed:
            for features in (record.context, record.features[record.arms.index(record.arm)]):
                self._quoted |= dict.fromkeys(_quoted_numbers("", features))

    def notes(self) -> Iterator[str]:
        yield from subtotals.notes(self._records)
        for name, values in self._columns.items():
            if not matches(name, self._options.text) and (advice := self._advice(name, values)):
                yield f"The column {name!r} was read as context, but looks like {advice}."
        if names := [name for name in self._quoted if not matches(name, self._options.text)]:
            shown = ", ".join(names[:_MOST_NAMED])
            yield f"Numbers in quotes were read as categories, in: {shown}."

    def _advice(self, name: str, values: list[Any]) -> str | None:
        drop, bare = f"leave it out with drop={name}", plain(name)
        a_time = f"a time. If it is the decision's, set created_at={name}, or else {drop}"
        if bare in ("unit", "holdout"):
            return f"the decision's {bare}. If so, set {bare}={name}"
        if all(type(value) is str and _DATE.fullmatch(value) for value in values):
            return a_time
        if not all(type(value) in (int, float) for value in values):
            return None
        if all(_COMPACT_DATE.fullmatch(f"{value:.1f}") for value in values):
            return a_time
        low, high, whole = min(values), max(values), all(value % 1 == 0 for value in values)
        if _IDS.search(name) and whole:
            return f"an id. Read it as categories with text={name}, or {drop}"
        if any(
            _EPOCH_SECONDS[0] <= low / 1e3**k and high / 1e3**k < _EPOCH_SECONDS[1]
            for k in range(4)
        ):
            return a_time
        counts_up = (
            len(values) > 20 and low <= 1 and values == [low + k for k in range(len(values))]
        )
        if whole and (counts_up or _ROW_NUMBERS.fullmatch(bare)):
            return f"a row number. If so, {drop}"
        if _CHANCES.fullmatch(bare) and low > 0 and high <= 1 and not self._options.probability:
            return f"the chosen arm's probability. If so, set probability={name}"
        totals = self._totals[name]
        tallies = all(t % 1 == 0 and 0 <= t <= n for t, n in zip(totals, values, strict=True))
        tallies = tallies and len(values) < _ROWS and max(totals) > 10 and low > 10 * min(totals)
        if whole and low >= 0 and high > 1 and (tallies or _COUNTS.fullmatch(bare)):
            return f"a count. If each row stands for that many decisions, set count={name}"
        return None


def _quoted_numbers(name: str, value: Any) -> Iterator[str]:
    if type(value) is dict:
        for key, item in value.items():
            yield from _quoted_numbers(f"{name}.{key}" if name else key, item)
    elif type(value) is list:
        for item in value:
            yield from _quoted_numbers(name, item)
    elif type(value) is str and cells.fits(value, "point"):
        yield name
