"""The time and the memory of `auto` alone, with a wide model: 100 arms and 30 context features."""

import time

import numpy as np

from load_tests import targets
from load_tests.baselines import VowpalWabbit
from polyarm.offer import Offer, Outcome
from polyarm.policies.auto import Auto
from polyarm.policies.choice import choose
from polyarm.store.codec import decode_state, encode_state

IDS = [f"arm{a}" for a in range(100)]


def rounds(kind, per_arm, curved, arms=100):
    """Yield offers, and what each arm would pay."""
    rng = np.random.default_rng(0)
    features = [{f"f{j}": rng.normal() for j in range(per_arm)} for _ in range(arms)]
    weights, traits = rng.normal(size=(arms, 30)) / 30**0.5, rng.normal(size=(30, 2))
    tastes = rng.normal(size=(arms, 2))
    while True:
        values = rng.normal(size=30) if kind == "numbers" else rng.integers(-1, 2, 30)
        means = weights @ values + rng.normal()
        if curved:  # the context shows two hidden traits, and each arm is a wave in those
            user = rng.normal(size=2)
            values = traits @ user + 0.1 * rng.normal(size=30)
            values = values if kind == "numbers" else values.round().clip(-1, 1).astype(int)
            means = np.cos(2 * tastes @ user + np.arange(arms)) + 0.1 * rng.normal()
        context = {
            f"c{j}": v if kind == "numbers" else str(v) for j, v in enumerate(values.tolist())
        }
        yield Offer(IDS[:arms], None, context, features), means.tolist()


def _round(policy, offer, pays, step):
    started = time.perf_counter()
    chosen = choose(policy, offer, 1, 0.0, str(step)).ranking[0]
    policy.learn(Outcome(offer.only(chosen), pays[chosen], step, offered=offer.arms))
    return time.perf_counter() - started


def _as_text(features):
    return " ".join(
        f"{k}={v}" if isinstance(v, str) else f"{k}:{v:.7g}" for k, v in features.items()
    )


def beside_vowpal_wabbit():
    """A decision and its update. VW's lines are made outside its time."""
    for curved, count, limit in [(False, 3000, 1), (True, 6000, 2)]:
        for kind, per_arm in [("numbers", 0), ("numbers", 3), ("categories", 0)]:
            ours, theirs, seconds, used = Auto(None), VowpalWabbit("-q sa", 0), [], []
            for step, (offer, pays) in zip(
                range(count), rounds(kind, per_arm, curved), strict=False
            ):
                lines = [f"|a {a} {_as_text(f)}" for a, f in zip(IDS, offer.features, strict=True)]
                shared = [f"shared |s {_as_text(offer.context)}"]
                own, started = _round(ours, offer, pays, step), time.perf_counter()
                chosen, memo = theirs.choose_lines(shared, lines)
                theirs.learn(memo, pays[chosen])
                seconds.append((own, time.perf_counter() - started))
                used.append(ours.flexible.has_weight)
            own, other = np.mean(seconds[count // 2 * curved :], axis=0)
            case = f"{'curved' if curved else 'linear'}, 30 {kind}, {per_arm} features an arm"
            print(f"       {case}: auto {own * 1e3:.2f} ms, VW {other * 1e3:.2f} ms", end="; ")
            print(f"flexible in {np.mean(used[count // 2 :]):.0%} of the second half")
            targets.at_most(f"{case}, auto's time over VW's", own / other, limit)
            targets.at_most(f"{case}, MB", len(encode_state(ours.state())) / 1e6, 50)


def flat():
    """Two models with ten arms take turns, so that the machine's moods cancel."""
    policies, world = [Auto(None), Auto(None)], rounds("numbers", 0, curved=True, arms=10)
    for step in range(100_000):
        _round(policies[1], *next(world), step)
        if step == 10_000:
            policies[0].restore(decode_state(encode_state(policies[1].state())))
    steps = range(100_000, 103_000)
    seconds = np.array([[_round(p, *next(world), step) for p in policies] for step in steps])
    assert all(policy.flexible.has_weight for policy in policies)
    sizes = [len(encode_state(policy.state())) / 1e6 for policy in policies]
    for what, (young, old) in {"ms": seconds.mean(axis=0) * 1e3, "MB": sizes}.items():
        shown = f"{young:.2f} {what} at 10,000 rewards and {old:.2f} at 100,000, ratio"
        targets.at_most(shown, old / young, 1.2)
    print(f"       the slowest round took {seconds.max() * 1e3:.0f} ms")
