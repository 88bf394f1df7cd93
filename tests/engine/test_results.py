"""/results over HTTP, and the ledger's way through imports, retention and restarts."""

import subprocess
from datetime import UTC, date, datetime

import numpy as np
import pytest

from polyarm.client import InvalidRequestError
from polyarm.engine import runtime
from polyarm.engine.jobs import tallying
from polyarm.engine.models import catalog
from polyarm.results import evidence, ledger
from polyarm.store import log
from tests.support import play
from tests.support.engine import opened
from tests.support.servers import POLYARM, eventually

RATES = {"plain": 0.1, "sale": 0.2, "app": 0.5}


def visit(client, count, seed=0, zeros=False, **request):
    """Return the decisions that were made, and those that were clicked."""
    rng, made, clicked = np.random.default_rng(seed), [], []
    for start in range(0, count, 100):
        names = [f"{seed}-{k}" for k in range(start, min(start + 100, count))]
        asked = [{"model": "m", "arms": list(RATES), "decision_id": n, **request} for n in names]
        made += (part := client.select_batch(asked))
        paid = [(d, bool(rng.random() < RATES[d.arm])) for d in part]
        clicked += [d for d, reward in paid if reward]
        client.reward_batch(
            {"model": "m", "decision_id": d.decision_id, "reward": r} for d, r in paid if r or zeros
        )
    return made, clicked


@pytest.fixture
def eager(monkeypatch):
    """Ledgers are saved at every chance, and every reward counts."""
    monkeypatch.setattr(tallying, "_WORTH_SAVING", 0)
    monkeypatch.setattr(ledger, "_CHUNK", 16)
    monkeypatch.setattr(evidence, "_NEARLY_AS_MANY", 0)


def test_only_clicks_are_reported(stored):
    with play.by_hand() as clock:
        stored.create_model("m", default_reward=0, holdout=0.3, epsilon=0.1, seed=1)
        assert stored.get_results("m").arms == []
        rng, made, clicked = np.random.default_rng(0), [], []
        for start in range(0, 2000, 25):
            asked = [
                {"model": "m", "arms": list(RATES), "decision_id": start + k} for k in range(25)
            ]
            made += stored.select_batch(asked)
            clock.time += 10**6
            for decision in made[start:]:
                if rng.random() < RATES[decision.arm]:
                    clicked.append(stored.reward("m", decision.decision_id, 1))
        found, progress = stored.get_results("m"), stored.get_progress("m")
    assert found.winner == "app" and found.verdict.startswith("app is best: ")
    assert "more than the baseline" in found.verdict and found.lift.against == "baseline"
    assert (found.decisions, found.pending) == (2000, 2000 - len(clicked))
    for arm in found.arms:
        assert arm.decisions == sum(d.arm == arm.id for d in made)
        assert arm.low <= RATES[arm.id] <= arm.high
    assert sum(period.decisions for period in found.periods) == 2000
    often = {arm.arm: arm.mean_reward for arm in progress.arms if arm.share > 0.2}
    assert often and often == pytest.approx({arm: RATES[arm] for arm in often}, abs=0.1)
    assert progress.periods[-1].mean_reward == pytest.approx(0.37, abs=0.2)


@pytest.mark.parametrize(
    ("settings", "zeros", "remedy"),
    [
        ({}, False, "default_reward"),
        ({"holdout": 1}, True, "holdout below 1"),
        ({"policy": "oful", "theta_bound": 1, "noise_bound": 1}, True, "epsilon"),
    ],
)
def test_where_the_log_cannot_tell_it_says_what_to_set(client, settings, zeros, remedy):
    client.create_model("m", seed=1, **settings)
    arms = {arm: {"size": k} for k, arm in enumerate(RATES)}
    visit(client, 20, zeros=zeros, arms=arms)
    visit(client, 300, seed=1, zeros=zeros, arms=arms)
    found = client.get_results("m", since=client.get_decision("m", "1-0").created_at)
    assert remedy in found.verdict and found.decisions == 300
    assert (found.winner, found.lift, {arm.mean for arm in found.arms}) == (None, None, {None})


