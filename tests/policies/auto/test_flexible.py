"""`auto` beyond a straight line: its parts by hand, and whole worlds."""

import random
from dataclasses import replace

import numpy as np
import pytest

from load_tests import live, rich
from polyarm.features.words import is_prose, words
from polyarm.offer import Offer, Outcome
from polyarm.policies.auto import Auto
from polyarm.policies.auto.flexible import hashed, local, model, neighbours
from polyarm.policies.auto.flexible.stack import Stack
from polyarm.policies.choice import choose
from polyarm.simulator.reporting import Reporting
from polyarm.simulator.rich import RICH, Embeddings
from polyarm.simulator.traffic import TRAFFIC
from polyarm.store.codec import decode_state, encode_state


def play(rounds, world, policy=None, start=0):
    """`world` gives a context and the right arm. Return the policy, and which choices were."""
    policy, right = policy or Auto(None), []
    for step in range(start, start + rounds):
        context, best = world(np.random.default_rng(step), step)
        offer = Offer(["a", "b"], None, context, [{}, {}])
        chosen = choose(policy, offer, 1, 0.0, str(step)).ranking[0]
        policy.learn(Outcome(offer.only(chosen), float(chosen == best), step))
        right.append(chosen == best)
    return policy, right


def spiral(rng, _):
    x, y = rng.uniform(-1, 1, 2).tolist()
    return {"x": x, "y": y, "idle": rng.normal()}, int(
        np.sin(np.arctan2(y, x) + 6 * np.hypot(x, y)) > 0
    )


def prose(rng, step):
    topic = int(rng.integers(2))
    return {"text": f"please tell me {step} about {('refunds', 'delivery')[topic]}"}, topic


def chinese(rng, step):
    topic = int(rng.integers(2))
    return {"text": f"请问我的{('退款', '快递')[topic]}什么时候到{step}"}, topic


def many_numbers(rng, _):
    values = rng.normal(size=260).tolist()
    return {f"f{k:03}": value for k, value in enumerate(values)}, int(values[-1] > 0)


def long_list(rng, _):
    topic = int(rng.integers(2))
    return {"e": (rng.normal(size=1536) + 0.3 * topic * np.sin(np.arange(1536))).tolist()}, topic


def either_or(rng, _):
    a, b = (rng.random(2) < 0.5).tolist()
    return {"a": a, "b": b}, int(a != b)


@pytest.mark.parametrize(
    ("world", "rounds"),
    [
        (spiral, 1500),
        (prose, 400),
        (chinese, 400),
        (many_numbers, 1200),
        (long_list, 400),
        (either_or, 300),
    ],
)
def test_it_learns_and_goes_on_alike_after_a_restart(world, rounds):
    policy, right = play(rounds, world)
    assert np.mean(right[-150:]) > 0.8 and policy.diagnosis().mode == "flexible"
    again = Auto(None)
    again.restore(decode_state(encode_state(policy.state())))
    for each in (policy, again):
        play(60, world, each, start=rounds)
    assert encode_state(again.state()) == encode_state(policy.state())


@pytest.mark.parametrize("world", [spiral, prose])
def test_it_follows_when_the_world_changes(world):
    def flipped(rng, step):
        context, best = world(rng, step)
        return context, 1 - best

    policy, _ = play(1200, world)
    assert np.mean(play(1500, flipped, policy, start=1200)[1][-300:]) > 0.8


@pytest.mark.parametrize(
    "world",
    [
        RICH["price"],
        replace(RICH["embeddings"], play=Embeddings(200), rounds=400),
        replace(RICH["customers"], reporting=Reporting(1000, 50)),
    ],
    ids=lambda world: world.title,
)
def test_the_rich_worlds(world):
    assert rich.late_share(world, 0) > 0.85


def test_a_curve_is_found_in_rare_and_late_clicks():
    ours, straight = (live.play(RICH["ages"], p, 0)[0] for p in (live.Auto, rich.StraightAuto))
    assert ours < straight / 2


@pytest.mark.parametrize(
    "reporting", [Reporting(1000, 50), Reporting(batch=1000, clicks_last=True)]
)
def test_where_a_line_fits_the_choices_are_the_same(reporting):
    world = replace(TRAFFIC["shop"], rounds=5000, reporting=reporting)
    assert live.play(world, live.Auto, 1) == live.play(world, rich.StraightAuto, 1)


def test_an_id_that_never_repeats_takes_no_room():
    policy, right = play(1500, lambda rng, step: ({"id": f"u{step}", "k": str(step % 2)}, step % 2))
    assert np.mean(right[-300:]) > 0.97 and policy.notices() == []
    assert policy.flexible.wide.weights.keys.size == 0 and len(policy.names()) < 20


def test_the_neighbours_sleep_when_their_last_column_goes(monkeypatch):
    monkeypatch.setattr(model, "_LEAST_PATIENCE", 10**6)
    monkeypatch.setattr(model, "_MOST_PATIENCE", 10**6)
    policy, _ = play(40, prose)
    assert policy.flexible.awake
    _, right = play(360, prose, policy, start=40)
    assert not policy.flexible.awake and np.mean(right[-150:]) > 0.8


