"""PostgreSQL as people rent it: behind a pooler, with a standby, and shared."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest

from polyarm.client import ConflictError, UnavailableError
from polyarm.errors import SetupError
from polyarm.store import postgres as postgres_store
from polyarm.store.opening import open_database, parse_url
from tests.support import faults, play, proxies
from tests.support.servers import eventually, threaded_server


def sql(database, statement):
    with psycopg.connect(database, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


def test_everything_works_through_a_transaction_pooler(cluster, postgres):
    with (
        proxies.pgbouncer(cluster, postgres) as pooled,
        play.served(pooled) as first,
        play.served(pooled) as second,
        ThreadPoolExecutor(8) as pool,
    ):
        play.create(first, policy="auto", default_reward=0)
        list(pool.map(lambda step: play.play((first, second)[step % 2], [step]), range(120)))
        play.create(second, "copy", "auto")
        for client in (first, second, first):
            client.import_decisions("copy", b"".join(client.export_decisions("m")))
            assert client.rebuild("copy").rewards == 120
        first.delete_model("copy")
        assert sql(postgres, "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'") == [(0,)]
        assert {sql(pooled, "SHOW enable_sort")[0] for _ in range(16)} == {("on",)}


@pytest.mark.parametrize("pooled", [False, True])
def test_a_jobs_lock_lasts_as_long_as_its_host_answers(cluster, postgres, monkeypatch, pooled):
    monkeypatch.setattr(postgres_store, "_IDLE_SECONDS", 1)
    monkeypatch.setitem(postgres_store._SETTINGS, "idle_in_transaction_session_timeout", "'2s'")
    with (
        proxies.pgbouncer(cluster, postgres) as through,
        closing(open_database(through if pooled else postgres, pool_size=4)) as database,
    ):

        def is_free():
            with database.job_lock(7) as mine:
                return mine

        with database.job_lock(7) as mine:
            time.sleep(3)
            assert mine and not is_free()
        with closing(database.session()) as vanished:  # it sends nothing more, and never hangs up
            assert vanished.try_job(7) and not is_free()
            eventually(is_free)


@pytest.mark.parametrize("synchronous", [True, False])
def test_a_standby_is_promoted_under_load(own_cluster, synchronous):
    with own_cluster.standby(synchronous) as standby:
        url = faults.both_hosts(own_cluster.new_database(), standby)
        with (
            threaded_server(url) as first,
            threaded_server(url) as second,
            faults.audited_traffic(url, [first, second], may_lose=not synchronous) as traffic,
        ):
            faults.fail_over(traffic, own_cluster, standby, synchronous, rewards=60)
    assert (traffic.lost > 0) != synchronous


@pytest.mark.parametrize("more", [0, 3])
def test_a_cache_tells_one_history_from_another(own_cluster, more):
    with own_cluster.standby(synchronous=False) as standby:
        url = faults.both_hosts(own_cluster.new_database(), standby)
        with play.served(url) as idle, play.served(url) as busy:
            play.create(busy, policy="oful")
            eventually(lambda: faults.has_caught_up(standby, own_cluster))
            standby.stop_following()
            play.play(idle, range(5))
            own_cluster.crash()
            standby.promote()
            play.play(busy, range(50, 55 + more))
            assert play.scores(idle) == play.scores(busy)
            play.play(idle, range(60, 80))
            before = play.scores(busy)
            assert busy.rebuild("m").rewards == 25 + more and play.scores(busy) == before


@pytest.mark.parametrize("scope", ["SYSTEM", "DATABASE postgres"])
def test_it_is_not_ready_while_read_only_and_recovers_alone(own_cluster, scope):
    def set_read_only(value):
        elsewhere = own_cluster.url("template1") + "?options=-cdefault_transaction_read_only%3Doff"
        sql(elsewhere, f"ALTER {scope} SET default_transaction_read_only = {value}")
        sql(elsewhere, "SELECT pg_reload_conf()")
        if value == "on":
            theirs = "FROM pg_stat_activity WHERE datname = 'postgres'"
            sql(elsewhere, f"SELECT pg_terminate_backend(pid, 5000) {theirs}")

    def refused(call):
        try:
            call()
        except UnavailableError as error:
            return "read-only" in error.detail

    with play.served(own_cluster.url()) as client:
        client.create_model("m")
        set_read_only("on")
        eventually(lambda: refused(client.ready))
        assert refused(lambda: client.select("m", ["a"])) and client.get_model("m").decisions == 0
        set_read_only("off")
        eventually(lambda: not refused(client.ready))
        assert client.select("m", ["a"]).arm == "a"


def test_a_url_with_two_hosts_is_read_as_libpq_reads_it():
    url = parse_url("postgres://me:p%40ss@one:1,two,[::1]:3/shop?target_session_attrs=primary")
    assert (url.username, url.password, url.database) == ("me", "p@ss", "shop")
    assert url.query == {
        "host": "one,two,::1",
        "port": "1,5432,3",
        "target_session_attrs": "primary",
    }
    assert parse_url("postgresql://one:1,two:2/shop").query["target_session_attrs"] == "read-write"
    with pytest.raises(SetupError, match="cannot be read"):
        parse_url("postgresql://one:first/shop")


@pytest.mark.parametrize("version", ["0001", "ae1027a6acf"])
@pytest.mark.parametrize("table", ["users", "models"])
def test_it_shares_a_database_with_another_application(postgres, version, table):
    sql(postgres, f"CREATE TABLE alembic_version AS SELECT '{version}' AS version_num")
    sql(postgres, f"CREATE TABLE {table} AS SELECT 'theirs' AS name")
    for steps in (range(3), range(3, 6)):
        with play.served(postgres) as client:
            play.create(client)
            play.play(client, steps)
            assert client.ready() and client.rebuild("m").rewards == steps.stop
    assert sql(postgres, "TABLE public.alembic_version") == [(version,)]
    assert sql(postgres, f"TABLE public.{table}") == [("theirs",)]


def test_the_pool_has_the_size_that_was_set(postgres):
    ours = "datname = current_database() AND application_name = 'polyarm'"
    count = f"SELECT count(*) FROM pg_stat_activity WHERE {ours}"
    with play.served(postgres, pool_size=2) as client, ThreadPoolExecutor(8) as pool:

        def use(model):
            play.create(client, model)
            play.play(client, range(10), model)
            return sql(postgres, count)[0][0]

        assert max(pool.map(use, "abcdefgh")) == 2
        assert client.import_decisions("a", b"arm,reward,x,y,z\na,0,0,0,0\n").imported == 1


def test_a_second_job_on_another_replica_is_refused(postgres):
    with play.served(postgres) as client, closing(open_database(postgres)) as other:
        client.create_model("m")
        with (
            other.job_lock(sql(postgres, "SELECT key FROM models")[0][0]),
            pytest.raises(ConflictError),
        ):
            client.rebuild("m")
        client.rebuild("m")


def test_a_connection_in_use_during_a_failure_is_closed_afterwards(postgres):
    with closing(open_database(postgres, pool_size=4)) as database:
        with closing(database.session()) as bystander, closing(database.session()) as victim:
            spared, killed = bystander._connection(), victim._connection()
            sql(postgres, f"SELECT pg_terminate_backend({killed.info.backend_pid}, 5000)")
            with pytest.raises(psycopg.OperationalError):
                victim.require_writable()
        database.run(lambda session: session.require_writable())
    assert spared.closed
