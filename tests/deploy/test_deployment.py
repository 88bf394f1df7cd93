"""The deployment's files, with no Docker engine: checked, and their parts run as processes."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack

import httpx
import yaml

from polyarm.client import Client
from polyarm.simulator.local_server import free_port
from tests.support import ROOT, play, require
from tests.support.servers import ServerProcess, answers, eventually

COMPOSE = yaml.safe_load((ROOT / "compose.yaml").read_text())


def test_compose_follows_its_schema_and_ships_no_secret():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    assert subprocess.run([*check, ROOT / "compose.yaml"]).returncode == 0
    for service in COMPOSE["services"].values():
        for name, value in service.get("environment", {}).items():
            if "KEY" in name or "PASSWORD" in name:
                assert re.fullmatch(r"\$\{\w+:(\?.*|-(\$\{\w+\})?)\}", value)


def test_nginx_in_front_of_two_replicas(postgres, tmp_path):
    nginx = require(shutil.which("nginx") or shutil.which("/usr/sbin/nginx"), "nginx")
    port, config = free_port(), (ROOT / "deploy/nginx.conf").read_text()
    variables = dict.fromkeys(COMPOSE["services"]["replica-1"]["environment"], "secret")
    del variables["POLYARM_DATABASE"]
    with ExitStack() as stack:
        replicas = []
        for name in ("replica-1", "replica-2"):
            replicas.append(stack.enter_context(ServerProcess(postgres, **variables)))
            assert name in COMPOSE["services"] and f"server {name}:8000" in config
            config = config.replace(f"{name}:8000", f"127.0.0.1:{replicas[-1].port}")
        folders = "".join(f"{kind}_temp_path {tmp_path}/{kind};" for kind in NGINX_FOLDERS)
        config = config.replace("listen 8080;", f"listen 127.0.0.1:{port};")
        config = config.replace("/tmp/nginx.pid", f"{tmp_path}/nginx.pid").replace(
            "http {", "http {" + folders
        )
        (tmp_path / "nginx.conf").write_text(config)
        options = "daemon off;" + "user root;" * (os.geteuid() == 0)
        proxy = stack.enter_context(
            subprocess.Popen([nginx, "-e", "stderr", "-c", tmp_path / "nginx.conf", "-g", options])
        )
        stack.callback(proxy.terminate)
        url = f"http://127.0.0.1:{port}"
        eventually(lambda: answers(f"{url}/readyz"))
        client = stack.enter_context(Client(url, "secret", retries=0))

        play.create(client)
        play.play(client, range(20))
        assert all('"model":"m"' in replica.log() for replica in replicas)
        client.select("m", ["a"], decision_id="a//b c")
        assert client.get_decision("m", "a//b c").arm == "a"
        padded = b'{"arm": "a", "reward": 0, "features": [0, 0, 0]}' + b" " * 2**20 + b"\n"
        assert client.import_decisions("m", padded * 10).imported == 10
        assert httpx.post(f"{url}/select", content=padded * 10).json()["code"] == "body_too_large"

        replicas[0].kill()
        play.play(client, range(20, 40))
        assert len(play.exported(client)) == 51
        replicas[1].kill()
        refused = httpx.get(f"{url}/readyz")
        assert (refused.json()["status"], refused.headers["retry-after"]) == (503, "1")


NGINX_FOLDERS = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
