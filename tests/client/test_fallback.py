"""A caller stays up while polyarm is down."""

import asyncio
import socket
import threading

import httpx
import pytest

from polyarm.client import AsyncClient, Client, NotFoundError, TransportError
from tests.support.ports import free_port

FOREVER = {"timeout": 3600, "retries": 10**6}


@pytest.fixture(params=["refuses", "hangs"])
def broken(request):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        port = silent.getsockname()[1] if request.param == "hangs" else free_port()
        yield f"http://127.0.0.1:{port}"


def test_the_deadline_covers_the_retries(broken):
    with Client(broken, **FOREVER) as client:
        with pytest.raises(TransportError):
            client.select("m", ["a", "b"], deadline=0.2)
        made = client.select("m", ["a", "b"], deadline=0.2, fallback="b")
        assert (made.arm, made.fallback) == ("b", True)
        assert client.reward("m", made.decision_id, 1).status == "late"


def test_likewise_for_the_async_client(broken):
    async def scenario():
        async with AsyncClient(broken, **FOREVER) as client:
            made = await client.select("m", [1, 2], deadline=0.2, fallback=2)
            return made.arm, made.fallback, (await client.reward("m", made.decision_id, 1)).status

    assert asyncio.run(scenario()) == ("2", True, "late")


def test_a_pause_that_would_pass_the_deadline_is_not_taken():
    asked = []
    busy = httpx.MockTransport(
        lambda r: asked.append(r) or httpx.Response(503, headers={"Retry-After": "30"})
    )
    with Client(transport=busy) as client:
        assert client.select("m", ["a"], deadline=20, fallback="a").fallback and len(asked) == 1


def test_a_reward_never_goes_to_an_arm_that_was_chosen_too_late(url, client, http):
    logged, release = threading.Event(), threading.Event()

    class Late(httpx.HTTPTransport):
        def handle_request(self, request):
            request.extensions["timeout"] = {}
            response = super().handle_request(request)
            response.read()
            logged.set()
            release.wait(60)
            return response

    client.create_model("m")
    with Client(url, transport=Late()) as hurried:
        made = hurried.select("m", ["a"], decision_id="mine", deadline=1, fallback="plain")
        assert logged.wait(60) and made.fallback
        release.set()
        assert [hurried.reward("m", name, 1).status for name in ("mine", made.decision_id)] == [
            "late"
        ] * 2
    body = {"model": "m", "decision_id": made.decision_id, "reward": 1}
    assert http.post("/reward", json=body).json()["status"] == "late"
    assert (client.get_model("m").decisions, client.get_model("m").rewards) == (1, 0)


def test_a_healthy_answer_and_the_callers_own_mistake_are_no_fallback(client):
    with pytest.raises(NotFoundError):
        client.select("m", ["a"], deadline=30, fallback="a")
    client.create_model("m")
    made = client.select("m", ["a"], deadline=30, fallback="b")
    assert (made.arm, made.fallback, client.reward("m", made.decision_id, 1).status) == (
        "a",
        False,
        "applied",
    )
