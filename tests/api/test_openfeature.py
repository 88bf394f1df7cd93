"""The stock OFREP provider, unchanged, against a real server."""

import json

import httpx
import pytest
from openfeature import api
from openfeature.contrib.provider.ofrep import OFREPProvider
from openfeature.evaluation_context import EvaluationContext
from openfeature.exception import ErrorCode

from polyarm.client import Client, ConflictError, InvalidRequestError
from tests.support.servers import threaded_server


@pytest.fixture
def admin(keyed_url):
    with Client(keyed_url, "admin") as client:
        client.create_model("banner", arms=["plain", "sale", "app"], seed=0)
        yield client


@pytest.fixture
def served(database):
    with threaded_server(database) as url, Client(url) as client:
        yield url, client


@pytest.fixture(params=[{"Authorization": "Bearer client"}, {"X-API-Key": "client"}])
def flags(keyed_url, admin, request):
    provider = OFREPProvider(keyed_url, headers_factory=lambda: request.param)
    api.set_provider(provider)
    yield api.get_client()
    api.clear_providers()
    provider.session.close()


def test_a_user_keeps_a_variant_and_the_model_learns(seeded, flags, admin):
    right = []
    for step in range(120):
        device, best = [("phone", "app"), ("laptop", "sale")][step % 2]
        user = EvaluationContext(f"user-{step}", {"device": device})
        flag = flags.get_string_details("banner", "none", user)
        assert flags.get_string_value("banner", "none", user) == flag.value == flag.variant
        right.append(flag.value == best)
        admin.reward("banner", unit=f"user-{step}", reward=right[-1])
    logged = admin.get_decision("banner", flag.flag_metadata["decision_id"])
    assert (logged.unit, logged.context) == ("user-119", {"device": "laptop"})
    assert logged.probability == flag.flag_metadata["probability"]
    assert sum(right[80:]) >= 38 and admin.get_model("banner").decisions == 120


def test_errors_give_the_default_and_their_cause(flags, admin):
    admin.create_model("bare")
    for flag, context, code, cause in [
        ("none", {}, ErrorCode.FLAG_NOT_FOUND, "no model 'none'"),
        ("bare", {}, ErrorCode.GENERAL, "has no arms"),
        ("banner", {"size": 1e300}, ErrorCode.INVALID_CONTEXT, "/context/size"),
    ]:
        details = flags.get_string_details(flag, "mine", EvaluationContext("u", context))
        assert (details.value, details.error_code) == ("mine", code)
        assert cause in details.error_message
    assert flags.get_string_value("banner", "mine") in ("plain", "sale", "app")


def test_the_bulk_route_and_a_broken_body(keyed_url, admin):
    headers = {"X-API-Key": "client", "Content-Type": "application/json"}
    with httpx.Client(base_url=f"{keyed_url}/ofrep/v1/evaluate", headers=headers) as http:
        bulk, broken = http.post("/flags", json={}), http.post("/flags/banner", content="{")
    assert bulk.status_code == 400 and "not supported" in bulk.json()["errorDetails"]
    assert {"key": "banner", "errorCode": "PARSE_ERROR"}.items() <= broken.json().items()
    assert admin.get_model("banner").decisions == 0


def test_a_flag_has_the_type_of_its_arms_values(flags, admin):
    for name, ask, default, values in [
        ("whole", flags.get_integer_details, -1, [0, 20]),
        ("real", flags.get_float_details, -1.0, [0.5, 2.0]),
        ("switch", flags.get_boolean_details, False, [False, True]),
        ("text", flags.get_string_details, "mine", ["", "Buy now"]),
        ("object", flags.get_object_details, {"mine": 1}, [{"columns": [2, None]}, []]),
    ]:
        arms = [{"id": f"arm-{k}", "value": value} for k, value in enumerate(values)]
        admin.create_model(name, arms=arms, epsilon=1)
        for arm in arms:  # a holdout of 1 gets the first arm
            admin.rebuild(name, arms=[arm, "other"], holdout=1)
            flag = ask(name, default, EvaluationContext(arm["id"]))
            assert (flag.error_code, flag.variant) == (None, arm["id"])
            assert repr(flag.value) == repr(arm["value"])
            assert admin.get_decision(name, flag.flag_metadata["decision_id"]).arm == arm["id"]


def test_an_arm_with_no_value_answers_with_its_id_as_text(flags, admin):
    admin.create_model("sizes", arms=[10, {"id": 20, "value": 20}], holdout=1)
    assert flags.get_string_value("sizes", "mine") == "10"


def test_a_value_is_kept_exactly_and_a_unit_sees_it_change(served):
    def evaluate():
        body = {"context": {"targetingKey": "u"}}
        return httpx.post(f"{url}/ofrep/v1/evaluate/flags/m", json=body).json()

    url, stored = served
    stored.create_model("m", arms=[{"id": "a", "value": 1, "features": {"size": 2}}])
    first = evaluate()
    for value in [True, 1.0]:
        with pytest.raises(ConflictError, match="another arms"):
            stored.create_model("m", arms=[{"id": "a", "value": value, "features": {"size": 2}}])
    for value in [True, 1.0, None, 2**53 + 1, {"é\0": [1e-300, {}]}]:
        stored.rebuild("m", arms=[{"id": "a", "value": value}])
        flag = evaluate()
        assert json.dumps(flag["value"]) == json.dumps(value)
        assert flag["metadata"]["decision_id"] == first["metadata"]["decision_id"]


def test_a_value_that_cannot_be_kept_is_refused_by_its_place(admin):
    deep = json.loads("[" * 300 + "]" * 300)
    for value, pointer, cause in [
        (float("nan"), "/arms/1/value", "finite"),
        ({"a": [0, 2**64]}, "/arms/1/value/a/1", "magnitude"),
        (deep, "/arms/1/value" + "/0" * 33, "32 deep"),
        ("x" * 2**16, "/arms", "64 KiB"),
    ]:
        with pytest.raises(InvalidRequestError, match=cause) as refused:
            admin.create_model("m", arms=["a", {"id": "b", "value": value}])
        assert [error.pointer for error in refused.value.errors] == [pointer]


def test_a_blank_targeting_key_is_no_key(keyed_url, admin):
    url, headers = f"{keyed_url}/ofrep/v1/evaluate/flags/banner", {"X-API-Key": "client"}
    for key in ["", "", " ", None]:
        context = {"targetingKey": key, "device": "phone"}
        flag = httpx.post(url, json={"context": context}, headers=headers).json()
        logged = admin.get_decision("banner", flag["metadata"]["decision_id"])
        assert (logged.unit, logged.context) == (None, {"device": "phone"})
    assert admin.get_model("banner").decisions == 4
