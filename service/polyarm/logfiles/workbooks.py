"""Reads an .xlsx workbook, a row at a time."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, time
from decimal import Decimal
from functools import lru_cache
from itertools import islice, repeat
from typing import IO, Any
from zipfile import ZipFile, ZipInfo

from openpyxl import load_workbook
from openpyxl.utils.cell import column_index_from_string

from polyarm.errors import Invalid, TooLarge
from polyarm.logfiles import sheets
from polyarm.logfiles.cells import Exact

_BLOCK, _OVERLAP = 2**20, 256
_MOST_ROWS = 2**20  # Excel's own limit
_MOST_TEXTS, _TEXT_BYTES = 2**21, 128 * 2**20
_PIECE_BYTES = 8 * 2**20
"""For a row, a text, or a part with neither, such as the styles. openpyxl holds each whole."""

_NEVER_READ = re.compile(r"xl/(?:media/|pivotCache/|embeddings/|model/|externalLinks/|calcChain)")
_PIECE = re.compile(rb"<(?:\w{1,16}:)?(?:row|si)[\s/>]")
_NO_RESULT = re.compile(rb"</f>(?:<v\s*/>|<v></v>)?</c>")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
_FRACTION = re.compile(r"0[.,][0-9]+")
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')

# It warns of styles and extensions that would be lost on saving, and nothing is saved.
warnings.filterwarnings("ignore", module=r"openpyxl\.")


@dataclass(slots=True)
class _Part:
    """What openpyxl does not tell of a sheet that it streams."""

    may_lack_results: bool = False
    merged: defaultdict[int, dict[int, int]] = field(default_factory=lambda: defaultdict(dict))
    """By first row and column, the last row."""


def as_lines(file: IO[bytes], archive: ZipFile) -> Iterator[bytes]:
    """The sheets that are not hidden, in the form of `sheets`."""
    parts = {
        info.filename: _scan(archive, info)
        for info in archive.infolist()
        if not _NEVER_READ.match(info.filename)
    }
    yield sheets.START
    book: Any = load_workbook(file, read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            part, formulas = parts[sheet._worksheet_path], None
            if part.may_lack_results:
                formulas = load_workbook(file, read_only=True, keep_links=False)[sheet.title]
            for number, cells in _rows(sheet, formulas, part):
                yield sheets.as_line(sheet.title, number, cells)


def _scan(archive: ZipFile, info: ZipInfo) -> _Part:
    """Refuses a part that openpyxl could not read in bounded memory."""
    part, is_texts = _Part(), "sharedstrings" in info.filename.lower()
    pieces, unbroken, tail = 0, 0, b""
    with archive.open(info) as source:
        while block := source.read(_BLOCK):
            found = len(_PIECE.findall(block))
            pieces, unbroken = pieces + found, 0 if found else unbroken + len(block)
            if (
                unbroken > _PIECE_BYTES
                or pieces > (_MOST_TEXTS if is_texts else _MOST_ROWS)
                or (is_texts and info.file_size > _TEXT_BYTES)
            ):
                raise TooLarge(
                    "body_too_large",
                    f"The workbook's part {info.filename[:80]!r} is too large to hold in memory. "
                    "Save the sheet as CSV.",
                )
            joined, tail = tail + block, block[-_OVERLAP:]
            part.may_lack_results |= bool(_NO_RESULT.search(joined))
            for column, first, last in _MERGED.findall(joined):
                part.merged[int(first)][column_index_from_string(column.decode()) - 1] = int(last)
    return part


def _rows(sheet: Any, formulas: Any, part: _Part) -> Iterator[tuple[int, list[str]]]:
    """A cell that is merged down several rows counts for each of them."""
    spans: dict[int, tuple[int, str]] = {}
    as_written = repeat(()) if formulas is None else _all_rows(formulas)
    for number, (row, written) in enumerate(zip(_all_rows(sheet), as_written, strict=False), 1):
        for cell, formula in zip(row, written, strict=False):
            if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise Invalid(
                    f"The formula in {cell.coordinate} of the sheet {sheet.title!r} has never been "
                    "calculated. Open the workbook in a spreadsheet, and save it."
                )
        cells = [_text(cell) for cell in row]
        for column, last in part.merged.get(number, {}).items():
            spans[column] = last, cells[column] if column < len(cells) else ""
        spans = {column: span for column, span in spans.items() if span[0] >= number}
        if any(cells):
            for column, (_, value) in spans.items():
                cells += [""] * (column + 1 - len(cells))
                cells[column] = value
            while cells and not cells[-1]:
                cells.pop()
            yield number, cells


def _all_rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs state a size that would cut the sheet short
    rows = sheet.iter_rows()
    yield from islice(rows, _MOST_ROWS)
    if next(rows, None) is not None:
        raise Invalid(f"The sheet {sheet.title!r} has more rows than a workbook can hold.")


def _text(cell: Any) -> str:
    """A number keeps all its digits, and any percent sign or leading zeros it is shown with."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, str):
        text = value.replace("_x000D_", "\r").strip()
        if not (_FRACTION.fullmatch(text) and _shown_as(cell.number_format)[0]):
            return text
        value = float(text.replace(",", "."))  # a percentage that was stored as text
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime):
        return (value.date() if value.time() == time() else value).isoformat()
    if not isinstance(value, int | float):
        return str(value)
    is_percentage, width = _shown_as(cell.number_format)
    if is_percentage:
        return Exact(f"{Decimal(repr(value)).scaleb(2):f}%")
    plain = str(int(value)) if value % 1 == 0 and abs(value) < 2**53 else repr(value)
    return plain.zfill(width) if plain.isdigit() and len(plain) < width else Exact(plain)


@lru_cache(maxsize=256)
def _shown_as(style: str) -> tuple[bool, int]:
    """Whether a number format is a percentage, and how many digits it pads a code to."""
    return "%" in _LITERAL.sub("", style), 0 if style.strip("0") else len(style)
