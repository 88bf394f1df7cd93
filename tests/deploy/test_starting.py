"""What a machine or a cluster may hand the server at its start."""

import sqlite3

import pytest
from typer.testing import CliRunner

from polyarm.api.config import ServerConfig
from polyarm.cli.main import app
from polyarm.errors import SetupError


def kubernetes_variables(name, link):
    """What a pod is given for a Service in its namespace."""
    ends = {"SERVICE_HOST": "10.0.0.11", "SERVICE_PORT": "80", "PORT": link, "PORT_80_TCP": link}
    ends |= {"PORT_80_TCP_PROTO": "tcp", "PORT_80_TCP_PORT": "80", "PORT_80_TCP_ADDR": "10.0.0.11"}
    return {f"{name}_{end}": value for end, value in ends.items()}


@pytest.mark.parametrize("link", ["tcp://10.0.0.11:80", "udp://10.0.0.11:80", "tcp://[fd00::b]:80"])
def test_services_named_after_polyarm_change_no_setting(link, monkeypatch):
    usual = ServerConfig.load().model_dump()
    for service in ("POLYARM", "POLYARM_DATABASE"):
        for name, value in kubernetes_variables(service, link).items():
            monkeypatch.setenv(name, value)
    assert ServerConfig.load().model_dump() == usual
    assert ServerConfig.load(port=9000).port == 9000


@pytest.mark.parametrize("port", ["eighty", "0", "localhost:80"])
def test_a_mistaken_port_is_still_refused(port, monkeypatch):
    monkeypatch.setenv("POLYARM_PORT", port)
    with pytest.raises(SetupError, match="POLYARM_PORT"):
        ServerConfig.load()


def refusal_to_migrate(database):
    result = CliRunner().invoke(app, ["migrate", "--database", database])
    assert result.exit_code == 1
    return " ".join(result.output.split())


def test_an_old_sqlite_is_named_before_any_file_is_made(sqlite, tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 26, 0))
    assert "needs SQLite 3.33 or newer, and this Python has 3.26.0" in refusal_to_migrate(sqlite)
    assert list(tmp_path.iterdir()) == []


def test_a_sqlite_with_no_json_functions_is_named(sqlite, monkeypatch):
    class WithoutJson(sqlite3.Connection):
        def execute(self, sql, *values):
            return super().execute(sql.replace("json_", "absent_"), *values)

    monkeypatch.setattr(sqlite3, "connect", WithoutJson)
    assert "with JSON functions" in refusal_to_migrate(sqlite)
