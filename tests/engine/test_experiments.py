"""An experiment from start to finish: changes, shares, finding a winner, and bad stretches."""

import random
from collections import Counter

import pytest

from polyarm.client import Client, ConflictError, InvalidRequestError
from polyarm.times import moment
from tests.support.play import POLICIES, create, offer, play

CLICKS = {"default_reward": 0, "reward_window_seconds": 60}


@pytest.fixture
def engine(quick):
    return quick


class Visitors:
    """Fifty a second. Their clicks are sent a second later."""

    def __init__(self, engine, rates, seed=0):
        self.engine, self.rates, self.rng, self.made = engine, rates, random.Random(seed), 0

    def come(self, count, tracked=True):
        shown = Counter()
        for _ in range(count // 50):
            ids, self.made = range(self.made, self.made + 50), self.made + 50
            arms = self.engine.select(ids, self.rates)
            shown.update(arms)
            clicked = [
                i for i, arm in zip(ids, arms, strict=True) if self.rng.random() < self.rates[arm]
            ]
            self.engine.wait(1)
            self.engine.reward(clicked if tracked else [])
            self.engine.sweep()
        return shown


def codes(engine):
    return [warning.code for warning in engine.model.warnings]


def test_the_history_has_each_change_and_tells_keys_apart(keyed_url):
    with Client(keyed_url, "admin") as admin:
        admin.create_model("m", holdout=0.2)
        admin.update_model("m", holdout=0.05, epsilon=0.0)
        admin.update_model("m")
        admin.rebuild("m", objective={"revenue": 1})
        page = admin.list_history("m", limit=1)
        (first,), (second,) = page.items, admin.list_history("m", cursor=page.next).items
    assert first.changes == {"holdout": {"from": 0.2, "to": 0.05}} and first.at < second.at
    assert (
        list(second.changes) == ["objective"] and first.by == second.by and "admin" not in first.by
    )


def test_a_program_that_creates_its_model_at_each_start_survives_a_pause(client):
    client.create_model("m", arms=["a", "b"])
    client.update_model("m", shares={"a": {"max": 0}})
    assert client.create_model("m", arms=["a", "b"]).settings["shares"] == {"a": {"max": 0}}
    with pytest.raises(ConflictError, match="shares"):
        client.create_model("m", arms=["a", "b"], shares=None)


@pytest.mark.parametrize(
    ("shares", "cause"),
    [
        ({"a": {"min": 0.6}, "b": {"min": 0.5}}, "add up to 1.1"),
        ({"a": {"max": 0}, "b": {"max": 0.5}}, "add up to 0.5"),
        ({"a": {"min": 0.6, "max": 0.5}}, "above max"),
        ({"a": {"max": 2}}, "/shares/a/max"),
    ],
)
def test_shares_that_cannot_hold_are_refused(client, shares, cause):
    client.create_model("m", arms=["a", "b"])
    with pytest.raises(InvalidRequestError, match=cause):
        client.update_model("m", shares=shares)
    assert client.list_history("m").items == []


@pytest.mark.parametrize("policy", POLICIES)
def test_arms_are_drawn_by_their_stated_chances_within_their_shares(client, policy):
    create(client, policy=policy, seed=1)
    play(client, range(60))
    arms = offer(0)[0]["arms"]
    best, second, third, worst = (p.id for p in client.select("m", arms, top_k=4).ranking)
    shares = {best: {"max": 0.5}, third: {"max": 0}, worst: {"min": 0.1}}
    client.update_model("m", shares=shares, epsilon=0.1, holdout=0.2, baseline=third)
    asks = [{"model": "m", "arms": arms, "decision_id": f"s{k}", "top_k": 4} for k in range(3000)]
    answers = client.select_batch(asks)
    expected = {best: 0.4, second: 0.32, third: 0.2, worst: 0.08}
    for answer in answers:
        assert {p.id: p.probability for p in answer.ranking} == pytest.approx(expected)
        assert answer.ranking[0 if answer.holdout else -1].id == third
    shown = Counter(answer.arm for answer in answers)
    assert {arm: count / 3000 for arm, count in shown.items()} == pytest.approx(expected, abs=0.03)
    assert client.get_decision("m", "s0").chances == pytest.approx(expected, rel=1e-3)


def test_no_page_is_left_without_an_arm(client):
    paused = {"max": 0}
    client.create_model("m", shares={"a": paused, "b": paused, "c": {"min": 1}}, baseline="b")
    alone = client.select("m", ["a", "b"])
    assert (alone.arm, alone.probability) == ("b", 1)
    page = client.select("m", ["a", "b", "c", "d"], slots=["1", "2", "3", "4"])
    assert [(slot.arm, slot.probability) for slot in page.slots] == [(arm, 1) for arm in "cdba"]


def test_a_unit_leaves_only_an_arm_that_can_no_longer_be_chosen(client):
    client.create_model("m", arms=["a", "b", "c"], epsilon=1, holdout=0.3, seed=1)

    def visit():
        return client.select_batch([{"model": "m", "unit": f"u{k}"} for k in range(60)])

    before = visit()
    client.update_model("m", shares={"a": {"max": 0}, "b": {"max": 0.01}})
    for old, new in zip(before, visit(), strict=True):
        assert new.repeat == (old.arm != "a" or old.holdout) and (new.arm == "a") == old.holdout
    client.update_model("m", shares={"b": {"min": 1}}, holdout=0)
    assert {answer.arm for answer in visit()} == {"b"}


def test_a_search_ends_itself_and_its_winner_outlasts_shipping(engine):
    engine.create(**CLICKS, goal="find_winner", holdout=0.1, baseline="old")
    visitors = Visitors(engine, {"poor": 0.04, "old": 0.05, "new": 0.12})
    visitors.come(600)
    early = engine.results()
    assert early.winner is None and f"{early.outlook.decisions:,} more" in early.verdict
    while engine.model.settings["goal"] != "earn":
        visitors.come(100)
        assert visitors.made < 8000
    (ended,) = engine.history
    assert (ended.by, ended.changes) == ("polyarm", {"goal": {"from": "find_winner", "to": "earn"}})
    assert engine.results().winner == "new" and engine.agrees_with_a_restart()
    engine.change(shares={"new": {"min": 1}})
    assert set(visitors.come(8000)) == {"old", "new"}
    found = engine.results()
    assert (found.winner, found.lift.arm, found.lift.clear, found.warnings) == (
        "new",
        "old",
        True,
        [],
    )
    assert found.arms[0].difference.against == "old"
    engine.change(holdout=0)
    assert set(visitors.come(3000)) == {"new"}
    assert (engine.results().winner, engine.results().lift.arm) == ("new", "old")


def test_a_search_waits_for_an_arm_that_has_just_been_added(engine):
    engine.create(**CLICKS, arms=["a", "b"], epsilon=1)
    visitors = Visitors(engine, {"a": 0.1, "b": 0.4})
    visitors.come(1000)
    engine.change(arms=["a", "b", "c"], goal="find_winner", epsilon=0)
    engine.sweep()
    assert engine.results().winner == "b" and engine.model.settings["goal"] == "find_winner"
    visitors.rates["c"] = 0.8
    visitors.come(1500)
    assert engine.results().winner == "c" and engine.model.settings["goal"] == "earn"


def test_later_slots_of_a_page_that_is_held_out_skip_paused_arms(client):
    client.create_model("m", holdout=1, shares={"b": {"max": 0}})
    page = client.select("m", ["a", "b", "c"], slots=["1", "2", "3"])
    assert [slot.arm for slot in page.slots] == ["a", "c", "b"]


@pytest.mark.parametrize("seed", range(4))
def test_a_pause_in_traffic_after_batches_is_no_outage(engine, seed):
    engine.create(**CLICKS)
    luck = random.Random(seed)
    for start in range(0, 800, 200):
        engine.select(ids := range(start, start + 200))
        engine.wait(0.05)
        engine.reward([i for i in ids if luck.random() < 0.3 - 0.05 * (start > 0)])
    for _ in range(5):
        engine.wait(1)
        engine.sweep()
        assert codes(engine) == []


def test_arms_that_hardly_differ_are_said_to_be_too_close(client):
    client.create_model("m")
    file = "arm,reward,count,probability\n" + "a,100000,1000000,0.5\nb,100100,1000000,0.5\n"
    client.import_decisions("m", file.encode(), count="count")
    assert client.get_results("m").outlook.too_close


def test_a_lost_stretch_is_noticed_left_out_and_taken_back(engine):
    engine.create(**CLICKS, epsilon=1)
    visitors = Visitors(engine, {"a": 0.04, "b": 0.06})
    visitors.come(3000)
    since = moment(engine.core.clock.now())
    assert codes(engine) == []
    visitors.come(500, tracked=False)
    assert codes(engine) == ["rewards_stopped"]
    visitors.come(1500, tracked=False)
    until = moment(engine.core.clock.now())
    visitors.come(1000)
    assert codes(engine) == []
    engine.wait(61)
    engine.sweep()
    whole = engine.results()
    kept = [row for row in engine.log if not since <= row["created_at"] < until]
    engine.change(ignore=[{"since": since, "until": until}])
    found = engine.results()
    assert found.decisions == engine.model.rewards == engine.learner.policy.learned == 4000
    for arm in found.arms:
        own = [row["reward"] for row in kept if row["arm"] == arm.id]
        assert arm.observed == pytest.approx(sum(own) / len(own))
    assert len(engine.log) == 6000 and engine.agrees_with_a_restart()
    engine.change(ignore=[])
    assert engine.results() == whole and engine.model.rewards == 6000


@pytest.mark.parametrize("settings", [{}, {"policy": "oful", "theta_bound": 1, "noise_bound": 1}])
def test_silence_is_noticed_where_every_decision_is_reported(engine, settings):
    engine.create(**settings)
    for step in range(12):
        engine.select(ids := range(50 * step, 50 * step + 50))
        engine.wait(1)
        for value, some in [(0.5, ids[::2]), (-0.5, ids[1::2])] if step < 4 else []:
            engine.reward(some, value)
        if step < 7:
            assert codes(engine) == []
    assert codes(engine) == ["rewards_stopped"]
    engine.reward(ids, 0.5)
    assert codes(engine) == []


def test_late_rewards_get_a_warning_until_the_window_is_longer(engine):
    engine.create(**CLICKS)
    engine.select(range(100))
    engine.wait(61)
    assert set(engine.reward(range(50))) == {"late"}
    assert codes(engine) == ["rewards_mostly_late"]
    engine.change(reward_window_seconds=600)
    assert codes(engine) == []


def test_warnings_reach_prometheus_as_text_and_in_bounded_numbers(client, monkeypatch):
    name = 'a"b\\'
    for model in (name, "other"):
        client.create_model(model, arms=["a"], baseline="typo")
    client.create_model("split")
    file = b"arm,reward,count,probability\na,100,3000,0.5\nb,100,2000,0.5\n"
    client.import_decisions("split", file, count="count")
    client.get_results("split")
    monkeypatch.setattr("polyarm.api.metrics._MOST_WARNINGS", 2)
    lines = [
        line
        for line in client.metrics().splitlines()
        if line.startswith("polyarm_") and "code=" in line
    ]
    assert lines == [
        'polyarm_model_warning{code="sample_ratio_mismatch",model="split"} 1.0',
        r'polyarm_model_warning{code="arm_unknown",model="a\"b\\"} 1.0',
        'polyarm_warnings{code="arm_unknown"} 2.0',
        'polyarm_warnings{code="sample_ratio_mismatch"} 1.0',
    ]
