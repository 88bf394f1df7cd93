"""Every world that the simulator can play, by name."""

from dataclasses import replace

from polyarm.simulator.catalogues import CATALOGUES
from polyarm.simulator.rich import RICH
from polyarm.simulator.traffic import RARE_CLICKS, TRAFFIC
from polyarm.simulator.worlds import LINEAR, World

LIVE = TRAFFIC | CATALOGUES | RICH
"""The worlds that have a length of their own, and are drawn beside a uniform split."""

SCENARIOS: dict[str, list[World]] = {
    **LINEAR,
    "rare-clicks": [RARE_CLICKS],
    **{name: [world] for name, world in LIVE.items()},
}

REPLAY = [
    *LINEAR["paper"],
    *(replace(w, title=f"{w.title}, small θ") for w in LINEAR["paper-small-theta"]),
]
"""The paper's experiment with its settings as printed, and with those that give its results."""
