"""Choose a price, sent as a plain number. The best one is neither the lowest nor the highest.

Start `polyarm serve`, then run: python examples/price.py [URL]
"""

import random
import sys

from polyarm.client import Client

MODEL = "price-example"
PRICES = range(5, 50, 5)


def buys(shopper: random.Random, price: int) -> bool:
    """What the shoppers do. Revenue is highest at 25, and the model has to find that out."""
    return shopper.uniform(0, 50) > price


def main(url: str = "http://127.0.0.1:8000") -> int:
    shoppers = random.Random(0)
    # With the price as a feature, a sale at one price says something about the prices near it.
    arms = {price: {"price": price} for price in PRICES}
    with Client(url) as client:
        client.create_model(MODEL, seed=0)
        for number in range(2000):
            decision = client.select(MODEL, arms, decision_id=number)
            price = int(decision.arm)
            client.reward(MODEL, decision.decision_id, price if buys(shoppers, price) else 0)

        ranking = client.select(MODEL, arms, top_k=len(arms)).ranking
    for arm in sorted(ranking, key=lambda arm: int(arm.id)):
        print(f"At {arm.id:>2}, it expects {arm.estimate:5.2f} a shopper.")
    return int(max(ranking, key=lambda arm: arm.estimate).id)


if __name__ == "__main__":
    main(*sys.argv[1:])
