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


@dataclass(slots=True)
class _Survey:
    """Counts, and the first cell of each sort with its line."""

    numbers: int = 0
    truths: int = 0
    texts: int = 0
    text: Sample | None = None
    point: Sample | None = None
    comma: Sample | None = None
    either: Sample | None = None
    units: dict[str, Sample] = field(default_factory=dict)
    needs_numbers: bool = False

    def see_all(self, lines: list[int], column: list[str]) -> None:
        # Once a decimal point is known, plain numbers tell nothing new.
        if self.point and "" in self.units and _ALL_PLAIN.fullmatch("\0".join(column)):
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
            if not by_point:
                self.comma = self.comma or (line, cell)
            elif "." in bare or "," in bare:
                if by_comma:
                    self.either = self.either or (line, cell)
                else:
                    self.point = self.point or (line, cell)
        elif cell.lower() in (cells.ANSWERS if self.needs_numbers else cells.TRUTH):
            self.truths += count
        elif cell.lower() not in cells.MISSING:
            self.texts += count
            self.text = self.text or (line, cell)

    @property
    def numeric(self) -> bool:
        return self.numbers > self.texts


def readers(
    table: Table,
    columns: Mapping[int, bool],
    as_text: Collection[int],
    decimal: str | None,
    notes: list[str],
    counts: int | None = None,
) -> dict[int, Reader]:
    """A reader for each of `columns`, whose values say whether it has to be numeric.

    The column `counts` holds whole numbers, so a comma in it shows the file's decimal mark.
    """
    surveys = {
        index: _Survey(needs_numbers=columns[index]) for index in columns if index not in as_text
    }
    rows = table.rows()
    while block := list(islice(rows, _BLOCK)):
        for index, survey in surveys.items():
            survey.see_all([line for line, _ in block], [row[index] for _, row in block])
    if counts in surveys and table.delimiter != ";" and (grouped := surveys[counts].either):
        surveys[counts].point = grouped if "," in grouped[1] else surveys[counts].point
    numeric = {index: s for index, s in surveys.items() if columns[index] or s.numeric}
    marks = {mark for s in numeric.values() for mark in ("point", "comma") if getattr(s, mark)}

    result: dict[int, Reader] = dict.fromkeys(columns, _text)
    for index, survey in surveys.items():
        name = table.header[index]
        remedy = "" if columns[index] else f", or read it as categories with text={name}"
        if index in numeric:
            if survey.text:
                cause = f"{survey.text[1][:80]!r} in the column {name!r} is not a number"
                raise bad_line(survey.text[0], f"{cause}. Correct it{remedy}.")
            notes += _units(name, survey, remedy)
            result[index] = _number(_mark(name, survey, marks, table.delimiter, decimal))
        elif survey.truths and not survey.texts:
            result[index] = _truth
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


def _mark(name: str, survey: _Survey, marks: set[str], delimiter: str, given: str | None) -> str:
    own = "point" if survey.point else "comma" if survey.comma else None
    mark = given or own or (next(iter(marks)) if len(marks) == 1 else None)
    if stray := (survey.comma if mark == "point" else survey.point):
        cause = f"{stray[1]!r} in the column {name!r} does not have a decimal {mark}"
        raise bad_line(stray[0], f"{cause}. Use one decimal mark throughout.")
    if mark is None and survey.either and (delimiter == ";" or "," in survey.either[1]):
        line, cell = survey.either
        cause = f"{cell!r} in the column {name!r} could be a fraction or thousands"
        raise bad_line(line, f"{cause}. Set decimal to point or comma.")
    return mark or "point"


def _text(cell: str) -> str | None:
    return cell or None


def _truth(cell: str) -> bool | None:
    return cells.TRUTH.get(cell.lower())


def _number(mark: str) -> Reader:
    point = mark == "point"

    def read(cell: str) -> float | None:
        if cell[-1:].isdigit():
            try:
                return float(cell) if point else cells.number(cell, mark)
            except ValueError:
                return cells.number(cell, mark)
        if cell.lower() in cells.ANSWERS:
            return float(cells.ANSWERS[cell.lower()])
        return None if cell.lower() in cells.MISSING else cells.number(cell, mark)

    return read
