"""Reads and writes Parquet, a few rows at a time. It needs the extra `files`."""

import io
from collections.abc import Iterable, Iterator, Mapping
from datetime import timedelta
from decimal import Decimal
from typing import IO, Any

import orjson

from polyarm.errors import Invalid, TooLarge
from polyarm.wire.fields import MAX_BODY_BYTES

MAGIC = b"PAR1"

_BATCH_ROWS, _BATCH_BYTES = 1024, 128 * 2**20
_GROUP_BYTES = 2**30
"""For the texts and lists of one row group. A single page may be all of that, and is held whole."""

_WRITTEN_BYTES = 8 * 2**20
_PANDAS_INDEX = "__index_level_"


def library() -> Any:
    try:
        import pyarrow.compute
        import pyarrow.parquet
    except ImportError:
        raise Invalid(
            "Parquet needs the extra 'files', which is not installed. Install polyarm[files] where "
            "the file is read or written (for import and export, on the server), or use CSV."
        ) from None
    return pyarrow


def as_lines(file: IO[bytes]) -> Iterator[bytes]:
    """The rows as JSON Lines, which keep each value's type. So a line's number is its row's."""
    arrow = library()
    source = arrow.parquet.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
    names = source.schema_arrow.names
    if len(set(names)) < len(names):
        raise Invalid("Two columns of the Parquet file have the same name. Rename one.")
    yield "\ufeff".encode()  # it outranks the option `encoding`, which is not meant for this text
    if not source.metadata.num_rows:
        yield b"[]"
    line = 1
    for group in range(source.num_row_groups):
        size = _batch_size(source.metadata, group)
        for batch in source.iter_batches(size, [group], use_threads=False):
            columns = {
                name: _values(arrow, line, name, column)
                for name, column in zip(names, batch.columns, strict=True)
                if not name.startswith(_PANDAS_INDEX)
            }
            for values in zip(*columns.values(), strict=True):
                row = dict(zip(columns, values, strict=True))
                yield orjson.dumps(row, _plain, orjson.OPT_APPEND_NEWLINE | orjson.OPT_NON_STR_KEYS)
            line += batch.num_rows


def _batch_size(metadata: Any, group: int) -> int:
    """A value is stored once however often it comes, so any row may be as large as its group."""
    rows, stored, listed = metadata.row_group(group), 0, 0
    for index in range(rows.num_columns):
        column, is_list = rows.column(index), metadata.schema.column(index).max_repetition_level > 0
        if is_list or "BYTE_ARRAY" in column.physical_type:
            stored += column.total_uncompressed_size
            listed += 8 * column.num_values * is_list
    a_row = (stored + listed) // max(rows.num_rows, 1)
    if stored + listed > _GROUP_BYTES or a_row > MAX_BODY_BYTES:
        raise TooLarge(
            "body_too_large",
            f"A row group of the Parquet file unpacks to {(stored + listed) >> 20} MiB, which is "
            "too much to hold in memory. Write it with smaller row groups, or smaller rows.",
        )
    return max(1, min(_BATCH_ROWS, _BATCH_BYTES // (stored + 8 * a_row + 1)))


def _values(arrow: Any, line: int, name: str, column: Any) -> list[Any]:
    kind = column.type
    if arrow.types.is_timestamp(kind):
        column = column.cast(arrow.timestamp("us", kind.tz and "UTC"), safe=False)
    elif arrow.types.is_floating(kind):
        if (row := arrow.compute.is_inf(column.cast("double")).index(True).as_py()) >= 0:
            raise Invalid(f"Line {line + row}: the column {name!r} is infinite. Correct it.")
        if arrow.types.is_float32(kind):  # by its digits, or 0.1 would be 0.10000000149
            column = column.cast("string").cast("double")
    return list(column.to_pylist(maps_as_pydicts="strict"))


def _plain(value: Any) -> Any:
    if isinstance(value, Decimal):
        if value != value.to_integral_value():
            return float(value)
        return int(value) if abs(value) < 2**63 else str(int(value))
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.hex()
    if isinstance(value, timedelta):
        return value.total_seconds()
    return value.isoformat()


def written(kinds: Mapping[str, str], pages: Iterable[Mapping[str, list[Any]]]) -> Iterator[bytes]:
    """`kinds` gives each column's Arrow type, or `time`. A page has each column's values."""
    arrow, sink = library(), _Sink()
    time = arrow.timestamp("us", "UTC")
    schema = arrow.schema({name: time if kind == "time" else kind for name, kind in kinds.items()})
    held: list[Any] = []
    size = 0
    with arrow.parquet.ParquetWriter(sink, schema) as writer:
        for page in pages:
            held.append(arrow.RecordBatch.from_pydict(page, schema))
            if (size := size + held[-1].nbytes) > _WRITTEN_BYTES:
                writer.write_table(arrow.Table.from_batches(held))
                held, size = [], 0
                yield sink.take()
        if held:
            writer.write_table(arrow.Table.from_batches(held))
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
