"""Send each prompt to the language model that suits it, judging by the prompt's own words.

Start `polyarm serve`, then run: python examples/router.py [URL]
"""

import random
import sys

from polyarm.client import Client

MODEL = "router-example"
COSTS = {"small": 0.0, "coder": 0.1, "large": 0.3}

# What the users ask, and the models that answer it well. The router has to find this out.
TASKS = {
    ("small", "coder", "large"): [
        "translate",
        "shorten",
        "fix the spelling of",
        "find a title for",
    ],
    ("coder", "large"): ["write a Python script for", "debug the SQL query behind", "refactor"],
    ("large",): ["prove the theorem in", "weigh the legal risks of", "plan a strategy around"],
}
OPENINGS = ["Please", "Could you", "I need you to", "Quick one:", "When you have time,"]
THINGS = ["report", "email", "invoice", "schedule", "contract", "survey", "budget", "newsletter"]


def ask(users: random.Random) -> tuple[str, tuple[str, ...]]:
    able = users.choice(list(TASKS))
    thing = f"{users.choice(THINGS)} number {users.randrange(1000)}"
    return f"{users.choice(OPENINGS)} {users.choice(TASKS[able])} the {thing}", able


def main(url: str = "http://127.0.0.1:8000") -> float:
    users, cheapest = random.Random(0), []
    with Client(url) as client:
        client.create_model(MODEL, arms=list(COSTS), seed=0)
        for number in range(1200):
            prompt, able = ask(users)
            # An embedding of the prompt, as a list of numbers, could go beside it or in its place.
            decision = client.select(MODEL, context={"prompt": prompt}, decision_id=number)
            client.reward(MODEL, decision.decision_id, (decision.arm in able) - COSTS[decision.arm])
            cheapest.append(decision.arm == able[0])
        print(client.get_model(MODEL).mode.reason)
    share = sum(cheapest[-200:]) / 200
    print(
        f"Of the last 200 prompts, {share:.0%} went to the cheapest model that could answer them."
    )
    return share


if __name__ == "__main__":
    main(*sys.argv[1:])
