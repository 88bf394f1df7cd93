"""A file as it was uploaded, to the bytes of its text."""

import errno
import gzip
import io
import tempfile
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import PurePosixPath
from typing import IO
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, ZipInfo

from polyarm.errors import Invalid, Refusal, TooLarge
from polyarm.logfiles import parquet

_BLOCK = 2**20
_MOST_LAYERS = 3
_INDEX_BYTES = 4 * 2**20
_OTHER_WORKBOOKS = {"xl/workbook.bin", "content.xml", "Index/Document.iwa"}

_Unpack = Callable[[IO[bytes], int], Iterator[bytes]]


@contextmanager
def unpacked(file: IO[bytes], limit: int) -> Iterator[IO[bytes]]:
    """The file itself if it is text, or else a temporary one of at most `limit` bytes.

    gzip and zip are unpacked. Parquet becomes JSON Lines, and a workbook the lines of `sheets`.
    """
    with ExitStack() as stack:
        for _ in range(_MOST_LAYERS):
            file.seek(0)
            start = file.read(4)
            file.seek(0)
            form = next((form for magic, form in _FORMS.items() if start.startswith(magic)), None)
            if form is None:
                break
            plain = stack.enter_context(tempfile.TemporaryFile())
            size = 0
            for block in stack.enter_context(closing(_blocks(*form, file, limit))):
                _require_room(size := size + len(block), limit)
                plain.write(block)
            file = plain
        yield file


def _blocks(name: str, unpack: _Unpack, file: IO[bytes], limit: int) -> Generator[bytes]:
    try:
        yield from unpack(file, limit)
    except Refusal:
        raise
    except Exception as error:  # on a damaged file, these libraries raise errors of every kind
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise Invalid(f"The {name} is damaged or cut short ({cause}). Make it again.") from None


def _require_room(size: int, limit: int) -> None:
    if size > limit:
        raise TooLarge(
            "body_too_large",
            f"Unpacked, the file is over the limit of {limit >> 20} MiB. Split it.",
        )


def _gzip(file: IO[bytes], limit: int) -> Iterator[bytes]:
    with gzip.GzipFile(fileobj=file, mode="rb") as packed:
        while block := packed.read(_BLOCK):
            yield block


def _zip(file: IO[bytes], limit: int) -> Iterator[bytes]:
    with ZipFile(_ShortReads(file)) as archive:
        _require_room(sum(info.file_size for info in archive.infolist()), limit)
        if any(info.flag_bits & 1 for info in archive.infolist()):
            raise Invalid("The zip archive has a password. Unpack it, and try again.")
        # zipfile unpacks the other methods with no bound on one step's size.
        if {info.compress_type for info in archive.infolist()} - {ZIP_STORED, ZIP_DEFLATED}:
            raise Invalid("The zip archive is not packed with deflate. Unpack it, or use gzip.")
        if "xl/workbook.xml" in archive.namelist():
            from polyarm.logfiles import workbooks  # openpyxl is slow to load, and seldom needed

            yield from workbooks.as_lines(file, archive)
            return
        with archive.open(_only_file(archive)) as packed:
            while block := packed.read(_BLOCK):
                yield block


def _only_file(archive: ZipFile) -> ZipInfo:
    if _OTHER_WORKBOOKS.intersection(archive.namelist()):
        raise Invalid("The file is a workbook of another kind. Save it as .xlsx or CSV.")
    files = [info for info in archive.infolist() if not (info.is_dir() or _is_litter(info))]
    if len(files) != 1:
        names = "".join(f" {info.filename[:80]!r}" for info in files[:5])
        raise Invalid(f"The zip archive must hold one file, but holds {len(files)}.{names}")
    return files[0]


def _is_litter(info: ZipInfo) -> bool:
    """What macOS and Windows add to an archive."""
    name = PurePosixPath(info.filename).name
    return name.startswith("._") or name in (".DS_Store", "Thumbs.db", "desktop.ini")


class _ShortReads(io.RawIOBase):
    """zipfile reads an archive's whole index at once, however long that is."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def read(self, size: int = -1) -> bytes:
        if size > _INDEX_BYTES:
            raise Invalid("The zip archive must hold one file, but holds thousands.")
        return self._file.read(size)


_FORMS: dict[bytes, tuple[str, _Unpack]] = {
    b"\x1f\x8b": ("gzip file", _gzip),
    b"PK\x03\x04": ("workbook or zip archive", _zip),
    b"PK\x05\x06": ("zip archive", _zip),
    parquet.MAGIC: ("Parquet file", lambda file, _: parquet.as_lines(file)),
}
