"""select-batch and reward-batch."""

import shutil
import sys
import tempfile
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Annotated, Any

import orjson
import typer
from pydantic import BaseModel

from polyarm.cli.common import Key, Url
from polyarm.client import ApiError, Client, PolyarmError
from polyarm.client.clients import DEFAULT_URL
from polyarm.errors import Invalid
from polyarm.logfiles import documents
from polyarm.logfiles.decoding import Text
from polyarm.wire.fields import MAX_BATCH

File = Annotated[
    typer.FileBinaryRead,
    typer.Argument(help="Requests as JSON: one on each line, or an array. - is standard input."),
]


def select_batch(file: File, url: Url = DEFAULT_URL, key: Key = None) -> None:
    """Choose an arm for each request in a file, and print a line of JSON for each."""
    with Client(url, key) as client:
        _send(file, client.select_batch)


def reward_batch(file: File, url: Url = DEFAULT_URL, key: Key = None) -> None:
    """Report each reward in a file, and print a line of JSON for each."""
    with Client(url, key) as client:
        _send(file, client.reward_batch)


def _send(
    file: typer.FileBinaryRead, send: Callable[[Any], Sequence[BaseModel | ApiError]]
) -> None:
    """The whole file is read before any of it is sent."""
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(file, copy)
        notes: list[str] = []
        text = Text(copy, None, notes)
        total, refused = sum(1 for _ in _requests(text)), 0
        for note in notes:
            print(note, file=sys.stderr)
        requests = _requests(text)
        while part := list(islice(requests, MAX_BATCH)):
            lines, bodies = zip(*part, strict=True)
            try:
                refused += _show(lines, send(bodies))
            except PolyarmError as error:
                _show(lines, error.results or [])
                raise
    if refused:
        raise Invalid(f"{refused} of {total} requests were refused. The others were carried out.")


def _requests(text: Text) -> documents.Objects:
    return documents.in_file(text) or documents.json_lines(text)


def _show(lines: Sequence[int], results: Sequence[BaseModel | PolyarmError]) -> int:
    """Return how many are errors."""
    for line, result in zip(lines, results, strict=False):
        if isinstance(result, BaseModel):
            print(result.model_dump_json())
        else:
            error = {"code": getattr(result, "code", "no_answer"), "detail": str(result)}
            print(orjson.dumps({"error": error, "line": line}).decode())
    return sum(isinstance(result, PolyarmError) for result in results)
