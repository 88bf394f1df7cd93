import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from polyarm.engine import precedence
from polyarm.engine.models.cache import Cache
from polyarm.engine.traffic import lanes as lanes_module
from polyarm.engine.traffic.lanes import Lanes
from polyarm.errors import NotFound, Unavailable
from tests.support import play


def run(scenario, answer, max_waiting=100, **options):
    """`answer` is given a turn, and one of its models."""

    def work(turn):
        for model in turn.items:
            started = time.monotonic()
            turn.answer(model, answer(turn, model), started)

    with ThreadPoolExecutor(3) as threads:
        return asyncio.run(scenario(Lanes(work, threads, max_waiting, **options)))


def test_concurrent_requests_share_a_turn_and_fail_alone():
    turns = []

    def answer(turn, model):
        turns.append(dict(turn.items))
        return [NotFound("gone", "gone") if item == 3 else 6 // item for item in turn.items[model]]

    async def scenario(lanes):
        sent = (lanes.submit("ab"[k % 2], k) for k in range(4))
        return await asyncio.gather(*sent, return_exceptions=True)

    crashed, first, second, refused = run(scenario, answer)
    assert turns[0] == {"a": [0, 2], "b": [1, 3]} and (first, second) == (6, 3)
    assert isinstance(crashed, ZeroDivisionError) and isinstance(refused, NotFound)


def test_a_stuck_model_is_refused_more_work_and_others_go_on():
    release = threading.Event()

    def answer(turn, model):
        assert model == "quick" or release.wait(60)
        return turn.items[model]

    async def scenario(lanes):
        accepted = [lanes.submit("stuck", k) for k in range(5)]
        with pytest.raises(Unavailable):
            lanes.submit("stuck", 5)
        await asyncio.sleep(0)
        quick = await lanes.submit("quick", "done")
        release.set()
        return quick, await asyncio.gather(*accepted), await lanes.submit("stuck", 6)

    assert run(scenario, answer, max_waiting=10) == ("done", [0, 1, 2, 3, 4], 6)


def test_a_model_that_was_slow_or_left_out_takes_its_turn_alone(monkeypatch):
    monkeypatch.setattr(lanes_module, "_SLOW_SECONDS", 0.5)
    seen = []

    def answer(turn, model):
        seen.append((model, turn.hurried))
        time.sleep(0.51 * (model == "slow"))
        return [] if model == "busy" and turn.hurried else turn.items[model]

    async def scenario(lanes):
        for _ in range(2):
            await asyncio.gather(*(lanes.submit(name, 0) for name in ("slow", "busy", "quick")))

    run(scenario, answer)
    assert [hurried for model, hurried in seen if model == "slow"] == [True, False]
    assert [hurried for model, hurried in seen if model == "busy"] == [True, False] * 2


def test_a_lone_request_stays_on_the_loop_only_where_it_may(monkeypatch):
    monkeypatch.setattr(lanes_module, "_SLOW_SECONDS", 60)

    async def scenario(lanes):
        return [await lanes.submit(name, 0) for name in ("near", "near", "far", "near")]

    def answer(turn, _):
        return [threading.current_thread() is threading.main_thread()]

    assert run(scenario, answer, may_run_here="near".__eq__) == [False, True, False, True]


def test_a_job_gives_way_to_traffic_but_is_not_starved(monkeypatch):
    now, traffic = [1.0], [False]
    clock = SimpleNamespace(
        monotonic=lambda: now[0], sleep=lambda s: now.__setitem__(0, now[0] + s)
    )
    monkeypatch.setattr(precedence, "time", clock)
    job = precedence.Precedence(lambda: traffic[0])

    def seconds_for_a_second_of_work():
        started = now[0]
        for _ in range(1000):
            job.give_way()
            clock.sleep(0.001)
        return now[0] - started

    assert 1.01 < seconds_for_a_second_of_work() < 1.1
    traffic[0] = True
    assert seconds_for_a_second_of_work() == pytest.approx(2, rel=0.1)


def test_the_cache_drops_the_least_recently_used_and_warns_once(caplog):
    cache, copies = Cache(max_bytes=10**6), {}
    for name in "abcad":
        copy = copies[name] = cache.of(name)
        copy.learner, copy.state_bytes = object(), 140_000
        cache.settle(name, copy)
    assert cache.bytes <= 10**6 and caplog.text.count("POLYARM_CACHE_MB") == 1
    assert [cache.of(name) is copies[name] for name in "abcd"] == [True, False, True, True]


def test_a_model_dropped_from_the_cache_comes_back_the_same(sqlite):
    with play.served(sqlite, cache_mb=1) as client:
        play.create(client, policy="auto")
        play.play(client, range(70))
        before = play.scores(client)
        for k in range(80):
            play.create(client, f"other{k}")
            play.scores(client, f"other{k}")
        cached = next(
            x for x in client.metrics().splitlines() if x.startswith("polyarm_cached_models")
        )
        assert float(cached.split()[1]) < 80
        assert play.scores(client) == before


@pytest.mark.parametrize(("may_grow_to", "held"), [(0, 4), (10**7, 10)])
def test_the_cache_grows_only_for_models_that_come_back(may_grow_to, held):
    cache = Cache(10**6, may_grow_to)

    def use(names):
        for name in map(str, names):
            copy = cache.of(name)
            copy.learner, copy.state_bytes = object(), 10**5
            cache.settle(name, copy)
        return len(cache)

    assert use(range(100, 200)) == 4
    assert use([*range(10)] * 4) == held
