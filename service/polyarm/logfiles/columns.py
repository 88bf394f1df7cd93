"""Decides what each column of a table holds, from all of its cells."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from itertools import islice

from polyarm.logfiles import cells
from polyarm.logfiles.decoding import bad_line
from polyarm.logfiles.table import Table

Reader = Callable[[str], float | bool | str | None]
Sample = tuple[int, str]

_BLOCK = 64
_ALL_PLAIN = re.compile(r"(?:-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:\0|\Z))+(?<!\0)")
_LONG = re.compile(r"[1-9]\d{6,}\.\d*[1-9](?=0*$)|[1-9]\d{15,}$", re.ASCII)
_WHOLE = re.compile(r"(-?(?:0|[1-9]\d*))([.,]0)?", re.ASCII)
_ROUNDED = re.compile(r"\d[.,]\d+[eE]\+\d\d", re.ASCII)


@dataclass(slots=True)
class _Survey:
    """Counts, and the first cell of each sort with its line."""

    numbers: int = 0
    truths: int = 0
    texts: int = 0
    too_long: int = 0
    has_null: bool = False
    text: Sample | None = None
    point: Sample | None = None
    comma: Sample | None = None
    either: Sample | None = None
    units: dict[str, Sample] = field(default_factory=dict)
    needs_numbers: bool = False

    def see_all(self, lines: list[int], column: list[str]) -> None:
        # Once a decimal point is known, plain numbers tell nothing new.
        is_settled = self.point and "" in self.units and not self.too_long
        if is_settled and _ALL_PLAIN.fullmatch("\0".join(column)):
            self.numbers += len(column)
            return
        counts = Counter(column)
        for line, cell in zip(lines, column, strict=True):
            if cell in counts:
                self._see(line, cell, counts.pop(cell))

    def _see(self, line: int, cell: str, count: int) -> None:
        bare, unit = cells.undress(cell)
        by_point, by_comma = cells.fits(bare, "point"), cells.fits(bare, "comma")
        if by_point or by_comma:
            self.numbers += count
            if bare.strip("0.,-"):
                self.units.setdefault(unit, (line, cell))
            if len(cell) > 15 and _is_too_long(cell):
                self.too_long += count
            if type(cell) is cells.Exact:
                return
            if not by_point:
                self.comma = self.comma or (line, cell)
            elif "." in bare or "," in bare:
                if by_comma:
                    self.either = self.either or (line, cell)
                else:
                    self.point = self.point or (line, cell)
        elif cell.lower() in (cells.ANSWERS if self.needs_numbers else cells.TRUTH):
            self.truths += count
        elif cell in cells.NULLS:
            self.has_null = True
        elif not cells.is_missing(cell):
            self.texts += count
            self.text = self.text or (line, cell)

    @property
    def numeric(self) -> bool:
        return self.numbers > self.texts and not self.is_code

    @property
    def is_code(self) -> bool:
        return 2 * self.too_long > self.numbers > self.texts


def _is_too_long(cell: str) -> bool:
    """Whether a float would lose digits that matter, as of Google Analytics' dotted ids."""
    match = _LONG.match(cell)
    return match is not None and (len(match[0]) > 18 if "." in cell else int(cell[:20]) > 2**53)


@dataclass(slots=True)
class IdColumn:
    """Text that names something. pandas saves 1 as 1.0 once a column has, or has had, a gap."""

    nulls: Collection[str] | None = None
    """What stands for no value. The default is all that does among numbers."""

    is_verbatim: bool = False
    needs_gap: bool = False
    """Categories such as versions may well be 1.0 and 2.0, so they need that further sign."""

    _has_gap: bool = False
    _only_whole: bool = True
    _float: str | None = None

    def see_all(self, name: str, lines: list[int], column: list[str]) -> None:
        if self.is_verbatim:
            return
        if not self.needs_gap and "+" in "".join(column):
            for line, cell in zip(lines, column, strict=True):
                if _ROUNDED.fullmatch(cell):
                    cause = f"{cell!r} in the column {name!r} is an id that has lost its digits"
                    raise bad_line(line, f"{cause}. Save the ids as text, or set text={name}.")
        for cell in column if self._only_whole else ():
            if match := _WHOLE.fullmatch(cell):
                self._float = self._float or (match[2] and cell)
            elif cells.is_missing(cell):
                self._has_gap = True
            else:
                self._only_whole = False
                return

    def reader(self, name: str, notes: list[str]) -> Reader:
        nulls = self.nulls
        floats = self._only_whole and self._float and (self._has_gap or not self.needs_gap)
        if floats:
            keep = "" if self.needs_gap else f" To keep them as they are, set text={name}."
            example = f"{self._float} is {str(self._float)[:-2]}"
            notes.append(f"The column {name!r} was read as whole numbers, so {example}.{keep}")

        def read(cell: str) -> str | None:
            if cells.is_missing(cell) if nulls is None else not cell or cell in nulls:
                return None
            return cell[:-2] if floats and cell.endswith((".0", ",0")) else str(cell)

        return read


