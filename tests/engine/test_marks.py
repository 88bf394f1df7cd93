"""Decisions that wait are counted and closed many at once, and the model stays its log."""

import io
import random

import pytest
from sqlalchemy import text

from polyarm.engine.jobs.importing import import_file
from polyarm.engine.models import access, catalog
from polyarm.offer import Offer
from polyarm.store import log
from polyarm.store.codec import encode_offer
from polyarm.store.tables import Window
from polyarm.wire.requests import ImportOptions
from tests.support import play
from tests.support.engine import opened

CLICKS = {"default_reward": 0, "reward_window_seconds": 60}


def rows(engine, table):
    return engine.core.database.run(lambda s: s.read(text(f"SELECT * FROM {table}")))


def learned(engine):
    """How many decisions the belief rests on, and the sum of their rewards."""
    belief = engine.learner.policy.belief
    return belief.sums.count, round(belief.sums.totals[1] + belief.centre * belief.sums.count, 6)


def test_a_decision_with_no_reward_is_written_once(engine):
    engine.create(**CLICKS)
    engine.select(range(500))
    written = set(rows(engine, "decisions"))
    engine.wait(1)
    engine.reward(range(0, 500, 50))
    engine.sweep()
    assert learned(engine) == (500, 10) and engine.model.rewards == 10
    engine.wait(60)
    engine.sweep()
    assert learned(engine) == (500, 10) and engine.model.default_rewards == 490
    assert set(rows(engine, "decisions")) == written
    assert (len(rows(engine, "rewards")), rows(engine, "presumptions")) == (10, [])
    assert len(rows(engine, "marks")) < 50
    assert [row["status"] for row in engine.log] == ["rewarded"] * 10 + ["defaulted"] * 490


@pytest.mark.parametrize("seed", range(4))
def test_any_order_of_events_counts_each_decision_once(engine, seed):
    rng, workers = random.Random(seed), [engine, engine.replica()]
    engine.create(**CLICKS)
    made, deferred, clicked, late, imported = [], [], set(), set(), 0
    for step in range(150):
        worker, lot = rng.choice(workers), rng.random()
        engine.wait(rng.choice([0, 0.01, 1, 7]))
        if lot < 0.35:
            made += (new := [f"{step}-{k}" for k in range(rng.choice([1, 5, 70]))])
            worker.select(new, context={"odd": step % 2})
        elif lot < 0.42:
            deferred.append(f"{step}")
            worker.select(deferred[-1:], deferred=True)
        elif lot < 0.5 and deferred:
            shown = deferred.pop()
            made += [shown] * (worker.reward([shown], None) == ["applied"])
        elif lot < 0.8 and made:
            some = rng.sample(made[-200:], min(len(made), rng.choice([1, 12])))
            for name, status in zip(some, worker.reward(some), strict=True):
                (late if status == "late" else clicked).add(name)
        elif lot < 0.83:
            file = io.BytesIO(f"arm,reward,decision_id\na,0,i{step}\n".encode())
            imported += import_file(worker.core, "m", file, ImportOptions(), 2**20).imported
        elif lot < 0.87:
            worker.change(default_reward=rng.choice([0, -1]))
        else:
            worker.sweep()
            assert worker.agrees_with_a_restart()
    engine.wait(61)
    engine.sweep()
    ended = {row["decision_id"]: row for row in engine.log if row["reward"] is not None}
    assert {i for i, row in ended.items() if row["reward"] == 1} == clicked and not clicked & late
    assert {i for i, row in ended.items() if row["late_reward"]} == late
    assert len(ended) == len(made) + imported == engine.model.rewards
    assert engine.model.default_rewards == len(made) - len(clicked)
    total = sum(row["reward"] for row in ended.values())
    assert engine.model.mean_reward == pytest.approx(total / len(ended))
    assert engine.learner.policy.learned == len(ended)
    assert all(worker.agrees_with_a_restart() for worker in workers)
    found = engine.results()
    assert found.pending == found.decisions - len(ended)


def test_a_select_that_commits_behind_a_mark_is_counted_and_closed(engine):
    engine.create(**CLICKS)
    then = engine.core.clock.now()
    engine.wait(1)
    engine.select(range(5))
    engine.sweep()
    offer = encode_offer(Offer(["a"], None, {}, [{}]))
    row = log.DecisionRow(
        "slow", then, 0, Window.MARKED.value, "a", 1.0, 0.0, True, None, offer, then
    )
    engine.core.database.run(lambda s: log.add_live(s, engine.core.head(s, "m").key, [row]))
    engine.wait(1)
    engine.select(["next"])
    engine.sweep()
    assert learned(engine) == (7, 0)
    assert engine.reward(["slow"]) == ["applied"] and learned(engine) == (7, 1)
    engine.wait(100)
    engine.sweep()
    assert engine.model.rewards == 7 and engine.agrees_with_a_restart()


