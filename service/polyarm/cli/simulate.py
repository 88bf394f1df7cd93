"""simulate."""

import asyncio
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.progress import Progress
from rich.table import Table

from polyarm.cli import common
from polyarm.client import AsyncClient
from polyarm.simulator.scenarios import LIVE, REPLAY, SCENARIOS
from polyarm.wire.requests import ImportOptions
from polyarm.wire.validation import validate

_POLICIES = ("sme_ofu", "oful", "auto")
_THE_PAPERS = ("paper", "paper-small-theta", "unit")


def simulate(
    url: Annotated[str | None, typer.Option(help="A server. By default, a temporary one.")] = None,
    key: common.Key = None,
    scenario: Annotated[str, typer.Option(help=f"One of {', '.join(SCENARIOS)}.")] = "paper",
    table: Annotated[
        Path | None,
        typer.Option(exists=True, dir_okay=False, help="Play a labelled CSV file instead."),
    ] = None,
    label: Annotated[str | None, typer.Option(help="The table's column of right answers.")] = None,
    drop: common.Drop = None,
    text: common.AsText = None,
    encoding: common.Encoding = None,
    decimal: common.Decimal = None,
    policy: Annotated[
        list[str] | None, typer.Option(help="sme_ofu, oful or auto; repeatable.")
    ] = None,
    rounds: Annotated[
        int | None, typer.Option(min=1, help="Default: the world's own, or a table's rows.")
    ] = None,
    trials: Annotated[
        int | None, typer.Option(min=1, help="Default 5; 2 for live traffic; 1 for a table.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**62)] = 0,
    out: Annotated[Path, typer.Option(file_okay=False, help="Where to write.")] = Path(
        "polyarm-results"
    ),
) -> None:
    """Play a world over HTTP. With no options, replay the paper's experiment."""
    from polyarm.simulator import report, runner
    from polyarm.simulator.local_server import local_server
    from polyarm.simulator.tables import table_world
    from polyarm.simulator.transport import LeanTransport

    if scenario not in SCENARIOS:
        raise typer.BadParameter(f"choose from {', '.join(SCENARIOS)}.", param_hint="--scenario")
    if not set(policy or ()) <= set(_POLICIES):
        raise typer.BadParameter(f"choose from {', '.join(_POLICIES)}.", param_hint="--policy")
    if (table is None) != (label is None):
        raise typer.BadParameter("--table and --label go together.")
    chosen = list(dict.fromkeys(policy or ()))
    if table and label:
        reading = {"drop": drop or [], "text": text or [], "encoding": encoding, "decimal": decimal}
        world, rows = table_world(table, label, validate(ImportOptions, reading))
        plan = runner.Plan("table", [world], chosen or ["auto"], rounds or rows, trials or 1, seed)
    elif scenario in LIVE:
        world, policies = SCENARIOS[scenario][0], [*(chosen or ["auto"]), runner.UNIFORM]
        plan = runner.Plan(scenario, [world], policies, rounds or world.rounds, trials or 2, seed)
    else:
        worlds = REPLAY if scenario == "paper" else SCENARIOS[scenario]
        usual = _POLICIES[:2] if scenario in _THE_PAPERS else _POLICIES
        plan = runner.Plan(scenario, worlds, chosen or usual, rounds or 1000, trials or 5, seed)

    out.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        with common.status.status("Starting. The first start compiles the solver."):
            address = url or stack.enter_context(local_server())
        bar = stack.enter_context(Progress(console=common.status))
        task = bar.add_task(f"{plan.total_rounds:,} rounds over HTTP", total=plan.total_rounds)

        async def play() -> list[runner.Result]:
            own: dict[str, Any] = {} if url else {"trust_env": False, "transport": LeanTransport()}
            async with AsyncClient(address, key, **own) as client:
                return await runner.run(client, plan, lambda: bar.advance(task))

        results = asyncio.run(play())
    report.write(out, plan, results)

    title = f"{plan.scenario}: {plan.trials} × {plan.rounds:,} rounds"
    later = f"After round {runner.EARLY_ROUNDS}"
    summary = Table("World", "Policy", "Regret", "sd", later, "Mean reward", title=title)
    for column in summary.columns[2:]:
        column.justify = "right"
    for r in results:
        regrets = (f"{figure:.1f}" for figure in (r.mean[-1], r.sd[-1], r.later))
        summary.add_row(r.world, r.policy, *regrets, f"{r.mean_reward:.4g}")
    common.out.print(summary)
    print(f"Wrote regret.png, regret.csv and summary.json in {out}")
    print(report.conclusion(plan, results))
