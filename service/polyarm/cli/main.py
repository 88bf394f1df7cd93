"""The `polyarm` command."""

import io
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from polyarm import __version__
from polyarm.cli import batches, files, routes, server
from polyarm.cli.common import reporting_errors, settings_help
from polyarm.cli.results import results
from polyarm.cli.simulate import simulate

# Tracebacks must not show local variables: they hold keys and passwords.
app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_GROUPS: dict[str, list[Callable[..., None]]] = {
    "Run": [server.serve, simulate, server.migrate, server.backup, routes.health, routes.metrics],
    "Decide": [routes.select, routes.reward, batches.select_batch, batches.reward_batch],
    "Models": [
        results,
        *(routes.create, routes.models, routes.get, routes.update, routes.history),
        *(routes.rebuild, routes.delete),
        *(routes.weights, routes.constraints, routes.projection, routes.progress),
    ],
    "The log": [routes.decisions, files.import_file, files.export, files.evaluate],
}
for _group, _commands in _GROUPS.items():
    for _command in _commands:
        app.command(
            _command.__name__.removesuffix("_file").replace("_", "-"),
            rich_help_panel=_group,
            epilog=settings_help()
            if _command in (routes.create, routes.update, routes.rebuild)
            else None,
            # So that a negative reward is not taken for an option.
            context_settings={"ignore_unknown_options": _command is routes.reward},
        )(reporting_errors(_command))


@app.callback(invoke_without_command=True)
def main(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """A contextual bandit service: post your options, get one back, post the reward."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # JSON is, whatever the locale
    if version:
        print(__version__)
        raise typer.Exit
