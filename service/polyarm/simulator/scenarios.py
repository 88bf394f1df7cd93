"""Every world that the simulator can play, by name."""

from polyarm.simulator.traffic import RARE_CLICKS, TRAFFIC
from polyarm.simulator.worlds import LINEAR, World

SCENARIOS: dict[str, list[World]] = {
    **LINEAR,
    "rare-clicks": [RARE_CLICKS],
    **{name: [world] for name, world in TRAFFIC.items()},
}
