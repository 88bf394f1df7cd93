"""One suite for both databases."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from scipy.optimize import linprog
from sqlalchemy import text

from polyarm.client import ConflictError, NotFoundError
from polyarm.errors import SetupError
from polyarm.store import log, models
from polyarm.store.opening import open_database
from polyarm.store.sqlite import _change_sql
from polyarm.store.tables import metadata
from tests.support import play
from tests.support.servers import eventually


def count_rows(address):
    with closing(open_database(address)) as database:

        def count(name):
            return database.run(lambda s: s.read(text(f"SELECT count(*) FROM {name}")))[0][0]

        return {name: count(name) for name in metadata.tables}


def test_the_migrations_build_the_declared_schema(database):
    with closing(open_database(database)) as opened, opened.engine.connect() as connection:
        assert (
            compare_metadata(
                MigrationContext.configure(connection, opts={"version_table": "polyarm_version"}),
                metadata,
            )
            == []
        )


def test_a_newer_database_is_refused_with_the_remedy(database):
    with closing(open_database(database)) as opened:
        opened.run(lambda s: s.write(text("UPDATE polyarm_version SET version_num = '9999'")))
    with pytest.raises(SetupError, match=r"newer.*Upgrade polyarm"):
        open_database(database)


def test_a_failed_session_leaves_nothing_and_spares_its_neighbours(database):
    with play.served(database) as client:
        client.create_model("m")
    with closing(open_database(database)) as opened:
        key, together = opened.run(lambda s: models.head(s, "m")).key, threading.Barrier(12)

        def work(session, number):
            together.wait()
            row = log.DecisionRow(str(number), 0, 0, 0, "a", None, None, True, None, b"")
            log.add_decisions(session, key, [row])
            models.change(session, key, trimmed=0)  # which sends the row
            if number % 3 == 0:
                raise KeyError(number)

        with ThreadPoolExecutor(12) as pool:
            results = [pool.submit(opened.run, lambda s, n=n: work(s, n)) for n in range(12)]
        assert [n for n, result in enumerate(results) if result.exception()] == [0, 3, 6, 9]
        found = opened.run(lambda s: log.find(s, key, [str(n) for n in range(12)]))
        assert sorted(map(int, found)) == [1, 2, 4, 5, 7, 8, 10, 11]


def test_a_log_is_still_searched_by_its_key_after_it_has_grown(postgres):
    """Plans are kept for a while, and the first were made for empty tables."""
    with play.served(postgres) as client:
        play.create(client, policy="oful")
        play.play(client, range(20))
        client.import_decisions("m", b"arm,reward,x0,x1,x2\n" + b"a,0,0,0,0\n" * 5000)
        time.sleep(1.1)
        play.play(client, range(20, 60))

    def rows_read():
        counts = "seq_tup_read + idx_tup_fetch, n_tup_ins"
        query = f"SELECT {counts} FROM pg_stat_user_tables WHERE relname = 'decisions'"
        with psycopg.connect(postgres) as sql:
            read, inserted = sql.execute(query).fetchone()
        return inserted == 5060 and read

    assert eventually(rows_read) < 20 * 5000


def test_sqlite_changes_rows_by_their_keys(sqlite):
    with closing(open_database(sqlite)) as opened, opened.engine.connect() as connection:
        for change in (log._SET_STATE, log._ACTIVATE, models._DROP_ROWS, models._SAVE_SNAPSHOT):
            sql = _change_sql(change, 3)
            plan = connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {sql}", (0,) * sql.count("?"))
            (step,) = [row[3] for row in plan if f" {change.table.name}" in row[3]]
            assert all(f"{key}=?" in step for key in change.keys), step


def test_floats_and_text_come_back_exactly(stored):
    numbers = [0.1 + 0.2, 5e-324, -1.2345678901234567e17, 1 / 3]
    context = {"nul\0": "a\0b", "'; DROP TABLE models; --": numbers, "語": "😀"}
    stored.create_model("m")
    for k, value in enumerate(numbers):
        stored.select("m", ["a"], context=context, decision_id=str(k))
        stored.reward("m", str(k), value)
    decisions = stored.list_decisions("m").items
    assert [(d.reward, d.context) for d in decisions] == [(value, context) for value in numbers]


@pytest.mark.parametrize("name", ["模型 ü", "a b?c#d%2F", "'; --", "<b>&amp;", "a\\b", "x" * 256])
def test_ids_round_trip(stored, name):
    decision_id = f"a/{name}"[:256]
    assert stored.create_model(name).id == name
    assert stored.select(name, [name], decision_id=decision_id).arm == name
    stored.reward(name, decision_id, 1)
    assert stored.get_decision(name, decision_id).arm == name
    assert [model.id for model in stored.list_models().items] == [name]


def test_a_repeated_select_gives_the_stored_answer(stored):
    play.create(stored)
    request = play.offer(100)[0]
    first = stored.select("m", **request, top_k=2)
    play.play(stored, range(10))
    assert stored.select("m", **request, top_k=2) == first
    for other in ({"top_k": 1}, {"top_k": 2, "arms": play.offer(101)[0]["arms"]}):
        with pytest.raises(ConflictError):
            stored.select("m", **request | other)
    assert stored.get_model("m").decisions == 11


def test_the_stored_rows_are_the_set_that_scores(stored):
    play.create(stored)
    play.play(stored, range(60))
    found, arms = stored.get_constraints("m"), play.offer(10**6)[0]["arms"]
    assert found.exact and (np.array(found.a) @ play.THETA <= found.b).all()
    expected = {arm: -linprog(-x, found.a, found.b, bounds=(-1, 1)).fun for arm, x in arms.items()}
    assert play.scores(stored) == pytest.approx(expected)
    weights = stored.list_weights("m").items
    assert all(w.low <= true <= w.high for w, true in zip(weights, play.THETA, strict=True))


def test_a_contradiction_is_stored_and_makes_no_cut(stored):
    play.create(stored)
    play.play(stored, range(20))
    before = stored.get_constraints("m")
    stored.select("m", **play.offer(50)[0])
    receipt = stored.reward("m", "d50", 100)
    assert (receipt.status, receipt.cuts, receipt.contradiction) == ("applied", 0, True)
    assert stored.get_constraints("m") == before
    assert (
        stored.get_model("m").contradictions == 1 and stored.get_decision("m", "d50").contradiction
    )


def test_lists_are_paged(stored):
    for name in ["b", "a", "é", "B", "c"]:
        play.create(stored, name)
    play.play(stored, range(12), "a")

    def walk(fetch):
        items, page = [], fetch(None)
        while page.next:
            items, page = items + page.items, fetch(page.next)
        return items + page.items

    assert [m.id for m in walk(lambda c: stored.list_models(limit=2, cursor=c))] == list("Babcé")
    assert [w.name for w in walk(lambda c: stored.list_weights("a", limit=1, cursor=c))] == [
        "x0",
        "x1",
        "x2",
    ]
    for order, step in [("oldest", 1), ("newest", -1)]:
        found = walk(lambda c, o=order: stored.list_decisions("a", limit=4, cursor=c, order=o))
        assert [d.decision_id for d in found] == [f"d{k}" for k in range(12)][::step]


def test_delete_removes_everything_and_the_name_starts_afresh(database):
    with play.served(database) as client:
        play.create(client)
        fresh = play.scores(client)
        play.play(client, range(20))
        client.delete_model("m")
        with pytest.raises(NotFoundError):
            client.reward("m", "d0", 1)
        assert play.create(client).decisions == 0 and play.scores(client) == fresh
        client.delete_model("m")
    assert set(count_rows(database).values()) == {0}
