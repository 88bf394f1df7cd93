"""Reads and writes Parquet, a few rows at a time. It needs the extra `files`."""

import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from importlib.util import find_spec
from subprocess import PIPE, Popen
from typing import IO, Any

from polyarm.errors import Invalid, TooLarge

MAGIC = b"PAR1"
INVALID, TOO_LARGE = 65, 66
"""The reader's exit statuses for a file that it refuses."""

_BLOCK = 2**16
_WRITTEN_BYTES = 8 * 2**20
# Arrow's own allocator and idle threads reserve memory, which would count against the reader's cap.
_FRUGAL = {
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
}


def require_library() -> None:
    if find_spec("pyarrow") is None:
        raise Invalid(
            "Parquet needs the extra 'files', which is not installed. Install polyarm[files] where "
            "the file is read or written (for import and export, on the server), or use CSV."
        )


def as_lines(file: IO[bytes]) -> Iterator[bytes]:
    """The rows as JSON Lines, which keep each value's type. So a line's number is its row's.

    Another process reads the file, because Arrow aborts its process on some damaged ones.
    """
    require_library()
    command = [sys.executable, "-P", "-m", "polyarm.logfiles.parquet_reader"]
    environment = os.environ | _FRUGAL | {"PYTHONIOENCODING": "utf-8"}
    with tempfile.TemporaryFile() as copy, tempfile.TemporaryFile() as errors:
        shutil.copyfileobj(file, copy)
        copy.seek(0)
        with Popen(command, stdin=copy, stdout=PIPE, stderr=errors, env=environment) as reader:
            try:
                while reader.stdout and (block := reader.stdout.read(_BLOCK)):
                    file.read(1)  # an import pauses for traffic, or stops, when its file is read
                    yield block
                status = reader.wait()
            finally:
                reader.kill()
        errors.seek(0)
        last_words = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
    if status == TOO_LARGE:
        raise TooLarge("body_too_large", last_words)
    if status:
        raise Invalid(last_words) if status == INVALID else ValueError(last_words)


def written(kinds: Mapping[str, str], pages: Iterable[Mapping[str, list[Any]]]) -> Iterator[bytes]:
    """`kinds` gives each column's Arrow type, or `time`. A page has each column's values."""
    import pyarrow.parquet

    sink = _Sink()
    time = pyarrow.timestamp("us", "UTC")
    schema = pyarrow.schema(
        {name: time if kind == "time" else kind for name, kind in kinds.items()}
    )
    held: list[Any] = []
    size = 0
    with pyarrow.parquet.ParquetWriter(sink, schema) as writer:
        for page in pages:
            held.append(pyarrow.RecordBatch.from_pydict(page, schema))
            if (size := size + held[-1].nbytes) > _WRITTEN_BYTES:
                writer.write_table(pyarrow.Table.from_batches(held))
                held, size = [], 0
                yield sink.take()
        if held:
            writer.write_table(pyarrow.Table.from_batches(held))
    yield sink.take()


class _Sink(io.RawIOBase):
    """Holds what has been written until it is taken."""

    def __init__(self) -> None:
        self._blocks: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, block: Any) -> int:
        self._blocks.append(bytes(block))
        return len(block)

    def take(self) -> bytes:
        blocks, self._blocks = self._blocks, []
        return b"".join(blocks)