@pytest.mark.parametrize("policy", ["sme_ofu", "oful"])
def test_every_policy_has_results_once_it_explores(client, policy):
    client.create_model("m", policy=policy, theta_bound=1, noise_bound=1, epsilon=0.5, seed=1)
    visit(client, 1500, zeros=True)
    assert client.get_results("m").winner == "app"


@pytest.mark.parametrize("holdout", [0, 0.2])
def test_equal_arms_in_slots_have_no_winner_and_no_lift(client, holdout):
    client.create_model("m", arms=list("abcd"), holdout=holdout, seed=1)
    rng, rates = np.random.default_rng(0), {"top": 0.2, "side": 0.04}
    for start in range(0, 3000, 100):
        asked = [{"model": "m", "slots": list(rates), "decision_id": start + k} for k in range(100)]
        client.reward_batch(
            {"model": "m", "decision_id": slot.decision_id, "reward": rng.random() < rate}
            for page in client.select_batch(asked)
            for slot, rate in zip(page.slots, rates.values(), strict=True)
        )
        found = client.get_results("m")
        assert found.winner is None and not (found.lift and found.lift.clear)
    assert (found.lift is not None) == bool(holdout) and not found.warnings


def test_a_log_gives_one_answer_whenever_it_was_read(sqlite, eager):
    def answer(engine, is_watched):
        engine.create()
        rng = np.random.default_rng(0)
        for start in range(0, 2600, 130):
            ids, context = range(start, start + 130), {"page": start % 3, "size": start}
            arms = engine.select(ids, list(RATES), context=context)
            paid = [rng.random() < RATES[arm] for arm in arms]
            engine.wait(10)
            for value in (True, False):
                engine.reward([i for i, p in zip(ids, paid, strict=True) if p == value], value)
            if is_watched:
                engine.results()
        found = engine.results(by="page")
        catalog.delete(engine.core, "m")
        return found.verdict, [
            [a.mean, a.low, a.high] for s in (found, *found.segments) for a in s.arms
        ]

    answers = []
    for is_watched in (False, True):
        with opened(sqlite) as engine:
            answers.append(answer(engine, is_watched))
    assert answers[0][0] == answers[1][0]
    assert np.array(answers[0][1], float) == pytest.approx(
        np.array(answers[1][1], float), nan_ok=True
    )


def test_deferred_decisions_count_once_they_are_shown(sqlite, eager):
    with opened(sqlite) as engine:
        engine.create(default_reward=0, reward_window_seconds=60)
        engine.select(range(1500), deferred=True)
        assert engine.results().decisions == 0
        engine.reward(range(1200), None)
        engine.reward(range(0, 1200, 10))
        engine.wait(100)
        assert engine.reward([1400]) == ["late"]
        engine.sweep()
        found = engine.results()
        assert sum(row["status"] == "deferred" for row in engine.log) == 300
    assert (found.decisions, found.pending, found.observed) == (1200, 0, pytest.approx(0.1))


def test_huge_whole_numbers_in_a_context(client):
    client.create_model("m")
    for k in range(9):
        client.select("m", ["a", "b"], context={"order": 900_000_000_000_000_000 + k})
    assert client.get_results("m").decisions == 9
    assert client.import_decisions("m", b"arm,reward\na,1\n").imported == 1


def test_the_past_keeps_its_answer_when_only_the_winner_is_offered(client):
    client.create_model("m", holdout=0.3, seed=1)
    visit(client, 1500, zeros=True, arms=["plain", "app"])
    before = client.get_results("m")
    visit(client, 3000, seed=1, zeros=True, arms=["app"])
    after = client.get_results("m")
    assert (after.winner, after.lift.arm, after.lift.clear) == ("app", "plain", True)
    assert after.lift.estimate == pytest.approx(before.lift.estimate, abs=0.03)
    assert after.arms[0].difference.against == "plain"


