import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from polyarm.engine.models.cache import Cache
from polyarm.engine.traffic.lanes import Lanes
from polyarm.errors import NotFound, Unavailable
from tests.support import play


def run(scenario, work, max_waiting=100):
    with ThreadPoolExecutor(2) as threads:
        return asyncio.run(scenario(Lanes(work, threads, max_waiting)))


def test_concurrent_requests_share_a_batch_and_fail_alone():
    batches = []

    def work(_, items):
        batches.append(list(items))
        return [NotFound("gone", "gone") if item == 3 else 6 // item for item in items]

    async def scenario(lanes):
        return await asyncio.gather(
            *(lanes.submit("m", k) for k in range(4)), return_exceptions=True
        )

    crashed, first, second, refused = run(scenario, work)
    assert batches[0] == [0, 1, 2, 3] and (first, second) == (6, 3)
    assert isinstance(crashed, ZeroDivisionError) and isinstance(refused, NotFound)


def test_a_stuck_model_is_refused_more_work_and_others_go_on():
    release = threading.Event()

    def work(model, items):
        assert model == "quick" or release.wait(60)
        return items

    async def scenario(lanes):
        accepted = [lanes.submit("stuck", k) for k in range(5)]
        with pytest.raises(Unavailable):
            lanes.submit("stuck", 5)
        quick = await lanes.submit("quick", "done")
        release.set()
        return quick, await asyncio.gather(*accepted), await lanes.submit("stuck", 6)

    assert run(scenario, work, max_waiting=10) == ("done", [0, 1, 2, 3, 4], 6)


def test_the_cache_drops_the_least_recently_used():
    cache, slots = Cache(max_bytes=10**6), {}
    for name in "abcad":
        slot = slots[name] = cache.slot(name)
        slot.learner, slot.state_bytes = object(), 140_000
        cache.settle(name, slot)
    assert cache.bytes <= 10**6
    assert [cache.slot(name) is slots[name] for name in "abcd"] == [True, False, True, True]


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
