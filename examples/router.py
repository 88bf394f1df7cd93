"""Get the best answers that a budget allows, choosing a language model by each prompt's words.

Start `polyarm serve`, then run: python examples/router.py [URL]
"""

import random
import sys
from statistics import mean

from polyarm.client import Client

MODEL = "router-example"
COSTS = {"small": 0.0001, "coder": 0.001, "large": 0.003}
BUDGET = 0.0012  # dollars a prompt, on average: not quite enough to answer them all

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


def main(url: str = "http://127.0.0.1:8000") -> tuple[float, float]:
    users, good, spent = random.Random(0), [], []
    with Client(url) as client:
        aim = {"objective": {"quality": 1}, "limits": {"cost": {"max": BUDGET}}}
        client.create_model(MODEL, arms=list(COSTS), seed=0, **aim)
        for number in range(1500):
            prompt, able = ask(users)
            # An embedding of the prompt, as a list of numbers, could go beside it or in its place.
            decision = client.select(MODEL, context={"prompt": prompt}, decision_id=number)
            good.append(float(decision.arm in able))
            spent.append(COSTS[decision.arm] * users.uniform(0.5, 1.5))
            outcome = {"quality": good[-1], "cost": spent[-1]}
            client.reward(MODEL, decision.decision_id, metrics=outcome)
    quality, cost = mean(good[-500:]), mean(spent)
    print(f"It spent ${cost:.5f} a prompt, of the ${BUDGET} allowed.")
    print(f"Of the last 500 answers, {quality:.0%} were good. The coder alone would give 67%.")
    return quality, cost


if __name__ == "__main__":
    main(*sys.argv[1:])
