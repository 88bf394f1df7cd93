import csv
import gzip
import json
import os
import pty
import subprocess

import pytest
from typer.testing import CliRunner

from polyarm.cli.main import app
from tests.support.ports import free_port
from tests.support.servers import POLYARM


@pytest.fixture
def polyarm(url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        result = CliRunner().invoke(
            app, arguments, env={"POLYARM_URL": url}, catch_exceptions=False
        )
        assert result.exit_code == status, result.output
        return result.stderr if status else result.stdout

    return run


def test_a_models_whole_life(polyarm, tmp_path):
    def answer(*arguments):
        return json.loads(polyarm(*arguments))

    answer("create", "m", "policy=sme_ofu", "theta_bound=2", "noise_bound=[-1,1]", "epsilon=0.5")
    arm = '{"id": "b", "features": {"size": 2}}'
    assert (
        len(answer("select", "m", "a", arm, "--decision-id", "d", "--top-k", "2")["ranking"]) == 2
    )
    assert answer("reward", "m", "d", "-0.5")["status"] == "applied"
    assert answer("decisions", "m", "d")["reward"] == -0.5
    (tmp_path / "past.csv").write_text("item,click,p,note\n" + "a,1,0.5,x\n[red],0,0.5,y\n" * 20)
    options = "--arm", "item", "--reward", "click", "--probability", "p", "--drop", "note"
    assert "Imported 40" in polyarm("import", "m", "past.csv", *options)
    assert "always [red]" in polyarm("evaluate", "m", "--candidate", '{"policy": "auto"}')
    polyarm("export", "m", "log.csv")
    assert len((tmp_path / "log.csv").read_text().splitlines()) == 42
    assert len(polyarm("export", "m").splitlines()) == len(answer("decisions", "m")["items"]) == 41
    assert answer("constraints", "m")["b"] and answer("projection", "m")["corners"]
    assert answer("weights", "m")["items"] and answer("progress", "m")["periods"]
    assert (
        answer("rebuild", "m", "policy=auto") == answer("get", "m") == answer("models")["items"][0]
    )
    assert answer("health") == {"status": "ready"} and "polyarm_models 1" in polyarm("metrics")
    polyarm("delete", "m", "--yes")
    assert "There is no model 'm'" in polyarm("export", "m", "log.csv", status=1)
    assert len((tmp_path / "log.csv").read_text().splitlines()) == 42


def test_batches_from_files(polyarm, client, tmp_path):
    client.create_model("m")
    asked = [{"model": "m", "arms": ["a"], "decision_id": k} for k in range(3)]
    (tmp_path / "asked.json").write_text(json.dumps(asked, indent=1), "utf-16")
    made = [json.loads(line) for line in polyarm("select-batch", "asked.json").splitlines()]
    assert [decision["decision_id"] for decision in made] == list("012")

    lines = [json.dumps({"model": "m", "decision_id": k, "reward": 1}) for k in (0, 9, 2)]
    (tmp_path / "paid.jsonl").write_text("\n".join(lines)[:-1])
    assert "Line 3" in polyarm("reward-batch", "paid.jsonl", status=1)
    assert client.get_model("m").rewards == 0
    (tmp_path / "paid.jsonl").write_text("\n".join(lines))
    assert "1 of 3 requests were refused" in polyarm("reward-batch", "paid.jsonl", status=1)
    assert client.get_model("m").rewards == 2


def test_files_by_their_endings_and_a_dry_run(polyarm, tmp_path):
    polyarm("create", "m")
    (tmp_path / "counts.csv").write_text("arm,shown,clicks\n[red],1000,50\n")
    options = "counts.csv", "--reward", "clicks", "--count", "shown"
    shown = polyarm("import", "m", *options, "--dry-run")
    assert all(part in shown for part in ["shown", "count", "[red]", "1000 decisions"])
    assert "Imported 1000" in polyarm("import", "m", *options)
    assert ".csv or .jsonl" in polyarm("export", "m", "m.xlsx", status=1)
    polyarm("export", "m", "m.csv.gz")
    assert gzip.decompress((tmp_path / "m.csv.gz").read_bytes()).startswith(b"arm,reward,")
    assert [path.name for path in tmp_path.glob("m.*")] == ["m.csv.gz"]
    polyarm("backup", "copy.db")
    assert (tmp_path / "copy.db").read_bytes().startswith(b"SQLite format 3")


def test_help_and_a_table_at_a_terminal(polyarm, url):
    assert "serve" in polyarm("-h") and "default_reward" in polyarm("create", "-h")
    polyarm("create", "[red]m")
    ours, theirs = pty.openpty()
    with os.fdopen(ours, "rb", buffering=0) as screen, os.fdopen(theirs, "wb") as terminal:
        subprocess.run([*POLYARM, "models", "--url", url], stdout=terminal, check=True)
        shown = screen.read(10_000).decode()
    assert "Mean reward" in shown and "[red]m" in shown and '"items"' not in shown


def test_json_in_a_pipe_is_utf8_in_any_locale(url):
    command, ascii_only = [*POLYARM, "create", "語", "--url", url], {"PYTHONIOENCODING": "ascii"}
    assert json.loads(subprocess.check_output(command, env=os.environ | ascii_only))["id"] == "語"


def test_units_and_slots(polyarm):
    polyarm("create", "m", 'arms=["a","b"]')
    page = json.loads(polyarm("select", "m", "--unit", "u", "--slot", "top", "--slot", "side"))
    polyarm("reward", "m", "u", "-1", "--unit", "--slot", "side")
    assert json.loads(polyarm("decisions", "m", page["slots"][1]["decision_id"]))["reward"] == -1


def test_serve_on_a_port_in_use_says_so_in_one_line(url, tmp_path):
    command = [*POLYARM, "serve", "--port", url.rpartition(":")[2]]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert result.returncode == 1 and "--port" in result.stderr and result.stderr.count("\n") == 1


def test_simulate_plays_the_shop_with_only_clicks_reported(polyarm, client, url, tmp_path):
    polyarm("simulate", "--url", url, "--scenario", "shop", "--rounds", "300", "--trials", "1")
    results = json.loads((tmp_path / "polyarm-results/summary.json").read_text())["results"]
    assert [result["policy"] for result in results] == ["auto", "uniform"]
    (model,) = client.list_models().items
    assert model.settings["default_reward"] == 0 and model.settings["reward_window_seconds"] != 60
    assert model.decisions == 300 and 0 < model.rewards - model.default_rewards < 40


def test_simulate_plays_a_catalogue_beside_a_uniform_split(polyarm, url, tmp_path):
    polyarm("simulate", "--url", url, "--scenario", "churn", "--rounds", "50", "--trials", "1")
    results = json.loads((tmp_path / "polyarm-results/summary.json").read_text())["results"]
    assert [result["policy"] for result in results] == ["auto", "uniform"]


def test_simulate_replays_the_paper_on_its_own_server(polyarm, client, tmp_path):
    printed = polyarm("simulate", "--rounds", "60", "--trials", "2", "--out", "own")
    assert "Truncated Gaussian" in printed and client.list_models().items == []
    assert (tmp_path / "own/regret.png").read_bytes().startswith(b"\x89PNG")
    results = json.loads((tmp_path / "own/summary.json").read_text())["results"]
    assert [result["policy"] for result in results] == ["sme_ofu", "oful"] * 4
    rows = list(csv.DictReader((tmp_path / "own/regret.csv").read_text().splitlines()))
    assert len(rows) == 480 and float(rows[59]["mean_regret"]) == results[0]["mean_regret"]
    later = float(rows[119]["mean_regret"]) - float(rows[109]["mean_regret"])
    assert results[1]["mean_regret_after_round_50"] == pytest.approx(later)
    assert "after round 50, SME-OFU lost" in printed.splitlines()[-1]


def test_simulate_is_repeatable_and_plays_tables(polyarm, url, tmp_path):
    (tmp_path / "fruit.csv").write_text("colour;Best\n" + "orange;a\ngreen;b\n" * 40)
    for out in ("first", "second"):
        polyarm("simulate", "--url", url, "--table", "fruit.csv", "--label", "best", "--out", out)
    first, second = (
        json.loads((tmp_path / out / "summary.json").read_text()) for out in ("first", "second")
    )
    assert first == second and first["results"][0]["mean_reward"] > 0.9


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["--workers", "2"], "PostgreSQL"),
        (["--host", "0.0.0.0"], "POLYARM_ADMIN_KEYS"),
        (["--port", "99999"], "POLYARM_PORT"),
        (["--database", "sqlite://"], "in-memory"),
        (["--database", "mysql://user:hunter2@localhost/db"], "Only SQLite and PostgreSQL"),
        ([], "Another polyarm process"),
    ],
)
def test_serve_refuses_a_bad_setup_with_the_remedy(url, tmp_path, arguments, remedy):
    result = subprocess.run(
        [*POLYARM, "serve", "--port", str(free_port()), *arguments],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 1 and remedy in result.stderr
    assert "Traceback" not in result.stderr and "hunter2" not in result.stderr


def test_migrate_keeps_the_password_to_itself(polyarm, postgres):
    address = postgres.replace("postgresql://polyarm@", "postgres://polyarm:hunter2@")
    assert "up to date" in polyarm("migrate", "--database", address)
    message = polyarm("migrate", "--database", address + "_missing", status=1)
    assert "does not exist" in message and "hunter2" not in message


@pytest.mark.parametrize(
    ("pairs", "cause"), [(["partial=true"], "--partial"), (["epsilon=0", "epsilon=1"], "twice")]
)
def test_settings_that_are_mistyped_are_refused(polyarm, pairs, cause):
    assert cause in polyarm("update", "m", *pairs, status=2)
