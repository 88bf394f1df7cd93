import json

import httpx
import pytest

from polyarm.engine.models import catalog
from polyarm.engine.models.access import Locked
from polyarm.engine.runtime import Service
from tests.support import play

JSON = {"Content-Type": "application/json"}


def nested(depth):
    return {"a": nested(depth - 1)} if depth else 1


def problem(response, status):
    assert (response.status_code, response.headers["content-type"]) == (
        status,
        "application/problem+json",
    )
    assert response.json()["request_id"] == response.headers["x-request-id"]
    return response.json()


def pointers(response):
    return [error["pointer"] for error in problem(response, 422)["errors"]]


def test_put_creates_confirms_or_conflicts(http):
    settings = {"policy": "oful", "theta_bound": 1, "noise_bound": 1}
    assert http.put("/models/m", json=settings).status_code == 201
    assert http.put("/models/m", json=settings | {"noise_bound": [-1, 1]}).status_code == 200
    assert "policy" in problem(http.put("/models/m", json={}), 409)["detail"]


def test_bad_settings_are_named(http):
    for settings, pointer in [
        ({"polcy": "auto"}, "/polcy"),
        ({"policy": "sme_ofu", "theta_bound": 1}, "/noise_bound"),
        ({"noise_bound": [1, -1]}, "/noise_bound"),
        ({"noise_bound": -1}, "/noise_bound"),
        ({"dimension": 257}, "/dimension"),
        ({"epsilon": True}, "/epsilon"),
        ({"retention_seconds": 60}, "/retention_seconds"),
    ]:
        assert pointers(http.put("/models/m", json=settings)) == [pointer]
    for name in ["a%2Fb", "a/b", "%20a", "a%00", "x" * 257]:
        assert pointers(http.put(f"/models/{name}", json={})) == ["/model"]
    assert http.get("/models").json() == {"items": [], "next": None}


def test_bad_selects_are_named_and_change_nothing(client, http):
    play.create(client, "numeric")
    client.create_model("m")
    for change, pointer, cause in [
        ({"arms": []}, "/arms", "at least 1"),
        ({"arms": ["a", "a"]}, "/arms/1", "twice"),
        ({"arms": [1.5]}, "/arms/0", "must be an id"),
        ({"arms": [{"id": 1.5}]}, "/arms/0/id", "in quotes"),
        ({"arms": [{"id": "a", "feature": {}}]}, "/arms/0/feature", "spelling"),
        ({"arms": [str(k) for k in range(5001)]}, "/arms", "5000"),
        ({"arms": ["x" * 257]}, "/arms/0", "256"),
        ({"arms": [{"id": "a", "features": [1]}]}, "/arms/0/features", "dimension"),
        ({"decision_id": "a/../b"}, "/decision_id", "URL"),
        ({"decision_id": "a\nb"}, "/decision_id", "control"),
        ({"context": nested(9)}, "/context" + "/a" * 8, "8 deep"),
        ({"context": {"a/b": [1e19]}}, "/context/a~1b/0", "magnitude"),
        ({"context": {"a": float("nan")}}, "/context/a", "finite"),
        ({"context": {"a": [0] * 2001}}, "/context", "2000"),
        ({"top_k": 0}, "/top_k", "1"),
        ({"model": "numeric", "context": {"a": 1}}, "/context", "no context"),
        (
            {"model": "numeric", "arms": [{"id": "a", "features": [1]}]},
            "/arms/0/features",
            "3 numbers",
        ),
    ]:
        body = json.dumps({"model": "m", "arms": ["a"]} | change)
        response = http.post("/select", content=body, headers=JSON)
        assert pointers(response) == [pointer] and cause in response.json()["detail"], change
    assert [model.decisions for model in client.list_models().items] == [0, 0]


def test_a_reward_must_be_a_finite_number(http):
    for value in ["NaN", '"NaN"', "1e999", "-Infinity", '"1"', "null", "9" * 5000]:
        body = f'{{"model": "m", "decision_id": "d", "reward": {value}}}'
        assert pointers(http.post("/reward", content=body, headers=JSON)) == ["/reward"]