def test_a_decision_from_the_future_keeps_no_window_open(engine):
    engine.create(**CLICKS)
    engine.wait(10**6)
    engine.select(["early"])
    engine.wait(-(10**6))
    engine.select(range(5))
    engine.wait(61)
    engine.sweep()
    assert engine.model.default_rewards == 6


@pytest.mark.parametrize("then", [{}, {"default_reward": None}], ids=["caught up", "no default"])
def test_a_worker_that_is_behind_says_so_and_holds_clicks_for_their_turn(engine, monkeypatch, then):
    engine.create(default_reward=0, reward_window_seconds=600)
    for start in range(0, 1000, 10):
        engine.select(range(start, start + 10))
        engine.wait(0.1)
    engine.wait(20)
    assert [warning.code for warning in engine.model.warnings] == ["learning_behind"]
    assert 25 < catalog.totals(engine.core)[2] < 30
    with monkeypatch.context() as patch:
        patch.setattr(access, "TURN_SECONDS", -1)
        assert engine.reward([900, 900], waited=2) == ["applied", "duplicate"]
    assert learned(engine)[0] < 900 and learned(engine)[1] == 0
    assert [(r["decision_id"], r["reward"]) for r in engine.log if r["reward"]] == [("900", 1)]
    if then:
        engine.change(**then)
    engine.sweep()
    assert learned(engine) == (1 if then else 1000, 1) and engine.model.rewards == 1
    assert not engine.model.warnings and engine.agrees_with_a_restart()


def test_selects_pay_for_a_model_that_is_behind(engine):
    engine.create(**CLICKS)
    for start in range(0, 300, 3):
        engine.select(range(start, start + 3))
        engine.wait(0.1)
    engine.core.behind.add("m")
    for start in range(300, 600, 10):
        engine.select(range(start, start + 10))
        engine.wait(0.1)
    assert learned(engine)[0] > 400 and not engine.core.behind


def test_a_batch_of_clicks_brings_its_failures_with_it(engine):
    engine.create(default_reward=0, reward_window_seconds=10**6)
    for first in range(0, 4000, 500):
        for start in range(first, first + 500, 50):
            engine.select(range(start, start + 50))
            engine.wait(60)
        before = learned(engine)[0]
        engine.reward(range(first, first + 250, 10))
        half = learned(engine)[0] - before
        engine.reward(range(first + 250, first + 500, 10))
        engine.wait(2)
        engine.sweep()
    assert 150 < half < 350


def test_sme_ofu_scores_as_if_each_default_had_been_sent(database):
    def scores(closes):
        with opened(database) as engine:
            engine.create(policy="sme_ofu", **play.BOUNDS, **CLICKS)
            for k in range(40):
                engine.select([k], context={"x": k / 40})
                engine.wait(0.001)
            engine.reward([7], 0.9)
            if closes:
                engine.wait(61)
                engine.sweep()
            else:
                engine.reward([k for k in range(40) if k != 7], 0.0)
            flagged = [row["decision_id"] for row in engine.log if row["contradiction"]]
            found = engine.learner.policy.scores(Offer(["a", "b"], None, {"x": 1}, [{}, {}]), 2)
            catalog.delete(engine.core, "m")
            return found.tolist(), flagged

    assert scores(closes=True) == scores(closes=False)


def test_retention_takes_marks_and_menus_and_saves_in_proportion(engine):
    arms = [f"a rather long name for the arm {k}" for k in range(10)]
    engine.create(default_reward=0, reward_window_seconds=3, retention_seconds=3)
    saved = set()
    for step in range(120):
        engine.select([step], arms, context={"x": step})
        engine.wait(0.5)
        engine.sweep()
        saved |= {row[1] for row in rows(engine, "tallies")}
    assert 0 < len(saved) <= 2 and engine.model.trimmed > 50 and len(rows(engine, "menus")) == 1
    assert engine.agrees_with_a_restart()
    engine.wait(3 * 3600)
    engine.sweep()
    assert engine.model.trimmed == engine.model.rewards == 120
    assert rows(engine, "marks") == rows(engine, "menus") == []


def test_a_longer_window_does_not_keep_a_unit_on_a_closed_decision(engine):
    engine.create(**CLICKS)
    engine.select(["first"], unit="u")
    engine.wait(61)
    engine.sweep()
    engine.change(reward_window_seconds=86_400)
    engine.select(["second"], unit="u")
    assert engine.reward(["first", "second"]) == ["late", "applied"]
