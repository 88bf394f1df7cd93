"""The stock OFREP provider, unchanged, against a real server."""

import httpx
import pytest
from openfeature import api
from openfeature.contrib.provider.ofrep import OFREPProvider
from openfeature.evaluation_context import EvaluationContext
from openfeature.exception import ErrorCode

from polyarm.client import Client


@pytest.fixture
def admin(keyed_url):
    with Client(keyed_url, "admin") as client:
        client.create_model("banner", arms=["plain", "sale", "app"], seed=0)
        yield client


@pytest.fixture(params=[{"Authorization": "Bearer client"}, {"X-API-Key": "client"}])
def flags(keyed_url, admin, request):
    provider = OFREPProvider(keyed_url, headers_factory=lambda: request.param)
    api.set_provider(provider)
    yield api.get_client()
    api.clear_providers()
    provider.session.close()


def test_a_user_keeps_a_variant_and_the_model_learns(flags, admin):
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
