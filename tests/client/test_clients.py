import asyncio
import json
import subprocess
import sys

import httpx
import pytest

from polyarm.client import (
    AsyncClient,
    Client,
    InvalidRequestError,
    NotFoundError,
    TransportError,
    UnavailableError,
)
from tests.support.lossy import LosesAnswers
from tests.support.ports import free_port


def test_retries_count_nothing_twice(url, tmp_path):
    file = tmp_path / "past.csv"
    file.write_text("arm,reward\na,1\n")
    with Client(url, transport=LosesAnswers(*range(1, 1000, 2))) as client:
        client.create_model("m")
        decision = client.select("m", ["a", "b"])
        assert client.reward("m", decision.decision_id, True).status == "duplicate"
        assert client.import_decisions("m", file).duplicates == 1
        model = client.get_model("m")
        client.delete_model("m")
        assert client.list_models().items == []
    assert (model.decisions, model.rewards) == (2, 2)


def test_errors_are_typed(client):
    with pytest.raises(NotFoundError) as missing:
        client.get_model("nowhere")
    assert (missing.value.status, missing.value.code) == (404, "model_not_found")
    with pytest.raises(InvalidRequestError) as invalid:
        client.reward("m", "d", float("nan"))
    assert invalid.value.errors[0].pointer == "/reward"
    for call in (lambda: client.delete_model(".."), lambda: client.select("m", [object()])):
        with pytest.raises(InvalidRequestError):
            call()
    with (
        Client(f"http://127.0.0.1:{free_port()}", retries=1) as lost,
        pytest.raises(TransportError),
    ):
        lost.health()


def test_waits_as_long_as_the_server_asks(monkeypatch):
    pauses = []
    monkeypatch.setattr("polyarm.client.clients.time.sleep", pauses.append)
    busy = httpx.MockTransport(lambda _: httpx.Response(503, headers={"Retry-After": "7"}))
    with Client(retries=2, transport=busy) as client, pytest.raises(UnavailableError):
        client.health()
    assert pauses == [7, 7]


def test_the_async_client(url):
    async def scenario():
        async with AsyncClient(url) as client:
            await client.create_model("m")
            await client.import_decisions("m", b"arm,reward\nold,0\n")
            decisions = await asyncio.gather(*(client.select("m", ["a"]) for _ in range(5)))
            await asyncio.gather(*(client.reward("m", d.decision_id, 1) for d in decisions))
            with pytest.raises(NotFoundError):
                await client.get_decision("m", "nowhere")
            return b"".join([block async for block in client.export_decisions("m")])

    assert [json.loads(line)["reward"] for line in asyncio.run(scenario()).splitlines()] == [
        0,
        *[1] * 5,
    ]


def test_both_clients_cover_every_route(http):
    operations = {
        o["operationId"]
        for p in http.get("/openapi.json").json()["paths"].values()
        for o in p.values()
    }
    assert operations <= set(dir(Client)) & set(dir(AsyncClient))


def test_importing_it_loads_no_solver_and_no_server():
    code = "import sys, polyarm.client; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    ).stdout.split()
    assert "httpx" in loaded and not {"numpy", "numba", "fastapi", "sqlalchemy"} & set(loaded)
