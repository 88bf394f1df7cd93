"""A CSV file as a header and rows of cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from polyarm.errors import Invalid
from polyarm.logfiles.decoding import Text, bad_line
from polyarm.wire.fields import MAX_BODY_BYTES

_SEARCHED_LINES = 50
_TOTALS = {"total", "totals", "grand total", "sum"}

csv.field_size_limit(max(csv.field_size_limit(), MAX_BODY_BYTES))


def plain(name: str) -> str:
    """What is left of a column's name when case, spacing and punctuation are ignored."""
    return re.sub(r"[\W_]+", "", name.casefold())


class Table:
    """The header is the first line that names all the `wanted` columns."""

    def __init__(self, text: Text, wanted: Sequence[str]) -> None:
        self._text = text
        self.header_line, self.delimiter, self.header = _find_header(text, wanted)
        names = [name.casefold() for name in self.header if name]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise bad_line(self.header_line, f"two columns are named {twice!r}. Rename one.")

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and trimmed cells. Empty rows and repeated headers are skipped."""
        lines = islice(self._text.lines(), self.header_line, None)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        width, line = len(self.header), self.header_line + 1
        last: tuple[int, list[str]] | None = None
        total_is_a_value = False
        try:
            for raw in reader:
                cells = list(map(str.strip, raw))
                if any(cells) and (cells[0] != self.header[0] or cells[:width] != self.header):
                    if len(cells) != width and (len(cells) < width or any(cells[width:])):
                        raise bad_line(
                            line,
                            f"the header has {width} columns, but this row has {len(cells)}. Fill "
                            f"or remove the row, and quote any cell with {self.delimiter!r} in it.",
                        )
                    if last:
                        total_is_a_value = total_is_a_value or last[1][0].lower() in _TOTALS
                        yield last
                    last = line, cells
                line = self.header_line + reader.line_num + 1
        except csv.Error as error:
            raise bad_line(line, f"the quotes are not balanced ({error}).") from None
        if last and last[1][0].lower() in _TOTALS and not total_is_a_value:
            raise bad_line(last[0], "this looks like a row of totals. Remove it.")
        if last:
            yield last


def _find_header(text: Text, wanted: Sequence[str]) -> tuple[int, str, list[str]]:
    needed, widest = {plain(name) for name in wanted}, (0, [""])
    for number, line in enumerate(islice(text.lines(), _SEARCHED_LINES), 1):
        for delimiter in ",;\t|":
            parsed = next(
                csv.reader([line.rstrip("\r\n")], delimiter=delimiter, skipinitialspace=True)
            )
            cells = [cell.strip() for cell in parsed]
            while cells and not cells[-1]:
                cells.pop()
            if needed <= {plain(cell) for cell in cells}:
                return number, delimiter, cells
            if len(cells) > len(widest[1]) or (cells and not widest[0]):
                widest = number, cells
    if not widest[0]:
        raise Invalid("The file is empty.")
    missing = [name for name in wanted if plain(name) not in map(plain, widest[1])]
    shown = ", ".join(repr(cell[:40]) for cell in widest[1][:12])
    raise bad_line(
        widest[0],
        f"there is no column {' and no column '.join(map(repr, missing))}; the columns are "
        f"{shown}. Add a header, or use the options to say which column is which.",
    )
