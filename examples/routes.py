"""Pick the quickest route when trips are timed to the nearest minute.

Rounding is noise with a hard bound of half a minute, which is where sme_ofu shines.
Start `polyarm serve`, then run: python examples/routes.py [URL]
"""

import sys

import numpy as np

from polyarm.client import Client

# Minutes for a kilometre of motorway, for one in town, and for a traffic light.
MINUTES = np.array([0.62, 1.71, 0.43])


def minutes_lost(client: Client, policy: str, trips: int = 500) -> float:
    model, rng, lost = f"routes-{policy}", np.random.default_rng(0), 0.0
    client.create_model(model, policy=policy, dimension=3, theta_bound=5, noise_bound=0.5)
    for _ in range(trips):
        routes = {name: rng.uniform([4, 2, 2], [8, 4, 6]) for name in "ABCDE"}
        decision = client.select(model, routes)
        took = routes[decision.arm] @ MINUTES
        client.reward(model, decision.decision_id, -round(took))  # a reward is better when higher
        lost += took - min(route @ MINUTES for route in routes.values())
    return lost


def main(url: str = "http://127.0.0.1:8000") -> dict[str, float]:
    with Client(url) as client:
        lost = {policy: minutes_lost(client, policy) for policy in ("sme_ofu", "oful")}
        for policy, minutes in lost.items():
            print(f"{policy} lost {minutes:.1f} minutes to the best routes.")
        for weight in client.list_weights("routes-sme_ofu").items:
            print(f"{weight.name} surely takes {-weight.high:.3f} to {-weight.low:.3f} minutes.")
    return lost


if __name__ == "__main__":
    main(*sys.argv[1:])
