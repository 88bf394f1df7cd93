"""Choose a banner from clicks, with nothing configured.

Start `polyarm serve`, then run: python examples/banner.py [URL]
"""

import random
import sys

from polyarm.client import Client

# What the visitors do. The model has to find this out.
CLICK_RATES = {
    "phone": {"plain": 0.05, "sale": 0.10, "app": 0.35},
    "laptop": {"plain": 0.10, "sale": 0.35, "app": 0.02},
}


def main(url: str = "http://127.0.0.1:8000") -> dict[str, str]:
    visitors = random.Random(0)
    with Client(url) as client:
        client.create_model("banner-example")
        for _ in range(1500):
            device = visitors.choice(list(CLICK_RATES))
            decision = client.select(
                "banner-example", ["plain", "sale", "app"], context={"device": device}
            )
            clicked = visitors.random() < CLICK_RATES[device][decision.arm]
            client.reward("banner-example", decision.decision_id, clicked)

        recent = client.list_decisions("banner-example", order="newest", limit=400).items
        favourites = {}
        for device in CLICK_RATES:
            shown = [d.arm for d in recent if d.context["device"] == device]
            favourites[device] = max(set(shown), key=shown.count)
            print(f"On a {device}, it now mostly shows {favourites[device]!r}.")
    return favourites


if __name__ == "__main__":
    main(*sys.argv[1:])
