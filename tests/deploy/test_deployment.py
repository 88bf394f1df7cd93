"""The deployment's files, with no Docker engine: checked, and their parts run as processes."""

import inspect
import re
import signal
import subprocess
import sys
from contextlib import ExitStack

import httpx
import psycopg
import pytest
import yaml

from polyarm.api.config import ServerConfig
from polyarm.cli.simulate import simulate
from polyarm.client import Client, UnavailableError
from tests.support import ROOT, play, proxies
from tests.support.servers import ServerProcess

COMPOSE = yaml.safe_load((ROOT / "compose.yaml").read_text())


def test_compose_follows_its_schema_and_ships_no_secret():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    assert subprocess.run([*check, ROOT / "compose.yaml"]).returncode == 0
    for service in COMPOSE["services"].values():
        for name, value in service.get("environment", {}).items():
            if "KEY" in name or "PASSWORD" in name:
                assert re.fullmatch(r"\$\{\w+:(\?.*|-(\$\{\w+\})?)\}", value)


def test_compose_has_connections_to_spare_and_fixed_addresses_for_nginx():
    replicas = {name: service for name, service in COMPOSE["services"].items() if "replica" in name}
    assert len(replicas) * ServerConfig().pool_size <= 100 / 4  # of PostgreSQL's default
    assert COMPOSE["services"]["nginx"]["extra_hosts"] == [
        f"{name}:{service['networks']['default']['ipv4_address']}"
        for name, service in replicas.items()
    ]


def test_the_simulator_writes_to_a_folder_of_the_host():
    simulator = COMPOSE["services"]["simulator"]
    out = inspect.signature(simulate).parameters["out"].default
    assert "--out" not in simulator["command"]
    assert simulator["volumes"] == [f"./{out}:{simulator['working_dir']}/{out}"]


@pytest.mark.parametrize("given", [None, "", "9000", "tcp://10.0.0.11:80"])
def test_the_images_health_check_asks_the_port_that_is_served(given, monkeypatch):
    if given is not None:
        monkeypatch.setenv("POLYARM_PORT", given)
    (check,) = re.findall(r"^ +CMD (.*)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    asked = subprocess.check_output(["sh", "-c", f'polyarm() {{ echo "$@"; }}; {check}'], text=True)
    assert asked == f"health --url http://127.0.0.1:{ServerConfig.load().port}\n"


def test_nginx_in_front_of_two_replicas(postgres, tmp_path):
    variables = dict.fromkeys(COMPOSE["services"]["replica-1"]["environment"], "secret")
    del variables["POLYARM_DATABASE"]
    with ExitStack() as stack:
        replicas = [stack.enter_context(ServerProcess(postgres, **variables)) for _ in range(2)]
        ports = {f"replica-{k}": replica.port for k, replica in enumerate(replicas, 1)}
        url = stack.enter_context(proxies.nginx(tmp_path, ports))
        client = stack.enter_context(Client(url, "secret", retries=0, timeout=20))

        key = {"X-API-Key": "secret"}

        play.create(client)
        play.play(client, range(20))
        assert all('"model":"m"' in replica.log() for replica in replicas)
        client.select("m", ["a"], decision_id="a//b c")
        assert client.get_decision("m", "a//b c").arm == "a"
        padded = b'{"arm": "a", "reward": 0, "features": [0, 0, 0]}' + b" " * 2**20 + b"\n"
        assert client.import_decisions("m", padded * 10).imported == 10
        assert httpx.post(f"{url}/select", content=padded * 10).json()["code"] == "body_too_large"

        client.create_model("locked")
        client.select("locked", ["a"], decision_id="waits")
        with psycopg.connect(postgres) as sql:
            sql.execute("SELECT * FROM models WHERE name = 'locked' FOR NO KEY UPDATE")
            with pytest.raises(UnavailableError):
                client.reward("locked", "waits", 1)
            assert client.select("locked", ["a"]).arm == "a"
        assert client.reward("locked", "waits", 1).status in ("applied", "duplicate")

        with psycopg.connect(postgres) as sql:  # both attempts reach a replica, and wait there
            sql.execute("SELECT * FROM serials FOR UPDATE")
            one = {"model": "locked", "arms": ["a"]}
            slow = httpx.post(f"{url}/select", json=one, headers=key, timeout=20)
            assert slow.status_code == 503
        for replica in replicas:
            assert httpx.post(f"{replica.url}/select", json=one, headers=key).status_code == 200
        assert client.get_model("locked").decisions == 2 + 1 + 2

        replicas[0].process.send_signal(signal.SIGSTOP)
        play.play(client, range(20, 30))
        replicas[0].kill()
        play.play(client, range(30, 40))
        assert len(play.exported(client)) == 51
        replicas[1].kill()
        refused = httpx.get(f"{url}/readyz")
        assert (refused.json()["status"], refused.headers["retry-after"]) == (503, "1")
