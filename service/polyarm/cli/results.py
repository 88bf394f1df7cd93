"""`polyarm results`."""

from collections.abc import Callable
from typing import Annotated

import typer
from rich.table import Table

from polyarm.cli.common import Key, ModelName, Url, out, printable, show, table_of
from polyarm.client import ArmResult, Client, MetricResult, Results
from polyarm.client.clients import DEFAULT_URL

Time = Annotated[str | None, typer.Option(help="A date or a time, such as 2026-01-31. UTC.")]


def results(
    model: ModelName,
    since: Time = None,
    until: Time = None,
    by: Annotated[str | None, typer.Option(help="A context feature to split on.")] = None,
    metric: Annotated[str | None, typer.Option(help="Answer for this, not the objective.")] = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole answer.")] = False,
) -> None:
    """Say which arm wins, and what the model has gained."""
    with Client(url, key) as client:
        found = client.get_results(model, since=since, until=until, by=by, metric=metric)
    if as_json:
        show(found)
        return
    for warning in found.warnings:
        out.print(printable(f"Warning: {warning.message}"))
    out.print(printable(found.verdict))
    if found.arms:
        out.print(_table(found, found.arms))
    if lift := found.lift:
        other = lift.arm or ("the baseline" if lift.against == "baseline" else "a uniform split")
        gain = _gap(found, lift.estimate) + " points" * found.as_rates
        reach = f"{_gap(found, lift.low)} to {_gap(found, lift.high)}"
        out.print(printable(f"Lift over {other}: {gain} a decision ({reach})"))
    if any(item.name != "reward" for item in found.metrics):
        out.print(_metrics(found.metrics))
    for segment in found.segments:
        best = f"{segment.leader} leads" if segment.leader else "no arm leads yet"
        best = f"{segment.winner} is best" if segment.winner else best
        out.print(printable(f"\nWhere {segment.feature} is {segment.value}, {best}:"))
        out.print(_table(found, segment.arms))


def _table(found: Results, arms: list[ArmResult]) -> Table:
    """Each figure has its 95% interval below it."""

    def mean(arm: ArmResult) -> str:
        value, low, high = (_amount(found, value) for value in (arm.mean, arm.low, arm.high))
        return value and f"{value}\n{low} to {high}"

    def difference(arm: ArmResult) -> str:
        if not (gap := arm.difference):
            return ""
        return f"{_gap(found, gap.estimate)}\n{_gap(found, gap.low)} to {_gap(found, gap.high)}"

    against = next((arm.difference.against for arm in arms if arm.difference), "")
    columns: dict[str, Callable[[ArmResult], str]] = {
        "Arm": lambda arm: arm.id,
        "Decisions": lambda arm: (
            f"{arm.decisions:,}" + f"\n{arm.pending:,} wait" * bool(arm.pending)
        ),
        "Mean": mean,
        "Observed": lambda arm: _amount(found, arm.observed) if arm.mean is None else "",
        f"{'Points over' if found.as_rates else 'Over'} {against}": difference,
        "Chance best": lambda arm: _chance(arm.chance_best),
    }
    table = table_of(arms, columns)
    table.caption = "With 95% intervals." * any(arm.mean is not None for arm in arms)
    for column in table.columns[1:]:
        column.justify = "right"
    return table


def _metrics(metrics: list[MetricResult]) -> Table:
    table = Table("Metric", "Mean", "Lift", caption="A decision, with 95% intervals.")
    for item in metrics:
        mean, gain = _amount(item, item.mean), ""
        if item.low is not None:
            mean += f"\n{_amount(item, item.low)} to {_amount(item, item.high)}"
        if lift := item.lift:
            gain = _gap(item, lift.estimate) + " points" * item.as_rates
            gain += f"\n{_gap(item, lift.low)} to {_gap(item, lift.high)}"
        table.add_row(printable(item.name), mean, gain)
    return table


def _amount(found: Results | MetricResult, value: float | None) -> str:
    return "" if value is None else f"{value:.2%}" if found.as_rates else f"{value:,.5g}"


def _gap(found: Results | MetricResult, value: float) -> str:
    return f"{100 * value:+.2f}" if found.as_rates else f"{value:+,.4g}"


def _chance(value: float | None) -> str:
    return "" if value is None else ">99%" if value > 0.991 else f"{value:.0%}"