def test_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(neighbours, "_MOST_ROWS", 300)
    monkeypatch.setattr(hashed, "_MOST", 1024)
    near, wide = (play(1200, world) for world in (spiral, prose))
    assert len(near[0].flexible.neighbours.table) == 300 and np.mean(near[1][-200:]) > 0.75
    assert wide[0].flexible.wide.weights.keys.size == 1024 and np.mean(wide[1][-200:]) > 0.9


def test_the_local_process_is_the_textbooks_and_its_slopes_are_right():
    rng = np.random.default_rng(0)
    table = np.column_stack([rng.normal(size=6), np.ones((6, 3)), np.arange(6), np.zeros(6)])
    table, point = np.hstack([table, rng.normal(size=(6, 2))]), np.array([0.2, -0.1, 6.0])

    def textbook(metric, noise):
        every = np.vstack([table[:, [local.FACTS, local.FACTS + 1, local.SERIAL]], point])
        far = (every[:, None] - every) ** 2 @ metric
        k = (1 + np.sqrt(3 * far)) * np.exp(-np.sqrt(3 * far))
        weights = np.linalg.solve(k[:6, :6] + noise * np.eye(6), k[6, :6])
        return 0.5 + weights @ (table[:, 0] - 0.5), 1 - weights @ k[6, :6], far[6:, :6]

    settings, slopes = np.array([0.7, 0.3, 0.01, 0.1]), np.zeros(4)
    mean, variance, far = textbook(settings[:3], settings[3])
    given = np.arange(6)[None], far, settings[:3], 0.0, 0.1, np.array([0.5]), point, slopes
    assert local.forecast(table, *given)[:, 0] == pytest.approx([mean, variance])
    # A step along the imaginary axis takes no difference, so it loses nothing to rounding.
    moved = [textbook(s[:3], s[3])[0] for s in settings + 1e-20j * np.eye(4)]
    assert slopes == pytest.approx(np.imag(moved) / 1e-20, rel=1e-8)


def test_one_hashed_weight_is_a_shrunk_mean_and_a_correction_is_exact():
    table, key, one, prior = hashed.Hashed(1), np.array([7]), np.ones(1), np.array([0.5])
    for reward in (1.0, 0.0, 0.0):
        table.learn(key, one, prior, reward - table.forecast(key[None], one[None], prior)[0, 0], 1)
    table.learn(key, one, prior, one, 0)
    assert table.forecast(key[None], one[None], prior).ravel() == pytest.approx([2 / 5, 1 / 5])


def test_a_share_is_earned_and_not_by_following_a_season():
    stack, rng = Stack(np.full(3, 3.0)), np.random.default_rng(0)
    for step in range(4000):
        signal, season = rng.normal(), 0.3 * np.sin(step / 600)
        stack.note(np.array([2 * signal, rng.normal(), season]), signal + season + rng.normal(), 2)
    assert stack.shares == pytest.approx([0.5, 0, 0], abs=0.05)


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("मेरा कार्ड कहाँ है", "कार्ड"),
        ("ГДЕ моя карта?", "где"),
        ("カードはどこですか", "カ ー"),
        ("\uff21\uff34\uff2d ate it", "atm"),
    ],
)
def test_words_in_any_script(text, word):
    assert is_prose(text) and word in words(text)


@pytest.mark.parametrize("seed", range(8))
def test_features_of_any_form_at_any_time_give_finite_chances(seed):
    rng, policy = random.Random(seed), Auto(None)
    makers = [
        *(rng.random, lambda: rng.choice([0, 1e18, -1e-300, 7]), lambda: rng.choice("abc")),
        *(
            lambda: f"u{rng.randrange(200)}",
            lambda: rng.choice(["a b c", "? ! .", " " * 9, "x y z w"]),
        ),
        lambda: [rng.choice([0, 1.5, 1e18]) for _ in range(rng.choice([2, 30, 200]))],
    ]
    for step in range(500):
        if step % 200 == 0:
            sides = [
                {rng.choice("pqrs"): rng.choice(makers) for _ in range(n)} for n in (4, seed % 3)
            ]
        arms = [str(arm) for arm in rng.sample(range(3 + step // 50), 3)]
        context, *features = ({k: make() for k, make in sides[n].items()} for n in (0, 1, 1, 1))
        offer = Offer(arms, None, context, features)
        choice = choose(policy, offer, 3, 0.0, str(step))
        assert np.isfinite(choice[1:]).all() and sum(choice.probabilities) == pytest.approx(1)
        played = offer.only(choice.ranking[0])
        reward = (len(str(context)) + int(played.arms[0])) % 2 * (1e17 if seed == 7 else 1)
        policy.learn(Outcome(played, 0.0, step, defaulted=True))
        policy.learn(Outcome(played, reward + seed % 2 * rng.random(), step, replaces=0.0))
