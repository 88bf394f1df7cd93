"""What one request, or one frozen replica, may cost the rest."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import psycopg
import pytest
from sqlalchemy import text

from polyarm.engine.traffic.deciding import Ask
from polyarm.store import log, models
from polyarm.store.codec import Chances, decode_chances, encode_chances
from polyarm.store.opening import open_database
from tests.support import play
from tests.support.servers import eventually


def test_locked_models_hold_up_no_other(postgres):
    locked = [f"locked{k}" for k in range(12)]
    with play.served(postgres) as client, ThreadPoolExecutor(24) as pool:
        for name in [*locked, "free"]:
            client.create_model(name, default_reward=0, reward_window_seconds=600)
            client.select(name, ["a"], decision_id="d")
        with psycopg.connect(postgres) as frozen, psycopg.connect(postgres, autocommit=True) as sql:
            frozen.execute("SELECT * FROM models WHERE name <> 'free' FOR NO KEY UPDATE")
            waiting = [pool.submit(client.reward, name, "d", 1) for name in locked]
            waiting += [
                pool.submit(client.reward_batch, [{"model": name, "decision_id": "d", "reward": 1}])
                for name in locked[:5]
            ]
            eventually(lambda: sql.execute("SELECT 1 FROM pg_locks WHERE NOT granted").fetchone())
            (made,) = client.select_batch([{"model": "free", "arms": ["a"]}])
            assert client.reward("free", made.decision_id, 1).status == "applied"
            assert client.select("locked0", ["a"]).arm == "a"
            client.rebuild("free", reward_window_seconds=0.001)
            eventually(lambda: client.get_model("free").default_rewards == 1)
            assert not any(each.done() for each in waiting)
        assert all(each.result() for each in waiting)
        assert [client.get_model(name).rewards for name in locked] == [1] * 12


def test_an_offer_that_repeats_is_stored_once(database):
    arms = {f"arm{k}": {"about": f"{k} " + "x" * 280} for k in range(200)}
    slots = [f"s{k}" for k in range(50)]
    with play.served(database) as client:
        client.create_model("m", arms=[{"id": i, "features": f} for i, f in arms.items()])
        asked = [{"model": "m", "slots": slots, "decision_id": k} for k in range(10)]
        pages = client.select_batch(asked)
        for k in range(20):
            client.select("m", dict(list(arms.items())[:100]), decision_id=f"sent{k}")
    with closing(open_database(database)) as opened:
        query = "SELECT sum(length(offer)) + (SELECT sum(length(data)) FROM menus) FROM decisions"
        assert opened.run(lambda s: s.read(text(query)))[0][0] < 400_000
    with play.served(database) as client:
        assert client.select_batch(asked) == pages
        last = client.get_decision("m", "9:s49")
        taken = {place.arm for place in pages[9].slots[:-1]}
        assert {a["id"]: a["features"] for a in last.arms} == {
            arm: features for arm, features in arms.items() if arm not in taken
        }
        assert (
            last.context == {"slot": "s49"} and len(client.get_decision("m", "sent19").arms) == 100
        )
        assert client.reward("m", "9:s49", 1).status == "applied"


def test_a_first_slot_that_excludes_most_arms_does_not_escape_the_limit(client, http):
    client.create_model("m")
    actions = [{"id": f"a{k}", "features": [{"about": "x" * 900}]} for k in range(400)]
    slots = [{"id": f"s{k}", "baselineAction": f"a{k}"} for k in range(50)]
    slots[0]["excludedActions"] = [action["id"] for action in actions[1:]]
    body = {"actions": actions, "slots": slots}
    refused = http.post("/models/m/personalizer/multislot/rank", json=body)
    assert refused.is_client_error and "8 MiB" in refused.text
    assert client.get_model("m").decisions == 0


def test_values_count_the_same_however_they_are_nested():
    values = {f"v{k}": k / 7 for k in range(1000)}
    for features in (values, {"inner": values}, {"list": list(values.values())}):
        assert Ask("d", ["a", "b"], [features] * 2).is_large
    assert not Ask("d", ["a", "b"], [{"inner": {"x": 1}}] * 2, {"device": "phone"}).is_large


def test_migrations_lift_a_statement_timeout(postgres):
    with psycopg.connect(postgres, autocommit=True) as sql:
        sql.execute(f"ALTER DATABASE {sql.info.dbname} SET statement_timeout = '30s'")
    with closing(open_database(postgres)) as opened:
        with opened.migrating() as connection:
            assert connection.scalar(text("SHOW statement_timeout")) == "0"
        assert opened.run(lambda s: s.read(text("SHOW statement_timeout"))) == [("30s",)]


def test_every_arm_s_chance_is_logged(sqlite):
    with play.served(sqlite) as client:
        client.create_model("m", epsilon=0.2, holdout=0.25)
        play.play(client, range(30), named=True)
        made = client.select("m", **play.offer(30, named=True)[0], top_k=4)
    with closing(open_database(sqlite)) as opened:
        found = opened.run(lambda s: log.find(s, models.head(s, "m").key, ["d30"]))["d30"]
    free, holdout, _, baseline, _ = decode_chances(found.decision.chances)
    stated = {place.id: place.probability for place in made.ranking}
    assert (holdout, baseline) == (0.25, 0)
    assert 0.75 * np.array(free) + [0.25, 0, 0, 0] == pytest.approx(
        [stated[a] for a in "abcd"], rel=4e-4
    )

    many = np.append([0.0, 1.0], np.geomspace(1e-18, 0.5, 500))
    assert decode_chances(encode_chances(Chances(many))).free == pytest.approx(many, 4e-4, 0)
