import re

import httpx
import pytest

from tests.support.servers import threaded_server

OPEN = ["/", "/docs", "/openapi.json", "/healthz", "/readyz", "/static/main.js"]
FOR_CLIENTS = [
    ("POST", "/select"),
    ("POST", "/reward"),
    ("POST", "/select/batch"),
    ("POST", "/reward/batch"),
    ("POST", "/ofrep/v1/evaluate/flags/m"),
] + [
    ("POST", f"/models/m/personalizer{version}/{route}")
    for version in ("", "/v1.0")
    for route in ("multislot/rank", "rank", "events/e/reward", "events/e/activate")
]


@pytest.fixture
def guarded(sqlite):
    with (
        threaded_server(sqlite, admin_keys="first, admin", client_keys="client") as url,
        httpx.Client(base_url=url) as http,
    ):
        yield http


def test_every_route_with_every_kind_of_key(guarded):
    paths = guarded.get("/openapi.json").json()["paths"]
    routes = {
        (m.upper(), re.sub(r"\{\w+\}", "m", p)) for p, methods in paths.items() for m in methods
    }
    assert len(routes) >= 19
    for method, path in routes | {*FOR_CLIENTS, *(("GET", path) for path in OPEN)}:
        refusals = []
        for key in (None, "wrong", "client", "admin"):
            headers = {"Authorization": f"Bearer {key}"} if key else {}
            status = guarded.request(method, path, headers=headers).status_code
            refusals.append(status if status in (401, 403) else None)
        expected = [401, 401, None if (method, path) in FOR_CLIENTS else 403, None]
        assert refusals == ([None] * 4 if path in OPEN else expected), (method, path)


def test_a_foreign_page_cannot_drive_a_server_with_no_keys(url, http):
    assert http.put("/models/m", json={}, headers={"Origin": url}).status_code == 201
    for host in ("localhost:1", "[::1]:8000"):
        assert http.get("/models", headers={"Host": host}).status_code == 200
    for headers in (
        {"Host": "rebound.example"},
        {"Origin": "http://other.example"},
        {"Origin": "null"},
    ):
        assert http.delete("/models/m", headers=headers).status_code == 403
    plain = {"Content-Type": "text/plain"}
    for path, body in [("import", "arm,reward\na,1"), ("rebuild", "{}")]:
        assert http.post(f"/models/m/{path}", content=body, headers=plain).status_code == 415
    assert http.get("/models/m").json()["decisions"] == 0


def test_a_listed_host_name_is_served(sqlite):
    with threaded_server(sqlite, allowed_hosts="bandit.internal") as url:
        assert httpx.get(f"{url}/models", headers={"Host": "bandit.internal:80"}).status_code == 200
