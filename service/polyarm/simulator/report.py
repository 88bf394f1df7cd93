"""Writes a simulation's figure, curves and summary."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from polyarm.logfiles.writing import guard
from polyarm.simulator.runner import EARLY_ROUNDS, UNIFORM, Plan, Result

BAND = 0.25
"""Half the width of a band, in standard deviations, as in the paper."""

_STYLES = {
    "sme_ofu": ("SME-OFU", "#0072b2", "-"),
    "oful": ("OFUL", "#d55e00", "--"),
    "auto": ("auto", "#009e73", "-."),
    UNIFORM: ("a uniform split", "#777777", ":"),
}


def write(folder: Path, plan: Plan, results: Sequence[Result]) -> None:
    _draw(plan, results).savefig(folder / "regret.png", dpi=130)
    with (folder / "regret.csv").open("w", newline="", encoding="utf-8") as file:
        rows = csv.writer(file)
        rows.writerow(["world", "policy", "round", "mean_regret", "sd_regret"])
        for result in results:
            for step, (mean, sd) in enumerate(zip(result.mean, result.sd, strict=True), 1):
                rows.writerow([guard(result.world), result.policy, step, mean, sd])
    summary = {
        "scenario": plan.scenario,
        "rounds": plan.rounds,
        "trials": plan.trials,
        "seed": plan.seed,
        "results": [
            {
                "world": result.world,
                "policy": result.policy,
                "mean_regret": result.mean[-1],
                "sd_regret": result.sd[-1],
                f"mean_regret_after_round_{EARLY_ROUNDS}": result.later,
                "regret_by_trial": result.regret[:, -1].tolist(),
                "mean_reward": result.mean_reward,
            }
            for result in results
        ],
    }
    (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")


def conclusion(plan: Plan, results: Sequence[Result]) -> str:
    """What to see, in a sentence."""
    early = plan.rounds > EARLY_ROUNDS
    losses = {
        policy: float(
            np.mean([r.later if early else r.mean[-1] for r in results if r.policy == policy])
        )
        for policy in plan.policies
    }
    ranked = sorted(losses, key=losses.__getitem__)
    (name, loss), *others = ((_STYLES[policy][0], losses[policy]) for policy in ranked)
    rivals = " and ".join(f"{figure:.1f} for {rival}" for rival, figure in others)
    return (
        "Regret is the reward lost beside always picking the best arm, so a curve goes flat once "
        f"its policy has learned: {f'after round {EARLY_ROUNDS}, ' * early}{name} lost "
        f"{loss:.1f} in a mean run{f', against {rivals}' * bool(rivals)}."
    )


def _draw(plan: Plan, results: Sequence[Result]) -> Figure:
    columns = min(len(plan.worlds), 2)
    rows = len(plan.worlds) // columns
    size = max(1.5 + 4.5 * columns, 7.5), 0.6 + 3.4 * rows
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplots(rows, columns, sharey="row", squeeze=False)
    rounds = np.arange(1, plan.rounds + 1)
    for panel, world in zip(panels.flat, plan.worlds, strict=True):
        for result in (result for result in results if result.world == world.title):
            label, colour, dashes = _STYLES[result.policy]
            mean, reach = result.mean, BAND * result.sd
            panel.plot(rounds, mean, dashes, color=colour, label=label)
            panel.fill_between(rounds, mean - reach, mean + reach, color=colour, alpha=0.2, lw=0)
        panel.set_title(world.title, parse_math=False)
        panel.set(xlabel="Round", xlim=(0, plan.rounds))
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
        panel.legend(loc="best", frameon=False)
    for panel in panels[:, 0]:
        panel.set(ylabel="Cumulative regret", ylim=(0, None))
    figure.suptitle(f"{plan.scenario}: mean of {plan.trials} trials, ± {BAND} standard deviations")
    return figure