def test_ranges_segments_and_the_command(client, url, http):
    client.create_model("m")
    client.import_decisions("m", play.banner_log(days=20))
    found = client.get_results("m")
    assert [(s.feature, s.value, s.leader) for s in found.segments] == [
        ("device", "laptop", "sale")
    ]
    assert found.features[0].name == "device" and found.features[1].influence == 0
    split = client.get_results("m", by="member").segments
    assert {s.value for s in split} == {"true", "false"}
    assert sum(s.decisions for s in split) == 20_000

    assert client.get_results("m", since=date(2026, 1, 3), until="2026-01-05").decisions == 2000
    noon = datetime(2026, 1, 20, 12, 7, 12, tzinfo=UTC)
    assert client.get_results("m", since=noon).decisions == 495
    assert http.get("/models/m/results?since=2026-01-20T13:07:12+01:00").json()["decisions"] == 495
    assert client.get_results("m", until="1990-01-01").arms == []
    for asked, cause in [
        ({"since": "2026-02-01", "until": "2026-01-01"}, "/until"),
        ({"since": "yesterday"}, "/since"),
        ({"by": "devise"}, "'device'"),
    ]:
        with pytest.raises(InvalidRequestError, match=cause):
            client.get_results("m", **asked)

    shown = subprocess.run([*POLYARM, "results", "m", "--url", url], capture_output=True, text=True)
    assert shown.stdout.startswith("app is best") and "Where device is laptop" in shown.stdout


def test_a_feature_may_have_any_name(client):
    client.create_model("m")
    rows = "".join(f"{'ab'[k % 2]},{k % 3 // 2},0.5,{k}\n" for k in range(200))
    client.import_decisions("m", f"arm,reward,probability,=array\n{rows}".encode())
    assert len(client.get_results("m", by="=array").segments) == 4


def test_a_feature_with_no_segments_is_read_from_the_log(client):
    client.create_model("m", seed=1)
    crowd = {f"a{k}": "x" for k in range(70)}
    for seed, city in enumerate(["Oslo", "Lima"]):
        visit(client, 100, seed, zeros=True, context=crowd | {"z": {"city": city}})
    split = client.get_results("m", by="z.city").segments
    assert {s.value: s.decisions for s in split} == {"Oslo": 100, "Lima": 100}


def counts(client):
    found = client.get_results("m")
    return found.decisions, found.pending, round(found.observed * (found.decisions - found.pending))


def test_each_reward_counts_once_through_imports_and_rebuilds(stored, eager):
    stored.create_model("m", seed=1)
    total = len(visit(stored, 50, zeros=True)[1])
    waiting = [stored.select("m", list(RATES)).decision_id for _ in range(3)]
    stored.import_decisions("m", b"arm,reward,decision_id\napp,1,x\nsale,,y\n")
    assert counts(stored) == (55, 4, total + 1)
    for name in (waiting[0], "y"):
        stored.reward("m", name, 1)
    stored.import_decisions("m", b"arm,reward\napp,1\napp,0\n")
    stored.reward("m", waiting[1], 1)
    assert counts(stored) == (57, 1, total + 5)
    stored.rebuild("m")
    assert counts(stored) == (57, 1, total + 5)


def test_results_outlive_retention(stored):
    stored.create_model("m", seed=1, reward_window_seconds=60, retention_seconds=60)
    total = len(visit(stored, 200, zeros=True)[1])
    with play.clock_ahead(100):
        eventually(lambda: stored.get_model("m").trimmed == 200)
        assert counts(stored) == (200, 0, total)


def test_a_decision_committed_behind_the_ledger_is_found(client, eager):
    client.create_model("m", seed=1)
    with play.clock_ahead(1000):
        visit(client, 20, zeros=True)
        assert client.get_results("m").decisions == 20
    visit(client, 20, seed=1, zeros=True)
    assert client.get_results("m").decisions == 40


def test_upkeep_leaves_a_reader_nothing_to_scan(sqlite, eager, monkeypatch):
    monkeypatch.setattr(tallying, "_LAG", 100)
    monkeypatch.setattr(runtime, "_TALLY_SECONDS", 0)
    with play.served(sqlite) as client:
        client.create_model("m", seed=1)
        visit(client, 100, zeros=True)
        saved, save = [], tallying.Tallier.save
        monkeypatch.setattr(tallying.Tallier, "save", lambda self: saved.append(save(self)))
        visit(client, 300, seed=1, zeros=True)
        eventually(lambda: any(saved))
    read, numbered = [], log.numbered
    monkeypatch.setattr(
        log, "numbered", lambda *given: read.extend(found := numbered(*given)) or found
    )
    with play.served(sqlite) as client:
        assert client.get_results("m").decisions == 400 and len(read) <= 300
