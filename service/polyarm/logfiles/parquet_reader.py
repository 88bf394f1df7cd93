"""A program that turns the Parquet file on its standard input into JSON Lines.

It ends with status 0, or says on standard error why it could not.
"""

import sys
from collections.abc import Iterator
from datetime import timedelta
from decimal import Decimal
from typing import IO, Any

import orjson
import pyarrow.compute
import pyarrow.parquet

from polyarm.errors import Invalid, Refusal, TooLarge
from polyarm.logfiles.parquet import INVALID, TOO_LARGE
from polyarm.wire.fields import MAX_BODY_BYTES

_BATCH_ROWS, _BATCH_BYTES = 1024, 32 * 2**20
_GROUP_BYTES = 2**30
"""For the texts and lists of one row group. A single page may be all of that, and is held whole."""

_MEMORY_BYTES = 3 * 2**30
"""In case the file's own account of its sizes is false."""

_PANDAS_INDEX = "__index_level_"


def main() -> int:
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        if resource.getrlimit(resource.RLIMIT_DATA)[0] == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    try:
        sys.stdout.buffer.writelines(_lines(sys.stdin.buffer))
    except Refusal as refusal:
        print(refusal.detail, file=sys.stderr)
        return TOO_LARGE if isinstance(refusal, TooLarge) else INVALID
    except MemoryError:
        print("The Parquet file needs too much memory. Write smaller row groups.", file=sys.stderr)
        return TOO_LARGE
    return 0


def _lines(file: IO[bytes]) -> Iterator[bytes]:
    source = pyarrow.parquet.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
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
                name: _values(line, name, column)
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


def _values(line: int, name: str, column: Any) -> list[Any]:
    kind = column.type
    if pyarrow.types.is_timestamp(kind):
        column = column.cast(pyarrow.timestamp("us", kind.tz and "UTC"), safe=False)
    elif pyarrow.types.is_floating(kind):
        if (row := pyarrow.compute.is_inf(column.cast("double")).index(True).as_py()) >= 0:
            raise Invalid(f"Line {line + row}: the column {name!r} is infinite. Correct it.")
        if pyarrow.types.is_float32(kind):  # by its digits, or 0.1 would be 0.10000000149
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


if __name__ == "__main__":
    sys.exit(main())
