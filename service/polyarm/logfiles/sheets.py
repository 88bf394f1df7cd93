"""A workbook's rows as lines of text, which are quick to go through several times."""

from collections.abc import Iterator, Sequence
from itertools import islice

import orjson
from pydantic import TypeAdapter, ValidationError

from polyarm.errors import Invalid
from polyarm.logfiles.cells import Exact
from polyarm.logfiles.decoding import Text

_MARK = "\x01sheets"
START = f"\ufeff{_MARK}\n".encode()
"""The byte-order mark outranks the option `encoding`, which is not meant for this text."""

_ROW = TypeAdapter(tuple[str, int, list[str | list[str]]])


def recognises(text: Text) -> bool:
    return text.first_lines()[0] == _MARK


def as_line(sheet: str, number: int, cells: Sequence[str]) -> bytes:
    marked = [[str(cell)] if type(cell) is Exact else cell for cell in cells]
    return orjson.dumps([sheet, number, marked], option=orjson.OPT_APPEND_NEWLINE)


def rows(text: Text) -> Iterator[tuple[str, int, list[str]]]:
    """Each row's sheet, its number there, and its cells."""
    for line in islice(text.lines(), 1, None):
        try:
            sheet, number, cells = _ROW.validate_json(line)
        except ValidationError:
            raise Invalid("The file is neither a workbook nor a table.") from None
        yield sheet, number, [c if isinstance(c, str) else Exact("".join(c)) for c in cells]