def test_unreadable_bodies_name_the_cause(http):
    for body, headers, status, cause in [
        ("{}", {"Content-Type": "application/x-www-form-urlencoded"}, 415, "-H 'Content-Type"),
        ("{}", {}, 415, "missing"),
        ("", JSON, 400, "empty"),
        ("{'model': 1}", JSON, 400, "column 2"),
        ("[]", JSON, 422, "object"),
        ('{"model": "a", "model": "b"}', JSON, 422, "twice"),
        ('{"model": "\\ud800"}', JSON, 422, "surrogate"),
        (b'{"model": "caf\xe9"}', JSON, 400, "UTF-8"),
        ("[" * 100_000, JSON, 422, "nested"),
        (b" " * (2**23 + 1), JSON, 413, "8 MiB"),
        (iter([b" " * 2**20] * 9), JSON, 413, "8 MiB"),
    ]:
        assert (
            cause in problem(http.post("/select", content=body, headers=headers), status)["detail"]
        )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_what_windows_sends_is_understood(client, http, encoding):
    client.create_model("m")
    body = '{"model": "m", "arms": ["café"]}\r\n'.encode(encoding)
    assert http.post("/select", content=body, headers=JSON).json()["arm"] == "café"


def test_routes_and_queries_fail_as_problems(client, http):
    client.create_model("m")
    assert "/docs" in problem(http.get("/nowhere"), 404)["detail"]
    assert "PUT /models/x" in problem(http.get("/models/x"), 404)["detail"]
    assert problem(http.get("/select"), 405)
    assert problem(http.get("/models/m/constraints"), 409)["code"] == "no_constraints"
    assert pointers(http.get("/models?limt=1")) == ["/limt"]
    assert pointers(http.get("/models/m/decisions?cursor=zzz")) == ["/cursor"]
    assert pointers(http.get("/models/m/export?format=xlsx")) == ["/format"]


def test_a_fault_in_any_route_is_a_problem_and_keeps_the_connection(url, monkeypatch, caplog):
    def broken(*_):
        raise RuntimeError("a secret")

    for owner, name in [
        (catalog, "read"),
        (catalog, "page"),
        (catalog, "totals"),
        (Service, "select"),
    ]:
        monkeypatch.setattr(owner, name, broken)
    with httpx.Client(base_url=url) as http:
        select = http.post("/select", json={"model": "m", "arms": ["a"]})
        ours = [select, http.put("/models/m", json={}), *map(http.get, ["/models", "/metrics"])]
        flag = http.post("/ofrep/v1/evaluate/flags/m", json={})
        answers = [*ours, flag]
        streams = {a.extensions["network_stream"] for a in [*answers, http.get("/healthz")]}
    assert len(streams) == 1
    assert {problem(answer, 500)["code"] for answer in ours} == {"internal_error"}
    assert (flag.status_code, flag.json()["errorCode"]) == (500, "GENERAL")
    assert not any("a secret" in answer.text for answer in answers)
    logged = [r.fields["request_id"] for r in caplog.records if "a secret" in (r.exc_text or "")]
    assert logged == [answer.headers["x-request-id"] for answer in answers]


def test_a_model_that_another_replica_holds_is_a_503(http, client, monkeypatch):
    def locked(core, name):
        raise Locked(name)

    client.create_model("m")
    monkeypatch.setattr(catalog, "read", locked)
    response = http.get("/models/m")
    assert problem(response, 503)["code"] == "busy" and response.headers["retry-after"]


def test_a_date_with_no_dashes_is_not_read_as_seconds(http, client):
    client.create_model("m")
    ignoring = http.patch("/models/m", json={"ignore": [{"since": "20260131"}]})
    for response in (ignoring, http.get("/models/m/results?until=20260131")):
        assert "such as 2026-01-31" in problem(response, 422)["detail"]


def test_an_escaped_colon_hides_no_repeated_key(http):
    body = rb'{"model": "m", "decision_id": "a\u003Ab", "reward": 0, "reward": 1}'
    response = http.post("/reward", content=body, headers=JSON)
    assert "reward" in problem(response, 422)["detail"]