def readers(
    table: Table,
    columns: Mapping[int, bool],
    as_text: Collection[int],
    decimal: str | None,
    notes: list[str],
    counts: int | None = None,
    ids: Mapping[int, IdColumn] | None = None,
) -> dict[int, Reader]:
    """A reader for each of `columns`, whose values say whether it has to be numeric, and `ids`.

    The column `counts` holds whole numbers, so a comma in it shows the file's decimal mark. A
    point does not, since 20.000 may be how a program prints 20.
    """
    surveys = {
        index: _Survey(needs_numbers=columns[index]) for index in columns if index not in as_text
    }
    named = {index: IdColumn(cells.NULLS, needs_gap=True) for index in as_text} | dict(ids or {})
    rows = table.rows()
    while block := list(islice(rows, _BLOCK)):
        lines = [line for line, _ in block]
        for index, survey in surveys.items():
            survey.see_all(lines, [row[index] for _, row in block])
        for index, column in named.items():
            column.see_all(table.header[index], lines, [row[index] for _, row in block])
    if counts in surveys and table.delimiter != ";" and (grouped := surveys[counts].either):
        surveys[counts].point = grouped if "," in grouped[1] else surveys[counts].point
    numeric = {index: s for index, s in surveys.items() if columns[index] or s.numeric}
    marks = {mark for s in numeric.values() for mark in ("point", "comma") if getattr(s, mark)}

    result: dict[int, Reader] = dict.fromkeys(columns, _text)
    result |= {index: column.reader(table.header[index], notes) for index, column in named.items()}
    for index, survey in surveys.items():
        name = table.header[index]
        remedy = "" if columns[index] else f", or read it as categories with text={name}"
        if index in numeric:
            if survey.text:
                cause = f"{survey.text[1][:80]!r} in the column {name!r} is not a number"
                raise bad_line(survey.text[0], f"{cause}. Correct it{remedy}.")
            notes += _units(name, survey, remedy)
            may_group = table.delimiter == ";" or index == counts
            mark = _mark(name, survey, marks, may_group, decimal)
            result[index] = _number(mark, keeps_percent=columns[index])
        elif survey.is_code:
            notes.append(f"The column {name!r} has too many digits for numbers, so it is text.")
        elif survey.truths and not survey.texts:
            result[index] = _truth
    if nulls := [table.header[index] for index, survey in surveys.items() if survey.has_null]:
        notes.append(f"NULL and its like were read as no value, in: {', '.join(nulls)}.")
    return result


def _units(name: str, survey: _Survey, remedy: str) -> list[str]:
    """Money may come with its sign or without. A bare 3 beside 5% could be either."""
    units = [unit for unit in survey.units if unit or "%" in survey.units]
    if len(units) > 1:
        (_, first), (line, second) = (survey.units[unit] for unit in units[:2])
        cause = f"{second!r} and {first!r} in the column {name!r} are in different units"
        raise bad_line(line, f"{cause}. Use one throughout{remedy}.")
    how = (
        "percentages, so 3% is 0.03" if units == ["%"] else f"amounts, without the {''.join(units)}"
    )
    return [f"The column {name!r} was read as {how}."] if units else []


def _mark(name: str, survey: _Survey, marks: set[str], may_group: bool, given: str | None) -> str:
    """`may_group` says whether a point is as likely to mark thousands as a fraction."""
    own = "point" if survey.point else "comma" if survey.comma else None
    mark = given or own or (next(iter(marks)) if len(marks) == 1 else None)
    if stray := (survey.comma if mark == "point" else survey.point):
        cause = f"{stray[1]!r} in the column {name!r} does not have a decimal {mark}"
        raise bad_line(stray[0], f"{cause}. Use one decimal mark throughout.")
    if mark is None and survey.either and (may_group or "," in survey.either[1]):
        line, cell = survey.either
        cause = f"{cell!r} in the column {name!r} could be a fraction or thousands"
        raise bad_line(line, f"{cause}. Set decimal to point or comma.")
    return mark or "point"


def _text(cell: str) -> str | None:
    return None if cells.is_null(cell) else str(cell)


def _truth(cell: str) -> bool | None:
    return cells.TRUTH.get(cell.lower())


def _number(usual: str, keeps_percent: bool) -> Reader:
    """A percentage that is kept can later be told from a total."""

    def read(cell: str) -> float | str | None:
        mark = "point" if type(cell) is cells.Exact else usual
        if cell[-1:].isdigit():
            try:
                return float(cell) if mark == "point" else cells.number(cell, mark)
            except ValueError:
                return cells.number(cell, mark)
        if cell.lower() in cells.ANSWERS:
            return float(cells.ANSWERS[cell.lower()])
        if keeps_percent and "%" in cell:
            return cells.bare_number(cell, mark) + "%"
        return None if cells.is_missing(cell) else cells.number(cell, mark)

    return read
