"""Stored arms, holdouts, units and slots."""

import threading
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from polyarm.client import Client, ConflictError, InvalidRequestError, NotFoundError
from polyarm.engine.traffic import selecting
from tests.support import play
from tests.support.ports import free_port

ARMS = ["plain", "sale", "app"]


def test_stored_arms_are_offered_when_a_request_names_none(client):
    client.create_model("m")
    with pytest.raises(InvalidRequestError, match="/arms: is required, unless"):
        client.select("m")
    client.rebuild("m", arms=[1, {"id": "sale", "features": {"off": 0.2}}])
    decision = client.select("m", top_k=5)
    assert {arm.id for arm in decision.ranking} == {"1", "sale"}
    assert client.get_decision("m", decision.decision_id).arms[1]["features"] == {"off": 0.2}
    assert client.select("m", ["other"]).arm == "other"
    for arms, cause in [
        (["a", "a"], "used twice"),
        ([{"id": "a", "features": [1]}], "named features"),
        ([f"{k:0200}" for k in range(400)], "64 KiB"),
    ]:
        for change in (client.rebuild, client.create_model):
            with pytest.raises(InvalidRequestError, match=cause):
                change("m", arms=arms)


@pytest.mark.parametrize("policy", play.POLICIES)
def test_a_holdout_gets_the_first_arm_and_the_probabilities_count_it_in(client, policy):
    play.create(client, policy=policy, named=True, holdout=0.3, epsilon=0.3, seed=1, arms=ARMS)
    client.import_decisions("m", b"arm,reward\n" + b"plain,0\nsale,0.1\napp,0.9\n" * 20)
    asked = [{"model": "m", "decision_id": k, "slots": ["top", "side"]} for k in range(3000)]
    pages, stated = client.select_batch(asked), defaultdict(set)
    shown = [tuple(slot.arm for slot in page.slots) for page in pages]
    for page, arms in zip(pages, shown, strict=True):
        stated[arms].add(round(page.slots[0].probability * page.slots[1].probability, 9))
        assert arms == ("plain", "sale") or not page.holdout
    assert np.mean([page.holdout for page in pages]) == pytest.approx(0.3, abs=0.03)
    assert len(stated) == 6
    for arms, count in Counter(shown).items():
        assert [count / 3000] == pytest.approx(list(stated[arms]), abs=0.03)


def test_at_a_holdout_of_one_the_model_only_watches(client):
    client.create_model("m", holdout=1)
    for _ in range(20):
        decision = client.select("m", ARMS, top_k=3)
        assert (decision.arm, decision.probability, decision.holdout) == ("plain", 1, True)
        client.reward("m", decision.decision_id, 0.25)
    assert decision.ranking[0].estimate == pytest.approx(0.25)


def test_a_unit_stays_in_or_out_of_the_holdout(client):
    client.create_model("m", holdout=0.5, arms=ARMS, reward_window_seconds=1e-6, seed=2)
    first, second = (
        client.select_batch({"model": "m", "unit": k} for k in range(60)) for _ in "12"
    )
    assert [d.holdout for d in first] == [d.holdout for d in second]
    assert 15 < sum(d.holdout for d in first) < 45 and not any(d.repeat for d in second)


def test_a_unit_keeps_its_decision_while_that_fits(stored):
    stored.create_model("m", reward_window_seconds=600)
    first = stored.select("m", ARMS, unit=7, decision_id="first")
    assert stored.select("m", ARMS, unit=7, decision_id="first") == first and not first.repeat
    assert stored.reward("m", unit="7", reward=1).status == "applied"
    again = stored.select("m", [first.arm, "new"], unit="7", context={"page": 2})
    assert again == first.model_copy(update={"repeat": True})
    assert stored.get_model("m").decisions == 1
    with pytest.raises(ConflictError):
        stored.select("m", ARMS, unit=8, decision_id="first")

    second = stored.select("m", ["new"], unit=7)
    assert (second.arm, second.repeat) == ("new", False)
    with play.clock_ahead(601):
        third, fourth = stored.select_batch([{"model": "m", "arms": ["new"], "unit": 7}] * 2)
        stored.reward("m", unit=7, reward=0.5)
    assert (third.repeat, fourth.repeat, fourth.decision_id) == (False, True, third.decision_id)
    assert [d.reward for d in stored.list_decisions("m").items] == [1, None, 0.5]
    with pytest.raises(NotFoundError, match="unit '8'"):
        stored.reward("m", unit=8, reward=1)
    for which in ({}, {"unit": 7, "decision_id": "first"}):
        with pytest.raises(InvalidRequestError):
            stored.reward("m", reward=1, **which)


