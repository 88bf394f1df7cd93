"""Choose a banner when only clicks are reported.

Start `polyarm serve`, then run: python examples/banner.py [URL]
"""

import random
import sys

from polyarm.client import Client

MODEL = "banner-example"

# What the visitors do. The model has to find this out.
CLICK_RATES = {
    "phone": {"plain": 0.01, "sale": 0.02, "app": 0.07},
    "laptop": {"plain": 0.02, "sale": 0.07, "app": 0.01},
}


def main(url: str = "http://127.0.0.1:8000") -> dict[str, str]:
    visitors, banners = random.Random(0), ["plain", "sale", "app"]
    with Client(url) as client:
        # A banner that is not clicked within the hour earns 0. The model does not wait that long
        # to learn from it.
        client.create_model(MODEL, default_reward=0, reward_window_seconds=3600)
        for _ in range(4000):
            device = visitors.choice(list(CLICK_RATES))
            decision = client.select(MODEL, banners, context={"device": device})
            if visitors.random() < CLICK_RATES[device][decision.arm]:
                client.reward(MODEL, decision.decision_id, 1)

        favourites = {}
        for device in CLICK_RATES:
            ranking = client.select(MODEL, banners, context={"device": device}, top_k=3).ranking
            best = max(ranking, key=lambda arm: arm.estimate)
            favourites[device] = best.id
            print(
                f"On a {device}, it expects {best.estimate:.1%} to click {best.id!r}, "
                f"and shows it to {best.probability:.0%}."
            )
    return favourites


if __name__ == "__main__":
    main(*sys.argv[1:])
