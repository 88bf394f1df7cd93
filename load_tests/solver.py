"""The LP kernel beside SciPy and highspy, and as history grows: python -m load_tests.solver"""

import copy
import time
from functools import partial

import highspy
import numpy as np
from scipy.optimize import linprog

from load_tests import targets
from polyarm.engine.warmup import warm_up
from polyarm.offer import Offer, Outcome
from polyarm.policies.choice import choose
from polyarm.policies.sme_ofu import SmeOfu
from polyarm.simulator.worlds import Linear

BOUND = 10


def timed(work, *arguments):
    started = time.thread_time()
    result = work(*arguments)
    return time.thread_time() - started, result


def decide(policy, offer):
    return choose(policy, offer, 1, 0.0, "")


def train(dimension, arms, rounds, seed=0):
    """Yield the policy after each round, with the time of that round's decision and update."""
    policy = SmeOfu(dimension, BOUND, (-1, 1))
    for now in Linear(BOUND, 10, dimension=dimension, arms=arms).play(seed, rounds):
        offer = Offer(now.arms, now.vectors)
        deciding, choice = timed(decide, policy, offer)
        chosen = choice.ranking[0]
        updating, _ = timed(policy.learn, Outcome(offer.only(chosen), now.rewards[chosen]))
        yield policy, deciding, updating


def with_linprog(a, b):
    return lambda offer: max(-linprog(-x, a, b, bounds=(-BOUND, BOUND)).fun for x in offer.vectors)


def with_highspy(a, b):
    d = a.shape[1]
    model, columns = highspy.Highs(), np.arange(d, dtype=np.int32)
    model.setOptionValue("output_flag", False)
    model.addVars(d, np.full(d, -BOUND), np.full(d, BOUND))
    for row, limit in zip(a, b, strict=True):
        model.addRow(-highspy.kHighsInf, limit, d, columns, row)

    def score(x):
        model.changeColsCost(d, columns, -x)
        model.run()
        return -model.getObjectiveValue()

    score(np.ones(d))
    return lambda offer: max(map(score, offer.vectors))


def offers(dimension, arms, count):
    world = Linear(BOUND, 10, dimension=dimension, arms=arms)
    return [Offer(now.arms, now.vectors) for now in world.play(99, count)]


def mean_time(solve, batch):
    seconds, scores = timed(lambda: [solve(offer) for offer in batch])
    return seconds / len(batch), scores


def compare(dimension, arms, rounds, samples, speedup):
    run = list(train(dimension, arms, rounds))
    policy, batch = run[-1][0], offers(dimension, arms, 50 * samples)
    a, b = policy.set.a, policy.set.b
    ours, expected = mean_time(lambda offer: decide(policy, offer).scores[0], batch)
    scipy, first = mean_time(with_linprog(a, b), batch[: 1 + samples // 4])
    highs, second = mean_time(with_highspy(a, b), batch[:samples])
    for scores in (first, second):
        np.testing.assert_allclose(scores, expected[: len(scores)], rtol=1e-6)
    print(
        f"d={dimension}, {arms} arms, {len(b)} rows after {rounds} rounds: linprog "
        f"{scipy * 1e3:.4g} ms, highspy {highs * 1e3:.4g} ms, polyarm {ours * 1e3:.3g} ms"
    )
    targets.at_least(f"d={dimension}, highspy over polyarm", highs / ours, speedup)
    return run


def growth(seeds=4):
    batch, found = offers(6, 20, 1000), []
    for seed in range(seeds):
        run = enumerate(train(6, 20, 100_000, seed), 1)
        pair = [copy.deepcopy(policy) for n, (policy, _, _) in run if n in (10_000, 100_000)]
        for _ in range(5):
            found.append(
                [(mean_time(partial(decide, p), batch)[0] * 1e6, len(p.set.b)) for p in pair]
            )
    early, late = np.mean(found, axis=0)
    for k, what in enumerate(["microseconds a decision", "rows"]):
        print(f"d=6, {what}: {early[k]:.1f} at round 10,000 and {late[k]:.1f} at 100,000")
        targets.at_most(f"d=6, {what}, late over early", late[k] / early[k], 1.5)


def main():
    warm_up()
    compare(6, 20, 10_000, 100, speedup=50)
    compare(20, 50, 5000, 20, speedup=30)
    # Both runs do the same arithmetic, so the quicker time of each round is free of hiccups.
    runs = compare(50, 100, 3000, 4, speedup=15), train(50, 100, 3000)
    deciding, updating = np.min([[times for _, *times in run] for run in runs], axis=0).T
    print(
        f"d=50, over the run: a decision {deciding.mean() * 1e3:.1f} ms, an update "
        f"{updating.mean() * 1e3:.1f} ms, the slowest update {updating.max() * 1e3:.1f} ms"
    )
    targets.at_most("d=50, slowest update in decisions", updating.max() / deciding.mean(), 4)
    growth()
    targets.finish()


if __name__ == "__main__":
    main()
