"""`polyarm results`."""

from typing import Annotated

import typer
from rich.table import Table

from polyarm.cli.common import Key, ModelName, Url, out, show
from polyarm.client import ArmResult, Client, Results
from polyarm.client.clients import DEFAULT_URL

Time = Annotated[str | None, typer.Option(help="A date or a time, such as 2026-01-31. UTC.")]


def results(
    model: ModelName,
    since: Time = None,
    until: Time = None,
    by: Annotated[str | None, typer.Option(help="A context feature to split on.")] = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole answer.")] = False,
) -> None:
    """Say which arm wins, and what the model has gained."""
    with Client(url, key) as client:
        found = client.get_results(model, since=since, until=until, by=by)
    if as_json:
        show(found)
        return
    out.print(_printable(found.verdict))
    if found.arms:
        out.print(_table(found, found.arms))
    if lift := found.lift:
        reach = f"{_amount(found, lift.low)} to {_amount(found, lift.high)}"
        out.print(f"Lift over {lift.against}: {_amount(found, lift.estimate)} a decision ({reach})")
    for segment in found.segments:
        best = f"{segment.winner} is best" if segment.winner else "no arm is clearly best"
        out.print(_printable(f"\nWhere {segment.feature} is {segment.value}, {best}:"))
        out.print(_table(found, segment.arms))


def _table(found: Results, arms: list[ArmResult]) -> Table:
    table = Table("Arm", "Decisions", "Waiting", "Mean", "95% interval", "Chance best")
    table.columns[0].overflow = "fold"
    for column in table.columns[1:]:
        column.justify = "right"
    for arm in arms:
        mean, low, high = (_amount(found, value) for value in (arm.mean, arm.low, arm.high))
        chance = "" if arm.chance_best is None else f"{arm.chance_best:.0%}"
        counts = f"{arm.decisions:,}", f"{arm.pending:,}"
        table.add_row(arm.id, *counts, mean, mean and f"{low} to {high}", chance)
    return table


def _amount(found: Results, value: float | None) -> str:
    return "" if value is None else f"{value:.2%}" if found.as_rates else f"{value:,.5g}"


def _printable(text: str) -> str:
    """A context may hold a terminal's control characters."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
