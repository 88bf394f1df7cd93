"""Options and output that the commands share."""

import json
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Annotated, Any, ParamSpec, TypeVar

import typer
from pydantic import BaseModel
from rich.console import Console
from rich.markup import escape
from rich.table import Table

from polyarm.client import PolyarmError
from polyarm.errors import Refusal, SetupError
from polyarm.wire.settings import SettingsChange

P = ParamSpec("P")
T = TypeVar("T")

Url = Annotated[str, typer.Option(envvar="POLYARM_URL", help="The server.")]
Key = Annotated[
    str | None, typer.Option(envvar="POLYARM_KEY", help="A key, if the server has keys.")
]
ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="The model's id.")]
Settings = Annotated[
    list[str] | None,
    typer.Argument(metavar="[NAME=VALUE]...", help="Settings, such as policy=oful epsilon=0.1."),
]
Drop = Annotated[list[str] | None, typer.Option(help="A column to leave out; * matches any text.")]
AsText = Annotated[list[str] | None, typer.Option(help="A column to read as categories.")]
Encoding = Annotated[str | None, typer.Option(help="The file's encoding, such as cp1251.")]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark: point or comma.")]

# Users' text is never read as Rich's markup.
out = Console(markup=False, emoji=False, highlight=False)
status = Console(markup=False, emoji=False, highlight=False, stderr=True)


def reporting_errors(command: Callable[P, None]) -> Callable[P, None]:
    """An expected failure is one line on standard error, and exit status 1."""

    @wraps(command)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> None:
        try:
            command(*args, **kwargs)
        except BrokenPipeError:
            raise
        except (PolyarmError, Refusal, SetupError, OSError) as error:
            print(f"polyarm: {error}", file=sys.stderr)
            raise typer.Exit(1) from None

    return guarded


def show(answer: BaseModel) -> None:
    print(answer.model_dump_json(indent=2))


def printable(text: str) -> str:
    """A context may hold a terminal's control characters."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def table_of(items: Sequence[T], columns: Mapping[str, Callable[[T], str]]) -> Table:
    """A row for each item, without the columns that would be empty."""
    cells = {title: [printable(cell(item)) for item in items] for title, cell in columns.items()}
    cells = {printable(title): column for title, column in cells.items() if any(column)}
    table = Table(*cells)
    for column in table.columns:
        column.overflow = "fold"
    for row in zip(*cells.values(), strict=True):
        table.add_row(*row)
    return table


def parse_settings(pairs: list[str] | None) -> dict[str, Any]:
    """A value is JSON if it can be, and text otherwise."""
    settings = {}
    for pair in pairs or []:
        name, equals, value = pair.partition("=")
        if not equals:
            raise typer.BadParameter(f"{pair!r} is not NAME=VALUE.")
        if name in settings:
            raise typer.BadParameter(f"{name!r} is given twice.")
        try:
            settings[name] = json.loads(value)
        except ValueError:
            settings[name] = value
    return settings


def settings_help() -> str:
    """A paragraph for each setting, as Typer joins lines that are not."""
    lines = [
        f"{name}: {field.description} Default {json.dumps(field.default)}."
        for name, field in SettingsChange.model_fields.items()
    ]
    return escape("\n\n".join(["Settings", *lines]))


def parse_object(text: str) -> dict[str, Any]:
    try:
        parsed = json.loads(text)
    except ValueError:
        parsed = None
    if not isinstance(parsed, dict):
        raise typer.BadParameter(f"{text!r} is not a JSON object.")
    return parsed
