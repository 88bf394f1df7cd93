"""Batches over HTTP, and transactions that several models share."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest

from polyarm.client import Client, ConflictError, InvalidRequestError, NotFoundError
from polyarm.engine.traffic import selecting
from polyarm.engine.traffic.lanes import Lanes
from polyarm.policies.oful import Oful
from polyarm.store.session import Session
from tests.support import play
from tests.support.servers import eventually

MODELS = [f"m{k}" for k in range(6)]


def create_all(client, prefix=""):
    for name, policy in zip(MODELS, play.POLICIES * 2, strict=True):
        play.create(client, prefix + name, policy, seed=1)


def one_round(client, steps, prefix=""):
    asked = [{"model": prefix + MODELS[k % 6], **play.offer(k)[0]} for k in steps]
    made = client.select_batch(asked)
    paid = [
        {"model": d.model, "decision_id": d.decision_id, "reward": play.offer(k)[1][d.arm]}
        for k, d in zip(steps, made, strict=True)
    ]
    return made, paid


def test_a_batch_does_what_its_requests_would_do_one_by_one(stored):
    create_all(stored, "many-"), create_all(stored, "one-")
    for steps in (range(start, start + 60) for start in (0, 60, 120)):
        made, paid = one_round(stored, steps, "many-")
        singly = [stored.select("one-" + MODELS[k % 6], **play.offer(k)[0]) for k in steps]
        assert [d.ranking for d in made] == [d.ranking for d in singly]
        assert stored.reward_batch(paid) == [
            stored.reward(d.model, d.decision_id, body["reward"])
            for d, body in zip(singly, paid, strict=True)
        ]
    for name in MODELS:
        assert stored.list_weights("many-" + name) == stored.list_weights("one-" + name)
        assert stored.get_model("many-" + name).rewards == 30


def test_a_refused_item_fails_alone_and_keeps_its_place(http):
    http.put("/models/m", json={})
    good = {"model": "m", "arms": ["a"], "decision_id": 7}
    asked = [good, 5, good | {"model": "none"}, good | {"arms": [{"id": ""}]}, good]
    answer = http.post("/select/batch", json={"requests": [*asked, good | {"arms": ["b"]}]})
    first, *_, bad_arm, again, _ = results = answer.json()["results"]
    assert answer.status_code == 200 and first == again and first["decision_id"] == "7"
    statuses = [result.get("error", {}).get("status") for result in results]
    assert statuses == [None, 422, 404, 422, None, 409]
    assert bad_arm["error"]["errors"][0]["pointer"] == "/arms/0/id"

    click = {"model": "m", "decision_id": 7, "reward": True}
    paid = [click | {"decision_id": 8}, click, click, click | {"reward": 0}, {"model": "m"}]
    results = http.post("/reward/batch", json={"requests": paid}).json()["results"]
    assert [result.get("status") or result["error"]["code"] for result in results] == [
        *("decision_not_found", "applied", "duplicate", "reward_conflict", "invalid")
    ]
    model = http.get("/models/m").json()
    assert (model["decisions"], model["rewards"]) == (1, 1)


def test_a_batch_has_up_to_a_thousand_requests(http):
    http.put("/models/m", json={})
    body = {"model": "m", "arms": ["a"]}
    assert http.post("/select/batch", json={"requests": []}).json() == {"results": []}
    refused = http.post("/select/batch", json={"requests": [body] * 1001})
    assert refused.status_code == 422 and "at most 1000" in refused.json()["detail"]
    results = http.post("/select/batch", json={"requests": [body] * 1000}).json()["results"]
    assert len({result["decision_id"] for result in results}) == 1000
    ranked = [body | {"arms": list(range(count)), "top_k": 5000} for count in (100, 101)]
    fits, too_long = http.post("/select/batch", json={"requests": ranked}).json()["results"]
    assert len(fits["ranking"]) == 100 and "/top_k: may be at most" in too_long["error"]["detail"]
    assert http.get("/models/m").json()["decisions"] == 1001


def test_the_client_splits_a_long_list_and_puts_errors_in_their_places(client):
    client.create_model("m")
    asked = [{"model": "m", "arms": ["a", "b"], "decision_id": k} for k in range(2100)]
    asked[5], asked[1500] = {"model": "m", "arm": ["a"]}, {"model": "none", "arms": ["a"]}
    asked[2099] = asked[0] | {"arms": ["c"]}
    made = client.select_batch(iter(asked))
    errors = {k: type(d) for k, d in enumerate(made) if isinstance(d, Exception)}
    assert errors == {5: InvalidRequestError, 1500: NotFoundError, 2099: ConflictError}
    assert all(d.decision_id == str(k) for k, d in enumerate(made) if k not in errors)
    assert client.get_model("m").decisions == 2097 and client.reward_batch([]) == []

    text = dict.fromkeys(map(str, range(100)), "x" * 10_000)
    large = client.select_batch([{"model": "m", "arms": ["a"], "context": text}] * 10)
    assert [decision.arm for decision in large] == ["a"] * 10


def test_models_share_a_commit(stored, monkeypatch):
    monkeypatch.setattr("polyarm.engine.traffic.lanes._SLOW_SECONDS", 60)
    create_all(stored)
    stored.reward_batch(one_round(stored, range(6))[1])
    stored.reward_batch(one_round(stored, range(6, 12))[1])
    flush, widest = Session._flush, {}

    def watched(session, is_last):
        for change, rows in session._changes.items():
            models = len({row[0] for row in rows})
            widest[change.table.name] = max(widest.get(change.table.name, 0), models)
        flush(session, is_last)

    monkeypatch.setattr(Session, "_flush", watched)
    for start in range(12, 120, 6):
        stored.reward_batch(one_round(stored, range(start, start + 6))[1])
    assert widest["decisions"] == widest["rewards"] == widest["models"] == 6


def test_a_locked_model_holds_up_no_other_in_its_batch(postgres):
    with (
        play.served(postgres) as client,
        closing(psycopg.connect(postgres)) as other,
        ThreadPoolExecutor(1) as pool,
    ):
        create_all(client)
        _, paid = one_round(client, range(12))
        other.execute("SELECT FROM models WHERE name = 'm0' FOR NO KEY UPDATE")
        sending = pool.submit(client.reward_batch, paid)
        eventually(lambda: all(client.get_model(name).rewards == 2 for name in MODELS[1:]))
        assert len(one_round(client, range(12, 24))[0]) == 12 and not sending.done()
        other.rollback()
        assert [receipt.status for receipt in sending.result()] == ["applied"] * 12


def test_a_fault_in_one_model_undoes_nothing_of_the_others(stored, monkeypatch):
    create_all(stored)
    _, paid = one_round(stored, range(12))
    with monkeypatch.context() as patch:
        patch.setattr(Oful, "learn", lambda *_: 1 / 0)
        results = stored.reward_batch(paid)
    assert [r.status for r in results] == ["applied", 500, "applied"] * 4
    assert [r.status for r in stored.reward_batch(paid)] == [
        "duplicate",
        "applied",
        "duplicate",
    ] * 4
    for name in MODELS:
        before = play.scores(stored, name)
        assert stored.rebuild(name).rewards == 2 and play.scores(stored, name) == before


@pytest.mark.parametrize("model", ["m", "other"])
def test_a_single_request_gets_between_the_items_of_large_batches(url, client, monkeypatch, model):
    decide, order, begun, sent = selecting.decide, [], threading.Event(), threading.Event()

    def watched(live, ask, *rest):
        order.append(ask.decision_id)
        begun.set()
        assert sent.wait(60)
        return decide(live, ask, *rest)

    def noting(lanes, name, ask):
        if ask.decision_id == "single":
            sent.set()
        return submit(lanes, name, ask)

    submit = Lanes.submit
    client.create_model("m"), client.create_model("other")
    monkeypatch.setattr(selecting, "decide", watched)
    monkeypatch.setattr(Lanes, "submit", noting)
    with ThreadPoolExecutor(6) as pool, Client(url, retries=0) as mailer:
        batch = [{"model": "m", "arms": ["a"]}] * 1000
        batches = [pool.submit(mailer.select_batch, batch) for _ in range(6)]
        assert begun.wait(60)
        client.select(model, ["a"], decision_id="single")
        assert all(d.arm == "a" for sending in batches for d in sending.result())
    assert order.index("single") < 1000 and len(order) == 6001
