"""A file as it was uploaded, to the bytes of its text."""

import gzip
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from polyarm.errors import Invalid, TooLarge

_GZIP = b"\x1f\x8b"
_BLOCK = 2**20


@contextmanager
def unpacked(file: IO[bytes], limit: int) -> Iterator[IO[bytes]]:
    """The file itself or, if it is gzipped, a temporary one of at most `limit` bytes."""
    file.seek(0)
    is_packed = file.read(len(_GZIP)) == _GZIP
    file.seek(0)
    if not is_packed:
        yield file
        return
    with tempfile.TemporaryFile() as plain:
        try:
            with gzip.GzipFile(fileobj=file, mode="rb") as packed:
                while block := packed.read(_BLOCK):
                    plain.write(block)
                    if plain.tell() > limit:
                        raise TooLarge(
                            "body_too_large",
                            f"Unpacked, the file is over the limit of {limit >> 20} MiB. Split it.",
                        )
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise Invalid("The gzip file is damaged or cut short. Make it again.") from None
        yield plain
