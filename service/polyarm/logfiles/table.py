"""A CSV file or a workbook as a header and rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import groupby, islice
from typing import NamedTuple

from polyarm.errors import Invalid
from polyarm.logfiles import sheets
from polyarm.logfiles.decoding import Text, bad_line
from polyarm.wire.fields import MAX_BODY_BYTES

_SEARCHED_LINES = 50
_TOTALS = {"total", "totals", "grand total", "sum"}

csv.field_size_limit(max(csv.field_size_limit(), MAX_BODY_BYTES))

Rows = Iterator[tuple[int, list[str]]]


class _Header(NamedTuple):
    line: int
    delimiter: str
    """Empty in a workbook."""

    names: list[str]


def plain(name: str) -> str:
    """What is left of a column's name when case, spacing and punctuation are ignored."""
    return re.sub(r"[\W_]+", "", name.casefold())


class Table:
    """The header is the first line that names all the `wanted` columns.

    Of a workbook, the one sheet that has such a line is read, or else all that are `named`.
    """

    def __init__(self, text: Text, wanted: Sequence[str], named: Sequence[str] = ()) -> None:
        self._text = text
        self.sheets = _find_sheets(text, wanted, named) if sheets.recognises(text) else {}
        header = next(iter(self.sheets.values()), None) or _find_header(_split_lines(text), wanted)
        self.header_line, self.delimiter, self.header = header
        names = [name.casefold() for name in self.header if name]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise bad_line(self.header_line, f"two columns are named {twice!r}. Rename one.")

    def rows(self) -> Rows:
        """Each row's line number and trimmed cells. Empty rows and repeated headers are skipped."""
        if not self.sheets:
            yield from self._checked(self._csv_rows())
            return
        width = len(self.header)
        for sheet, rows in groupby(sheets.rows(self._text), lambda row: row[0]):
            if header := self.sheets.get(sheet):
                below = (row for row in rows if row[1] > header.line)
                yield from self._checked((n, c + [""] * (width - len(c))) for _, n, c in below)

    def _csv_rows(self) -> Rows:
        lines = islice(self._text.lines(), self.header_line, None)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        line = self.header_line + 1
        try:
            for raw in reader:
                yield line, list(map(str.strip, raw))
                line = self.header_line + reader.line_num + 1
        except csv.Error as error:
            raise bad_line(line, f"the quotes are not balanced ({error}).") from None

    def _checked(self, rows: Rows) -> Rows:
        width = len(self.header)
        last: tuple[int, list[str]] | None = None
        total_is_a_value, is_apart = "late_reward" in self.header, False  # an export has no totals
        for line, cells in rows:
            if any(cells) and (cells[0] != self.header[0] or cells[:width] != self.header):
                if len(cells) != width and (len(cells) < width or any(cells[width:])):
                    raise self._uneven(line, len(cells))
                if last:
                    total_is_a_value = total_is_a_value or _is_total(last[1])
                    is_apart = line > last[0] + 1
                    yield last
                last = line, cells
        if last and _is_total(last[1]) and not total_is_a_value:
            raise bad_line(last[0], "this looks like a row of totals. Remove it.")
        if last and is_apart and width > 1 and " " in last[1][0] and not any(last[1][1:]):
            raise bad_line(last[0], "this looks like a footnote. Remove it.")
        if last:
            yield last

    def _uneven(self, line: int, width: int) -> Invalid:
        remedy = (
            "Name the last columns, or clear them"
            if self.sheets
            else f"Fill or remove the row, and quote any cell with {self.delimiter!r} in it"
        )
        cause = f"the header has {len(self.header)} columns, but this row has {width}"
        return bad_line(line, f"{cause}. {remedy}.")


def _is_total(cells: list[str]) -> bool:
    return (cells[0] or next(filter(None, cells))).lower() in _TOTALS


def _split_lines(text: Text) -> Iterator[_Header]:
    """Each of the first lines, with each delimiter, the one that gives most cells first."""
    for number, line in enumerate(islice(text.lines(), _SEARCHED_LINES), 1):
        ways = []
        for delimiter in ",;\t|":
            reader = csv.reader([line.rstrip("\r\n")], delimiter=delimiter, skipinitialspace=True)
            cells = [cell.strip() for cell in next(reader)]
            while cells and not cells[-1]:
                cells.pop()
            ways.append(_Header(number, delimiter, cells))
        yield from sorted(ways, key=lambda way: -len(way.names))


def _find_header(candidates: Iterable[_Header], wanted: Sequence[str]) -> _Header:
    needed, widest = {plain(name) for name in wanted}, _Header(0, "", [])
    for header in candidates:
        if header.names and needed <= {plain(name) for name in header.names}:
            return header
        if len(header.names) > len(widest.names):
            widest = header
    if not widest.names:
        raise Invalid("The file is empty.")
    missing = [name for name in wanted if plain(name) not in map(plain, widest.names)]
    shown = ", ".join(repr(name[:40]) for name in widest.names[:12])
    raise bad_line(
        widest.line,
        f"there is no column {' and no column '.join(map(repr, missing))}; the columns are "
        f"{shown}. Add a header, or use the options to say which column is which.",
    )


def _find_sheets(text: Text, wanted: Sequence[str], named: Sequence[str]) -> dict[str, _Header]:
    found: dict[str, _Header] = {}
    faults: dict[str, Invalid] = {}
    present = []
    for sheet, rows in groupby(sheets.rows(text), lambda row: row[0]):
        present.append(sheet)
        if not named or any(_is_named(sheet, pattern) for pattern in named):
            first = islice(rows, _SEARCHED_LINES)
            try:
                found[sheet] = _find_header(
                    (_Header(number, "", list(map(str, cells))) for _, number, cells in first),
                    wanted,
                )
            except Invalid as error:
                faults[sheet] = error
    if not present:
        raise Invalid("The workbook is empty, apart from any hidden sheets.")
    for pattern in named:
        if not any(_is_named(sheet, pattern) for sheet in present):
            raise Invalid(f"No sheet matches {pattern!r}; the sheets are {_listed(present)}.")
    if faults and (named or not found):
        sheet, fault = next(iter(faults.items()))
        others = "" if named or len(present) == 1 else " No other sheet has them either."
        raise Invalid(f"In the sheet {sheet!r}: {fault.detail}{others}")
    if len(found) > 1 and not named:
        raise Invalid(
            f"The sheets {_listed(found)} all have these columns. Name those to read with the "
            "option sheet; '*' matches any text."
        )
    if len({tuple(header.names) for header in found.values()}) > 1:
        raise Invalid(f"The sheets {_listed(found)} have different columns. Give them the same.")
    return found


def _is_named(sheet: str, pattern: str) -> bool:
    return fnmatchcase(sheet.strip().casefold(), pattern.strip().casefold())


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(repr, islice(names, 12)))
