from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest

from polyarm.store.opening import check_ready, open_database
from tests.support import play


@pytest.fixture
def replicas(postgres):
    with play.served(postgres) as first, play.served(postgres) as second:
        yield first, second


def test_many_can_migrate_an_empty_database_at_once(postgres):
    def start(_):
        with closing(open_database(postgres)) as database:
            database.run(check_ready)
        return True

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(start, range(6))) == [True] * 6


@pytest.mark.parametrize("policy", play.POLICIES)
def test_a_reward_on_one_is_in_the_next_select_on_the_other(replicas, policy):
    for model in ("shared", "alone"):
        play.create(replicas[0], model, policy, seed=3)
    shared = [play.play(replicas[step % 2], [step], "shared")[0] for step in range(150)]
    assert shared == play.play(replicas[0], range(150), "alone")


def test_the_same_request_on_both_at_once_counts_once(replicas):
    play.create(replicas[0], epsilon=0.5)
    with ThreadPoolExecutor(2) as pool:
        for step in range(40):
            first, second = pool.map(lambda client, s=step: play.play(client, [s]), replicas)
            assert first == second
    model = replicas[1].get_model("m")
    assert (model.decisions, model.rewards) == (40, 40)


def test_no_cache_outlives_a_delete_or_a_rebuild(replicas):
    first, second = replicas
    play.create(first)
    fresh = play.scores(first)
    play.play(first, range(3))
    second.rebuild("m", policy="oful")
    assert play.scores(first) == play.scores(second)
    second.delete_model("m")
    play.create(second)
    assert play.scores(first) == fresh


def test_a_locked_model_holds_up_only_its_own_rewards(postgres, replicas):
    client = replicas[0]
    for model in ("m", "other"):
        play.create(client, model)
    client.select("m", **play.offer(0)[0])
    with ThreadPoolExecutor(1) as pool, psycopg.connect(postgres) as holder:
        holder.execute("SELECT 1 FROM models WHERE name = 'm' FOR NO KEY UPDATE")
        waiting = pool.submit(client.reward, "m", "d0", 0.1)
        assert play.play(client, range(5), "other") and play.scores(client)
        assert client.health().status == "ok" and not waiting.done()
        holder.rollback()
        assert waiting.result().status == "applied"
