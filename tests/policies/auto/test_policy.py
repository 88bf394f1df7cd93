import numpy as np
import pytest

from polyarm.offer import Offer, Outcome
from polyarm.policies.auto import Auto
from polyarm.policies.choice import choose
from polyarm.simulator.scenarios import SCENARIOS
from polyarm.simulator.tables import table_world
from polyarm.store.codec import encode_state
from polyarm.wire.requests import ImportOptions


def run(world, rounds, seed=0):
    policy, regrets = Auto(world.dimension), []
    for step, now in enumerate(world.play(seed, rounds)):
        offer = Offer(now.arms, now.vectors, now.context or {}, [{}] * len(now.arms))
        arm = choose(policy, offer, 1, 0.0, str(step)).ranking[0]
        policy.learn(Outcome(offer.only(arm), float(now.rewards[arm]), step))
        regrets.append(now.means.max() - now.means[arm])
    return policy, np.array(regrets)


def run_named(rounds, offer_of, reward_of, seed=0):
    """Return the policy and the arms that it chose."""
    policy, rng, chosen = Auto(None), np.random.default_rng(seed), []
    for step in range(rounds):
        offer = offer_of(rng, step)
        played = offer.only(choose(policy, offer, 1, 0.0, str(step)).ranking[0])
        policy.learn(Outcome(played, float(reward_of(rng, step, played)), step))
        chosen.append(played)
    return policy, chosen


def bare(*arms, **context):
    return Offer(list(arms), None, context, [{}] * len(arms))


def share(chosen, test):
    return np.mean([test(played) for played in chosen])


@pytest.mark.parametrize(
    ("world", "mode"),
    [
        ("unit", "membership_set"),
        ("truncated", "membership_set"),
        ("gaussian", "least_squares"),
        ("clicks", "least_squares"),
    ],
)
def test_finds_out_whether_the_noise_has_hard_edges(world, mode):
    diagnosis = run(SCENARIOS[world][0], 3000)[0].diagnosis()
    assert (diagnosis.mode, diagnosis.estimates["changes"]) == (mode, 0)
    if mode == "membership_set":
        assert diagnosis.estimates["noise_bound"] == pytest.approx(1, abs=0.02)


def test_resists_outliers():
    policy, regrets = run(SCENARIOS["outliers"][0], 2000)
    assert regrets.sum() < 45
    assert policy.diagnosis().estimates["noise_sd"] == pytest.approx(3**-0.5, rel=0.15)


def test_relearns_when_the_world_changes():
    policy, regrets = run(SCENARIOS["drift"][0], 3000)
    assert policy.restarts == 1 and abs(policy.last_restart - 1500) < 30
    assert "changed" in policy.diagnosis().reason and regrets[2000:].mean() < 0.01


def test_default_rewards_in_bursts_are_not_a_change():
    policy, rng = Auto(None), np.random.default_rng(0)
    for burst in range(8):
        offers = [(bare(arm), rng.random() < {"a": 0.2, "b": 0.4}[arm]) for arm in "ab" * 250]
        for clicked in (True, False):
            for step, (played, click) in enumerate(offers):
                if click == clicked:
                    policy.learn(Outcome(played, float(click), 500 * burst + step, not click))
    assert policy.restarts == 0
    assert policy.appraise(bare("a", "b")).estimates == pytest.approx([0.2, 0.4], abs=0.04)


@pytest.mark.parametrize(
    "reward",
    [lambda rng: 50 * rng.lognormal() * (rng.random() < 0.05), lambda rng: rng.random() < 0.05],
)
def test_rare_rewards_are_not_outliers(reward):
    def pay(rng, _, played):
        return reward(rng) * (played.arms == ["c"] or rng.random() < 0.2)

    _, chosen = run_named(3000, lambda *_: bare("a", "b", "c"), pay)
    assert share(chosen[2000:], lambda played: played.arms == ["c"]) > 0.8


