"""One command for each of the other routes. Most print the answer as JSON."""

import sys
from typing import Annotated, Any, Literal

import typer
from rich.table import Table

from polyarm.cli.common import (
    Key,
    ModelName,
    Settings,
    Url,
    out,
    parse_object,
    parse_settings,
    show,
)
from polyarm.client import Client
from polyarm.client.clients import DEFAULT_URL

Limit = Annotated[int, typer.Option(help="The size of the page.")]
Cursor = Annotated[str | None, typer.Option(help="The last page's next.")]


def select(
    model: ModelName,
    arms: Annotated[
        list[str] | None,
        typer.Argument(help='Ids, or {"id": ..., "features": ...} objects. Default: its own.'),
    ] = None,
    context: Annotated[str | None, typer.Option(help="A JSON object.")] = None,
    top_k: int = 1,
    decision_id: str | None = None,
    unit: Annotated[str | None, typer.Option(help="A user, who keeps the decision.")] = None,
    slot: Annotated[list[str] | None, typer.Option(help="A place to fill; repeatable.")] = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Choose an arm."""
    offered = [parse_object(arm) if arm.startswith("{") else arm for arm in arms or ()]
    given = parse_object(context) if context else None
    with Client(url, key) as client:
        show(
            client.select(
                model,
                offered or None,
                context=given,
                top_k=top_k,
                decision_id=decision_id,
                unit=unit,
                slots=slot or None,
            )
        )


def reward(
    model: ModelName,
    decision_id: str,
    value: Annotated[float | None, typer.Argument(help="The reward.")] = None,
    metric: Annotated[list[str] | None, typer.Option(help="NAME=NUMBER; repeatable.")] = None,
    event_id: Annotated[str | None, typer.Option(help="So that it counts once.")] = None,
    unit: Annotated[bool, typer.Option("--unit", help="The id is a unit's.")] = False,
    slot: Annotated[str | None, typer.Option(help="Which slot of its page earned it.")] = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Report what a decision earned."""
    with Client(url, key) as client:
        by_id, by_unit = (None, decision_id) if unit else (decision_id, None)
        report: dict[str, Any] = {"metrics": parse_settings(metric), "event_id": event_id}
        show(client.reward(model, by_id, value, unit=by_unit, slot=slot, **report))


def _settings(pairs: list[str] | None) -> dict[str, Any]:
    """The client's methods have arguments of these names."""
    settings = parse_settings(pairs)
    for name in settings.keys() & {"self", "model", "partial"}:
        raise typer.BadParameter(f"{name} is no setting." + " Use --partial." * (name == "partial"))
    return settings


def create(
    model: ModelName, settings: Settings = None, url: Url = DEFAULT_URL, key: Key = None
) -> None:
    """Create a model."""
    with Client(url, key) as client:
        show(client.create_model(model, **_settings(settings)))


def models(
    limit: Limit = 100,
    cursor: Cursor = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: Annotated[bool, typer.Option("--json", help="At a terminal too.")] = False,
) -> None:
    """List the models: as a table at a terminal, and as JSON in a pipe."""
    with Client(url, key) as client:
        page = client.list_models(limit=limit, cursor=cursor)
    if as_json or not sys.stdout.isatty():
        show(page)
        return
    table = Table("Model", "Policy", "Decisions", "Rewards", "Mean reward", "Warnings")
    for column in table.columns[2:5]:
        column.justify = "right"
    table.columns[0].overflow = "fold"
    for found in page.items:
        mean = "" if found.mean_reward_so_far is None else f"{found.mean_reward_so_far:.4g}"
        counts = f"{found.decisions:,}", f"{found.rewards:,}"
        warnings = ", ".join(warning.code for warning in found.warnings)
        table.add_row(found.id, found.settings["policy"], *counts, mean, warnings)
    out.print(
        table if page.items else "There are no models yet. Make one with: polyarm create NAME"
    )
    if page.next:
        print(f"There are more. See them with --cursor {page.next}")


def get(model: ModelName, url: Url = DEFAULT_URL, key: Key = None) -> None:
    """Show a model's settings, counts, mode and warnings.

    mean_reward leaves out the decisions that still wait. mean_reward_so_far counts them as the
    default reward, so it is the click rate of a model that is told only of clicks.
    """
    with Client(url, key) as client:
        show(client.get_model(model))


def delete(
    model: ModelName,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Delete a model and all that it stored."""
    if not yes:
        typer.confirm(f"Delete {model!r} and its whole log?", abort=True)
    with Client(url, key) as client:
        client.delete_model(model)


def update(
    model: ModelName,
    settings: Settings = None,
    partial: Annotated[bool, typer.Option("--partial", help="Even from a trimmed log.")] = False,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Change some of a model's settings."""
    with Client(url, key) as client:
        show(client.update_model(model, partial=partial, **_settings(settings)))


def history(
    model: ModelName,
    limit: Limit = 100,
    cursor: Cursor = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """List the changes to a model's settings."""
    with Client(url, key) as client:
        show(client.list_history(model, limit=limit, cursor=cursor))


def rebuild(
    model: ModelName,
    settings: Settings = None,
    partial: Annotated[bool, typer.Option("--partial", help="Even from a trimmed log.")] = False,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Relearn from the log. With settings, it is the same as update."""
    with Client(url, key) as client:
        show(client.rebuild(model, partial=partial, **_settings(settings)))


def weights(
    model: ModelName,
    limit: Limit = 1000,
    cursor: Cursor = None,
    order: Literal["model", "importance"] = "model",
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """List a model's weights, with their intervals."""
    with Client(url, key) as client:
        show(client.list_weights(model, limit=limit, cursor=cursor, order=order))


def constraints(model: ModelName, url: Url = DEFAULT_URL, key: Key = None) -> None:
    """Show the set of an sme_ofu model."""
    with Client(url, key) as client:
        show(client.get_constraints(model))


def projection(
    model: ModelName,
    x: str | None = None,
    y: str | None = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Show the membership set, projected onto two weights."""
    with Client(url, key) as client:
        show(client.get_projection(model, x, y))


def progress(model: ModelName, url: Url = DEFAULT_URL, key: Key = None) -> None:
    """Show a model's learning curve and its arms' shares."""
    with Client(url, key) as client:
        show(client.get_progress(model))


def decisions(
    model: ModelName,
    decision_id: Annotated[str | None, typer.Argument(help="Show this one alone.")] = None,
    limit: Limit = 100,
    cursor: Cursor = None,
    order: Literal["oldest", "newest"] = "oldest",
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """List a model's decisions."""
    with Client(url, key) as client:
        if decision_id is None:
            show(client.list_decisions(model, limit=limit, cursor=cursor, order=order))
        else:
            show(client.get_decision(model, decision_id))


def health(url: Url = DEFAULT_URL) -> None:
    """Exit with 0 if the server is alive and its database is ready."""
    with Client(url, retries=0) as client:
        show(client.ready())


def metrics(url: Url = DEFAULT_URL, key: Key = None) -> None:
    """Print the server's Prometheus metrics."""
    with Client(url, key) as client:
        print(client.metrics(), end="")
