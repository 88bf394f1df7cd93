"""No request, model or clock may spoil things for the rest."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest

from polyarm.client import TransportError
from polyarm.engine import clock
from polyarm.engine.clock import Clock
from polyarm.engine.reports import decisions
from polyarm.engine.traffic.lanes import Lanes
from polyarm.policies.oful import Oful
from tests.support import limits, play
from tests.support.servers import ServerProcess, eventually


def test_a_replica_whose_clock_jumps_closes_no_window(database, monkeypatch):
    with play.served(database) as client:
        client.create_model("m", default_reward=0, reward_window_seconds=600)
        client.select("m", ["a"], decision_id="before")
        with monkeypatch.context() as patch:
            read = time.time_ns
            patch.setattr(time, "time_ns", lambda: read() + 3600 * 10**9)
            client.select("m", ["a"], decision_id="during")
            time.sleep(2)
            assert client.reward("m", "before", 1).status == "applied"
        client.select("m", ["a"], decision_id="after")
        assert client.reward("m", "during", 1).status == "applied"
        made = [item.created_at.timestamp() for item in client.list_decisions("m").items]
        assert made == sorted(made) and made == pytest.approx([time.time()] * 3, abs=300)


def test_the_clock_follows_the_database_back_and_a_host_that_keeps_to_its_jump(monkeypatch):
    ours, hour = Clock(), 3600 * 10**6
    start = ours.now()
    for told in (start + hour, start):
        ours.follow(told)
        assert ours.now() == pytest.approx(told, abs=hour / 10)
    read, ticks = time.time_ns, clock.ticks
    monkeypatch.setattr(time, "time_ns", lambda: read() + 1000 * hour)
    ours.follow(None)
    assert ours.now() < start + hour / 10
    monkeypatch.setattr(clock, "ticks", lambda: ticks() + 31 * 10**6)
    ours.follow(None)
    assert ours.now() > start + hour


def test_a_model_that_learns_slowly_starves_no_other(postgres, monkeypatch):
    learn = Oful.learn
    monkeypatch.setattr(Oful, "learn", lambda *given: time.sleep(0.3) or learn(*given))
    with play.served(postgres) as client:
        for model, policy in [("slow", "oful"), ("quick", "auto")]:
            play.create(client, model, policy, named=True)
            client.import_decisions(model, b"arm,reward\n" + b"a,\n" * 256)
            client.rebuild(model, default_reward=0, reward_window_seconds=0.001)
        eventually(lambda: client.get_model("quick").default_rewards == 256)
        assert 0 < eventually(lambda: client.get_model("slow").default_rewards) < 128


def test_a_reward_that_waits_for_its_worker_holds_up_no_other_replica(postgres, monkeypatch):
    entered, release, appraise = threading.Event(), threading.Event(), Oful.appraise

    def stuck(policy, offer):
        if offer.arms == ["slow"]:
            entered.set()
            assert release.wait(60)
        return appraise(policy, offer)

    monkeypatch.setattr(Oful, "appraise", stuck)
    with (
        play.served(postgres) as busy,
        play.served(postgres) as free,
        ThreadPoolExecutor(2) as pool,
    ):
        play.create(busy, policy="oful")
        busy.select("m", ["a"], decision_id="first")
        pool.submit(busy.select, "m", ["slow"])
        assert entered.wait(60)
        submit, arrived = Lanes.submit, threading.Event()
        monkeypatch.setattr(Lanes, "submit", lambda *given: arrived.set() or submit(*given))
        waiting = pool.submit(busy.reward, "m", "first", 0)
        assert arrived.wait(60)
        try:
            assert len(play.play(free, range(5))) == 5 and not waiting.done()
        finally:
            release.set()
        assert waiting.result().status == "applied" and free.get_model("m").rewards == 6


def test_pages_and_replays_of_large_decisions_are_short_and_complete(database):
    arms = dict(enumerate(np.random.default_rng(0).normal(size=(400, 256))))
    with play.served(database) as client:
        client.create_model("m", dimension=256)
        for step in range(7):
            first = client.select("m", arms, decision_id=step, top_k=3)
            assert client.select("m", arms, decision_id=step, top_k=3) == first
            client.reward("m", step, step)
        pages = [client.list_decisions("m", limit=1000)]
        while pages[-1].next:
            pages.append(client.list_decisions("m", limit=1000, cursor=pages[-1].next))
        assert [[d.decision_id for d in page.items] for page in pages] == [
            list("012"),
            list("345"),
            ["6"],
        ]
        assert len(client.get_decision("m", 6).arms) == 400 and len(play.exported(client)) == 7
        before = client.list_weights("m")
    with play.served(database) as client:
        assert client.list_weights("m") == before
        assert client.rebuild("m").rewards == 7 and client.list_weights("m") == before


def test_an_export_of_a_model_that_is_deleted_meanwhile_is_broken(stored, monkeypatch):
    stored.create_model("m")
    stored.import_decisions("m", b"arm,reward\n" + b"a,1\n" * 2500)
    describe, seen = decisions.describe, []

    def deleting(entry, cutoff):
        if len(seen) == 1500:
            stored.delete_model("m")
        seen.append(entry)
        return describe(entry, cutoff)

    monkeypatch.setattr(decisions, "describe", deleting)
    with pytest.raises(TransportError, match="cut short"):
        play.exported(stored)


def test_the_largest_requests_run_under_a_memory_cap_while_others_are_answered(sqlite):
    with (
        ServerProcess(sqlite) as server,
        httpx.Client(base_url=server.url, timeout=300) as http,
        limits.watched(server) as watch,
    ):
        assert list(limits.largest_requests(http, copies=1))[-1] == "delete"
    assert watch.answers > 20