def test_a_quiet_poor_arm_does_not_hide_behind_a_noisy_good_one():
    def pay(rng, _, played):
        return 0.3 + rng.uniform(-1, 1) if played.arms == ["good"] else rng.uniform(-0.05, 0.05)

    for seed in range(4):
        _, chosen = run_named(1500, lambda *_: bare("good", "poor"), pay, seed)
        assert share(chosen[1000:], lambda played: played.arms == ["good"]) > 0.9


def test_units_and_offsets_change_no_choice():
    def choices(unit, offset):
        def offer(rng, _):
            return bare("a", "b", heat=rng.normal() * unit + offset)

        def pay(rng, _, played):
            heat = (played.context["heat"] - offset) / unit
            return (heat * (played.arms == ["a"]) + rng.normal()) * unit + offset

        return [played.arms for played in run_named(300, offer, pay)[1]]

    assert choices(1, 0) == choices(1e6, 5e6) == choices(1e-3, 7)


def test_a_new_arm_profits_from_its_features_in_context():
    def offer(rng, step):
        features = [{"discount": rng.random(), "colour": "red"} for _ in range(3)]
        return Offer([f"{step}-{k}" for k in range(3)], None, {"member": step % 2 == 0}, features)

    def pay(rng, _, played):
        return played.features[0]["discount"] * (
            1 if played.context["member"] else -1
        ) + rng.normal(0, 0.2)

    policy, _ = run_named(400, offer, pay)
    for member, best in [(True, 1), (False, 0)]:
        new = Offer(
            ["low", "high"], None, {"member": member}, [{"discount": 0.1}, {"discount": 0.9}]
        )
        assert policy.scores(new, top=2).argmax() == best


def test_a_missing_number_is_not_an_average_one():
    def offer(rng, _):
        return bare("a", "b", **({"visits": rng.normal(5)} if rng.random() < 0.5 else {}))

    def right(played):
        return ("visits" in played.context) == (played.arms == ["a"])

    for seed in range(3):
        _, chosen = run_named(300, offer, lambda rng, _, played: right(played), seed)
        assert share(chosen[200:], right) > 0.95


@pytest.mark.parametrize("early", [None, 1e-4])
def test_a_number_that_appears_or_widens_late_is_learned(early):
    def offer(rng, step):
        spread = early if step < 2500 else 10.0
        return bare("a", "b", **({"heat": 20 + spread * rng.normal()} if spread else {}))

    def right(played):
        return (played.context.get("heat", 20) > 20) == (played.arms == ["a"])

    def pay(rng, _, played):
        return (played.context.get("heat", 20) - 20) / 10 * (played.arms == ["a"]) + rng.normal(
            0, 0.3
        )

    assert share(run_named(3500, offer, pay)[1][3200:], right) > 0.9


@pytest.mark.parametrize(
    "junk", [lambda step: {"user": f"u{step}"}, lambda step: {f"u{step}": True}]
)
def test_endless_values_neither_grow_nor_crowd_out(junk):
    def offer(rng, step):
        return bare("a", "b", **junk(step), **({"fruit": "ab"[step % 2]} if step > 1500 else {}))

    def right(played):
        return [played.context.get("fruit")] == played.arms

    policy, chosen = run_named(2600, offer, lambda rng, _, played: right(played))
    assert share(chosen[2300:], right) > 0.95
    assert policy.notices() == []
    assert len(policy.features.layout.context.counts) < 2048 + 2 * 256
    assert len(encode_state(policy.state())) < 8e6


def test_a_line_that_runs_below_every_reward_does_not_rule_an_arm_out():
    policy, rng = Auto(1), np.random.default_rng(0)
    for step, x in enumerate(rng.uniform(-1, 1, (600, 1, 1))):
        policy.learn(Outcome(Offer(["a"], x), float(rng.random() < 0.5 + 0.3 * x.item()), step))
    far = policy.appraise(Offer(["a", "b"], np.array([[-5.0], [5.0]])))
    assert far.estimates.tolist() == [0, 1] and far.scores(2, -1)[0] > 0


def test_mushrooms(data):
    world, rows = table_world(data / "mushrooms.csv", "type", ImportOptions())
    assert 1 - run(world, rows)[1].mean() >= 0.992
