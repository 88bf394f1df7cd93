"""import, export and evaluate."""

import gzip
import json
import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from polyarm.cli import common
from polyarm.cli.common import Key, ModelName, Url
from polyarm.client import Client
from polyarm.client.clients import DEFAULT_URL
from polyarm.errors import Invalid
from polyarm.wire.answers import ImportedRow, ImportResult, Interval

Column = Annotated[str | None, typer.Option(metavar="COLUMN", help="The column that holds this.")]
Metric = Annotated[
    list[str] | None, typer.Option(metavar="COLUMN", help="A column that is a metric.")
]
Sheet = Annotated[list[str] | None, typer.Option(help="A sheet to read; * matches any text.")]
ContextCase = Annotated[
    str | None, typer.Option(help="lower reads the column DEVICE_TYPE as device_type; or keep.")
]
Rename = Annotated[
    list[str] | None, typer.Option(metavar="COLUMN=NAME", help="A column's name in the context.")
]
Format = Literal["jsonl", "csv", "parquet"]

_BY_ENDING: dict[str, Format] = {".csv": "csv", ".parquet": "parquet", ".pq": "parquet"}
_OTHER_FORMATS = {
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers", ".tsv", ".xml", ".yaml", ".yml"),
    *(".feather", ".arrow", ".avro", ".orc", ".pkl", ".pickle", ".h5", ".npy", ".npz"),
    *(".db", ".sqlite", ".sql", ".vw", ".dsjson", ".html", ".pdf", ".docx"),
    *(".zip", ".tar", ".tgz", ".bz2", ".xz", ".zst", ".7z"),
}


def import_file(
    model: ModelName,
    file: Annotated[
        Path,
        typer.Argument(
            exists=True,
            dir_okay=False,
            help="CSV, JSON, .xlsx, Parquet or a Vowpal Wabbit log; packed or not.",
        ),
    ],
    url: Url = DEFAULT_URL,
    key: Key = None,
    arm: Column = None,
    reward: Column = None,
    decision_id: Column = None,
    probability: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The column that holds this, or one number for all."),
    ] = None,
    created_at: Column = None,
    count: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The column with the number of decisions in a row."),
    ] = None,
    squares: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="With --count: the sum of the squared rewards."),
    ] = None,
    unit: Column = None,
    holdout: Column = None,
    metric: Metric = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how it would be read, and store nothing.")
    ] = False,
    drop: common.Drop = None,
    text: common.AsText = None,
    context_case: ContextCase = None,
    rename: Rename = None,
    sheet: Sheet = None,
    encoding: common.Encoding = None,
    decimal: common.Decimal = None,
    date_order: Annotated[str | None, typer.Option(help="dmy or mdy.")] = None,
) -> None:
    """Teach a model from a file of past decisions."""
    options = {k: v for k, v in locals().items() if k not in ("model", "file", "url", "key")}
    size = file.stat().st_size
    columns = TextColumn("{task.description}"), BarColumn(), DownloadColumn(), TimeElapsedColumn()
    with (
        Client(url, key) as client,
        Progress(*columns, console=common.status, transient=True) as bar,
    ):
        client.get_model(model)
        sending = bar.add_task("Sending", total=size)

        def advance(sent: int) -> None:
            bar.update(sending, completed=sent)
            if sent == size and len(bar.tasks) == 1:
                bar.add_task("Checking and learning", total=None, completed=size)

        result = client.import_decisions(model, file, on_progress=advance, **options)
    if dry_run:
        _show_reading(result)
    else:
        print(f"Imported {result.imported} decisions; {result.duplicates} were already there.")
    for note in result.notes:
        print(note, file=sys.stderr)


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:.12g}"


def _json(value: Collection[Any]) -> str:
    return json.dumps(value, ensure_ascii=False) if value else ""


_READ: dict[str, Callable[[ImportedRow], str]] = {
    "Line": lambda row: str(row.line),
    "Time (UTC)": lambda row: f"{row.created_at:%Y-%m-%d %H:%M}" if row.created_at else "",
    "Unit": lambda row: (row.unit or "") + " (holdout)" * row.holdout,
    "Arm": lambda row: row.arm,
    "Reward": lambda row: _figure(row.reward),
    "Metrics": lambda row: _json(row.metrics),
    "Count": lambda row: _figure(row.count) * (row.count > 1),
    "Probability": lambda row: _figure(row.probability),
    "Context": lambda row: _json(row.context),
    "Features": lambda row: _json(row.features),
}


def _show_reading(result: ImportResult) -> None:
    roles = Table("Column", "Read as")
    for name, role in result.columns.items():
        roles.add_row(common.printable(name), role)
    rows = common.table_of(result.rows, _READ)
    common.out.print(roles, rows)
    print(f"The file holds {result.read} decisions. This was a dry run, so nothing was stored.")


def export(
    model: ModelName,
    file: Annotated[
        Path | None, typer.Argument(dir_okay=False, help="Default: standard output.")
    ] = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
    format: Annotated[
        Format | None, typer.Option(help="Default: by FILE's ending, or jsonl.")
    ] = None,
) -> None:
    """Write a model's log, in the form that import reads."""
    name = file.name.lower() if file else ""
    ending = Path(name.removesuffix(".gz")).suffix
    if ending in _OTHER_FORMATS:
        raise Invalid(
            f"A {ending} file cannot be written. Use .parquet, .csv or .jsonl, and .gz to pack it."
        )
    with Client(url, key) as client:
        blocks = client.export_decisions(model, format or _BY_ENDING.get(ending, "jsonl"))
        if file is None:
            sys.stdout.buffer.writelines(blocks)
            return
        unfinished = file.with_name(file.name + ".part")
        try:
            with (gzip.open if name.endswith(".gz") else open)(unfinished, "wb") as target:
                target.writelines(blocks)
            unfinished.replace(file)
        finally:
            unfinished.unlink(missing_ok=True)


def evaluate(
    model: ModelName,
    url: Url = DEFAULT_URL,
    key: Key = None,
    candidate: Annotated[
        list[str] | None, typer.Option(help="Other settings to replay, such as '{\"epsilon\": 0}'.")
    ] = None,
    arm: Annotated[
        list[str] | None, typer.Option(help="An arm that imported rows offered.")
    ] = None,
    metric: Annotated[str | None, typer.Option(help="Judge by this, not the objective.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole answer.")] = False,
) -> None:
    """Estimate from the log what other choices would have earned."""
    candidates = [common.parse_object(text) for text in candidate or []]
    with Client(url, key) as client:
        result = client.evaluate(model, candidates=candidates, arms=arm or None, metric=metric)
    if as_json:
        common.show(result)
        return
    print(f"As logged, the mean reward was {_interval(result.logged)}.")
    if result.decisions:
        table = Table("Choice", "IPS", "SNIPS", "Doubly robust", "ESS")
        for found in [result.uniform, *result.candidates, *result.arms]:
            label = {"arm": f"always {found.arm}", "settings": str(found.settings)}
            figures = map(_interval, (found.ips, found.snips, found.doubly_robust))
            size = f"{found.effective_sample_size:.1f}"
            table.add_row(label.get(found.kind, found.kind), *figures, size)
        common.out.print(table)
        print("± gives the 95% interval. ESS is the effective sample size; raise epsilon for more.")
    for note in result.notes:
        print(note)


def _interval(found: Interval | None) -> str:
    return f"{found.value:.5g} ± {found.high - found.value:.2g}" if found else "not known"
