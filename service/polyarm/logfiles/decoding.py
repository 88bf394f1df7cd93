"""Bytes to lines of text, in the encodings that people's programs save."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO

from polyarm.errors import Invalid
from polyarm.wire.fields import MAX_BODY_BYTES

_BLOCK = 2**20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive. Unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gzip",
    b"PAR1": "a Parquet file. Convert it to CSV",
}
# Read as Windows-1252, other code pages and UTF-8 give runs of accents, or symbols inside words.
_NOT_WESTERN = re.compile(
    "[^\x00-\x7f]{4}|[\xc0-\xff]{3}|[\xc2-\xe3][^\x00-\x7f\xc0-\xff]|[\udc80-\udcff]"
    "|[a-zA-Z][\xa1-\xac\xaf\xb6\xb8\xb9\xbc-\xbf\u0192\u2020\u2021\u02c6\u2030\u201a\u201e\u017d\u017e]"
    "|[\xa3\xa5\xaf\xb3\xb9\xbc-\xbe][a-zA-Z]"
)


def bad_line(line: int, cause: str) -> Invalid:
    return Invalid(f"Line {line}: {cause}")


def marked_encoding(start: bytes) -> str | None:
    """The encoding that the first bytes give away, by a byte-order mark or by their zeros."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[0:200:2], start[1:200:2]
    if odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 else None


class Text:
    """A file that can be read as lines, any number of times."""

    def __init__(self, file: IO[bytes], encoding: str | None, notes: list[str]) -> None:
        self._file = file
        file.seek(0)
        start = file.read(200)
        for magic, what in _NOT_TEXT.items():
            if start.startswith(magic):
                raise Invalid(f"The file is {what}, and try again.")
        self.encoding = marked_encoding(start) or encoding or "utf-8"
        if self.encoding == "utf-8" and not encoding and not self._is_utf8():
            self.encoding = "cp1252"
            for number, line in enumerate(self._raw_lines(), 1):
                if _NOT_WESTERN.search(line):
                    raise self._undecodable(number, "UTF-8 or Western European Windows")
            notes.append("The file is not UTF-8, so it was read as cp1252. If not, set encoding.")

    def lines(self) -> Iterator[str]:
        for number, line in enumerate(self._raw_lines(), 1):
            if len(line) > MAX_BODY_BYTES:
                raise bad_line(number, f"a line may have at most {MAX_BODY_BYTES} characters.")
            yield self._checked(number, line)

    def blocks(self) -> Iterator[str]:
        """The same text in pieces of a bounded size, with every line ending as a newline."""
        number = 1
        for block in self._read(lambda reader: reader.read(_BLOCK), newline=None):
            yield self._checked(number, block)
            number += block.count("\n")

    def first_lines(self) -> tuple[str, str]:
        """The starts of the first two that are not empty."""
        starts = (line.strip().removeprefix("\ufeff")[:200] for line in self._raw_lines())
        first, second = [*islice(filter(None, starts), 2), "", ""][:2]
        return first, second

    def _checked(self, number: int, text: str) -> str:
        if not text.isascii():
            if lost := _LOST.search(text):
                raise self._undecodable(number + text.count("\n", 0, lost.start()), self.encoding)
            text = text.removeprefix("\ufeff")  # of files joined end to end, too
        if "\0" in text:
            raise bad_line(number, "this is binary data, not text. Save the file as UTF-8.")
        return text.removesuffix("\x1a")

    def _raw_lines(self) -> Iterator[str]:
        return self._read(lambda reader: reader.readline(MAX_BODY_BYTES + 1), newline="")

    def _read(self, take: Callable[[IO[str]], str], newline: str | None) -> Iterator[str]:
        reader = io.TextIOWrapper(_Borrowed(self._file), self.encoding, "surrogateescape", newline)
        count = 0
        try:
            while piece := take(reader):
                count += 1
                yield piece
        except UnicodeError:
            raise self._undecodable(count + 1, self.encoding) from None

    def _is_utf8(self) -> bool:
        self._file.seek(0)
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block := self._file.read(_BLOCK):
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return False
        return True

    def _undecodable(self, line: int, tried: str) -> Invalid:
        return bad_line(
            line,
            f"the text is not {tried}. Save the file as UTF-8, or name its encoding with the "
            "option encoding (cp1250, cp1251, shift_jis...).",
        )


_LOST = re.compile("[\ud800-\udfff]")


class _Borrowed(io.BytesIO):
    """Reads from a file without closing it, which TextIOWrapper would do.

    It keeps its own place, so that one pass over the file can wait for another.
    """

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__()
        self._file, self._place = file, 0

    def read1(self, size: int | None = -1) -> bytes:
        self._file.seek(self._place)
        block = self._file.read(size or -1)
        self._place += len(block)
        return block