@pytest.mark.parametrize("slots", [None, ["top", "side"]])
def test_two_replicas_that_get_a_new_unit_at_once_make_one_decision(postgres, monkeypatch, slots):
    decide, both = selecting.decide, threading.Barrier(2, timeout=60)
    monkeypatch.setattr(selecting, "decide", lambda *given: (both.wait(), decide(*given))[1])
    with play.served(postgres) as one, play.served(postgres) as two, ThreadPoolExecutor(2) as pool:
        one.create_model("m")
        for turn, arms in enumerate([ARMS, ["all", "new"]], 1):
            sent = [pool.submit(c.select, "m", arms, unit="u", slots=slots) for c in (one, two)]
            first, second = (answer.result() for answer in sent)
            assert (first.decision_id, first.slots) == (second.decision_id, second.slots)
            assert first.repeat != second.repeat
            assert one.get_model("m").decisions == turn * len(slots or [None])


def test_each_slot_is_a_decision_of_its_own(stored):
    stored.create_model("m", arms=ARMS)
    request = {"slots": ["top", "side", "foot"], "unit": "u", "decision_id": "page"}
    page = stored.select("m", **request)
    assert sorted(slot.arm for slot in page.slots) == sorted(ARMS)
    assert [slot.decision_id for slot in page.slots] == ["page", "page:side", "page:foot"]
    assert [slot.probability for slot in page.slots] == pytest.approx([1 / 3, 1 / 2, 1])
    assert stored.select("m", **request) == page and page.arm == page.slots[0].arm
    assert stored.select("m", **request | {"decision_id": None}).slots == page.slots
    stored.reward("m", "page:side", 2)
    stored.reward("m", unit="u", slot="top", reward=1)
    stored.reward("m", "page", 3, slot="foot")
    assert [(d.slot, d.reward) for d in stored.list_decisions("m").items] == [
        *(("top", 1), ("side", 2), ("foot", 3))
    ]
    for error, cause, call in [
        (InvalidRequestError, "/slot: is required", lambda: stored.reward("m", unit="u", reward=1)),
        (NotFoundError, "no slot 'x'", lambda: stored.reward("m", "page", 1, slot="x")),
        (ConflictError, "already", lambda: stored.select("m", **request | {"slots": ["top"]})),
        (InvalidRequestError, "no arm is left", lambda: stored.select("m", slots=list("abcd"))),
        (InvalidRequestError, "twice", lambda: stored.select("m", slots=["a", "a"])),
        (InvalidRequestError, "a colon", lambda: stored.select("m", slots=["a", "b" * 250])),
        (InvalidRequestError, "rename", lambda: stored.select("m", slots=[1], context={"slot": 1})),
    ]:
        with pytest.raises(error, match=cause):
            call()
    assert stored.get_model("m").decisions == 3


def test_the_model_learns_what_suits_each_slot(client):
    rates = {"top": {"app": 0.6}, "side": {"sale": 0.5}}
    rng, right = np.random.default_rng(0), []
    client.create_model("m", arms=[*ARMS, "news", "help"], seed=0)
    for start in range(0, 1200, 4):
        asked = [{"model": "m", "slots": list(rates), "decision_id": start + k} for k in range(4)]
        pages = client.select_batch(asked)
        right += [all(slot.arm in rates[slot.slot] for slot in page.slots) for page in pages]
        client.reward_batch(
            {
                "model": "m",
                "decision_id": s.decision_id,
                "reward": rng.random() < rates[s.slot].get(s.arm, 0.2),
            }
            for page in pages
            for s in page.slots
        )
    assert np.mean(right[1000:]) >= 0.9


@pytest.mark.parametrize("format", ["csv", "jsonl"])
def test_units_holdouts_and_slots_survive_export_and_import(stored, format):
    for model in ("m", "copy"):
        stored.create_model(model, holdout=0.5, arms=ARMS, seed=1)
    asked = [{"unit": unit} for unit in ("007", "=1+1", "true", "語")] + [{}]
    asked += [{"unit": "paged", "slots": ["1e5", "side"]}]
    stored.select("m", ["old"], unit="007")
    made = [stored.select("m", **request) for request in asked]
    stored.reward("m", unit="007", reward=1)
    stored.import_decisions("copy", b"".join(stored.export_decisions("m", format)))
    assert play.exported(stored, "copy") == play.exported(stored, "m")
    assert {row["holdout"] for row in play.exported(stored, "copy")} == {True, False}
    for request, decision in zip(asked, made, strict=True):
        if request:
            assert stored.select("copy", **request) == decision.model_copy(
                update={"repeat": True, "model": "copy"}
            )
    assert stored.select("copy", ["new"], unit="007").arm == "new"
    assert stored.select("copy", [*ARMS, "new"], unit="007").arm == "new"


def test_a_page_falls_back_and_its_units_reward_is_held_back():
    with Client(f"http://127.0.0.1:{free_port()}", retries=0) as client:
        page = client.select(
            "m", unit="u", slots=["top", "side"], fallback=["plain", "sale"], decision_id="own"
        )
        assert client.reward("m", "own:side", 1).status == "late"
        assert [(slot.slot, slot.arm) for slot in page.slots] == [
            ("top", "plain"),
            ("side", "sale"),
        ]
        assert client.reward("m", page.slots[1].decision_id, 1).status == "late"
        assert client.reward("m", unit="u", slot="top", reward=1).status == "late"
        with pytest.raises(InvalidRequestError, match="one for each slot"):
            client.select("m", slots=["top", "side"], fallback="plain")
