"""select-batch and reward-batch."""

import shutil
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import Annotated, Any

import orjson
import typer
from pydantic import BaseModel

from polyarm.cli import common
from polyarm.cli.common import Key, Url
from polyarm.cli.files import Column, ContextCase, Metric, Rename, Sheet
from polyarm.client import ApiError, Client, PolyarmError
from polyarm.client.clients import DEFAULT_URL
from polyarm.errors import Invalid
from polyarm.logfiles import batches
from polyarm.logfiles.batches import BatchOptions
from polyarm.logfiles.decoding import Text
from polyarm.logfiles.naming import Layout
from polyarm.logfiles.packing import unpacked
from polyarm.wire.fields import MAX_BATCH
from polyarm.wire.validation import validate

File = Annotated[
    typer.FileBinaryRead,
    typer.Argument(help="Requests as JSON, or a table as import reads it. - is standard input."),
]
Model = Annotated[str | None, typer.Option(help="The model, for rows that name none.")]

_UNPACKED_BYTES = 4096 * 2**20


def select_batch(
    file: File,
    url: Url = DEFAULT_URL,
    key: Key = None,
    model: Model = None,
    decision_id: Column = None,
    unit: Column = None,
    drop: common.Drop = None,
    text: common.AsText = None,
    context_case: ContextCase = None,
    rename: Rename = None,
    sheet: Sheet = None,
    encoding: common.Encoding = None,
    decimal: common.Decimal = None,
) -> None:
    """Choose an arm for each request in a file, and print a line of JSON for each."""
    options = _options(locals())
    with Client(url, key) as client:
        _send(file, batches.SELECTS, options, model, client.select_batch)


def reward_batch(
    file: File,
    url: Url = DEFAULT_URL,
    key: Key = None,
    model: Model = None,
    decision_id: Column = None,
    unit: Column = None,
    reward: Column = None,
    metric: Metric = None,
    event_id: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The column that names a report, so it counts once."),
    ] = None,
    drop: common.Drop = None,
    text: common.AsText = None,
    sheet: Sheet = None,
    encoding: common.Encoding = None,
    decimal: common.Decimal = None,
) -> None:
    """Report each reward in a file, and print a line of JSON for each."""
    options = _options(locals())
    with Client(url, key) as client:
        _send(file, batches.REWARDS, options, model, client.reward_batch)


def _options(flags: dict[str, Any]) -> BatchOptions:
    given = {name: flags[name] for name in BatchOptions.model_fields if flags.get(name)}
    return validate(BatchOptions, given)


def _send(
    file: typer.FileBinaryRead,
    layout: Layout,
    options: BatchOptions,
    model: str | None,
    send: Callable[[Any], Sequence[BaseModel | ApiError]],
) -> None:
    """The whole file is read before any of it is sent."""
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(file, copy)
        with unpacked(copy, _UNPACKED_BYTES) as plain:
            notes: list[str] = []
            text = Text(plain, options.encoding, notes)
            read = partial(batches.requests, text, layout, options, model, plain is not copy)
            total, refused = sum(1 for _ in read(notes)), 0
            for note in notes:
                print(note, file=sys.stderr)
            requests = read([])
            while part := list(islice(requests, MAX_BATCH)):
                lines, bodies = zip(*part, strict=True)
                try:
                    refused += _show(lines, send(bodies))
                except PolyarmError as error:
                    _show(lines, error.results or [])
                    raise
    if refused:
        raise Invalid(f"{refused} of {total} requests were refused. The others were carried out.")


def _show(lines: Sequence[int], results: Sequence[BaseModel | PolyarmError]) -> int:
    """Return how many are errors."""
    for line, result in zip(lines, results, strict=False):
        if isinstance(result, BaseModel):
            print(result.model_dump_json())
        else:
            error = {"code": getattr(result, "code", "no_answer"), "detail": str(result)}
            print(orjson.dumps({"error": error, "line": line}).decode())
    return sum(isinstance(result, PolyarmError) for result in results)
