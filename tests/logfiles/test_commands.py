"""The commands that read and write tables."""

import json
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from polyarm.cli.main import app
from tests.logfiles.test_packed import parquet, workbook, zipped


@pytest.fixture
def polyarm(url, tmp_path, monkeypatch):
    """Runs a command in a folder that has `content` as its file `table`."""
    monkeypatch.chdir(tmp_path)

    def run(command, content="", status=0):
        Path("table").write_bytes(content if isinstance(content, bytes) else content.encode())
        result = CliRunner().invoke(app, command, env={"POLYARM_URL": url}, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def rewards(client):
    """What the units 9 and 12 have earned."""
    client.create_model("shop")
    made = [client.select("shop", ["a"], unit=u, decision_id=f"d{u}") for u in (9, 12)]
    return lambda: [client.get_decision("shop", d.decision_id).reward for d in made]


@pytest.mark.parametrize(
    ("flags", "make"),
    [
        ("", lambda: "model,unit,reward\nshop,9,1.5\nshop,12,0\n"),
        ("", lambda: zipped({"a.csv": "MODEL;Decision ID;Reward\nshop;d9;1,5\nshop;d12;no\n"})),
        ("--model shop", lambda: "decision_id,unit,reward\nd9,9.0,1.5\nNULL,12.0,0\nd3,,\n"),
        ("--model shop", lambda: '{"unit": 9, "reward": 1.5}\n{"unit": 12, "reward": 0}\n'),
        ("--model shop", lambda: parquet({"unit": [9.0, 12], "reward": [1.5, 0], "x": [1, 2]})),
        (
            "--model shop --unit user --reward paid",
            lambda: workbook([["Orders"], ["user", "paid", "city"], [9, 1.5, "Bern"], [12, 0]]),
        ),
    ],
)
def test_rewards_are_sent_from_a_table(polyarm, rewards, flags, make):
    answers = polyarm(f"reward-batch table {flags}", make()).stdout.splitlines()
    assert [json.loads(answer)["status"] for answer in answers] == ["applied"] * 2
    assert rewards() == [1.5, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("model,unit,reward\nshop,9,1\nshop,12,lots\n", "Line 3: 'lots'"),
        (
            "model,unit,reward\nshop,9,1\nshop,,1\n",
            "Line 3: the row has no decision_id and no unit",
        ),
        ("model,unit,reward\nshop,9,1\n,12,1\n", "Line 3: the model is missing"),
        ("model,unit,paid\nshop,9,1\n", "no column 'reward'"),
        (
            '{"model": "shop", "unit": 9, "reward": 1, "slto": "top"}',
            "1 of 1 requests were refused",
        ),
    ],
)
def test_nothing_is_sent_from_a_table_with_a_fault(polyarm, rewards, content, message):
    assert message in polyarm("reward-batch table", content, status=1).stderr
    assert rewards() == [None, None]


def test_what_is_not_sent_is_said(polyarm, rewards):
    said = polyarm(
        "reward-batch table", "model,unit,reward,city\nshop,9,1,Bern\nshop,12,,\n"
    ).stderr
    assert "Columns left out: city." in said and "not sent: 1." in said
    assert rewards() == [1, None]


def test_selects_are_sent_from_a_table(polyarm, client):
    client.create_model("m", arms=["a"])
    table = 'USER;decision_id;AGE;arms\n7;d1;31;\n8;d2;NULL;"[""b""]"\n'
    polyarm("select-batch table --model m --unit user --context-case lower", table)
    made = [client.get_decision("m", name) for name in ("d1", "d2")]
    assert [(d.unit, d.arm, d.context) for d in made] == [("7", "a", {"age": 31}), ("8", "b", {})]


def test_a_workbook_goes_in_and_parquet_comes_out(polyarm, client):
    for model in ("m", "copy"):
        client.create_model(model)
    book = workbook([["arm", "reward"], ["x", 0]], May=[["arm", "reward", "OS"], ["a", 1, "ios"]])
    polyarm("import m table --sheet may --rename OS=system", book)
    polyarm("export m log.parquet")
    assert Path("log.parquet").read_bytes().startswith(b"PAR1")
    polyarm("import copy log.parquet")
    (decision,) = client.list_decisions("copy").items
    assert (decision.arm, decision.reward, decision.context) == ("a", 1, {"system": "ios"})


@pytest.mark.parametrize("name", ["log.csv", "log.parquet", "log.jsonl.gz"])
def test_orders_count_once_and_their_metrics_reach_a_copy(polyarm, client, name):
    for model in ("m", "copy"):
        client.create_model(model, combine="sum", objective={"paid": 1})
    client.select("m", ["a"], unit="u9")
    for _ in range(2):
        polyarm(
            "reward-batch table --model m --metric paid --event-id order",
            "unit,Order,paid\nu9,A-1,$19.50\nu9,A-2,$5.00\n",
        )
    polyarm(f"export m {name}")
    polyarm(f"import copy {name}")
    (decision,) = client.list_decisions("copy").items
    assert (decision.reward, decision.metrics) == (24.5, {"paid": 24.5})


def test_a_dry_run_shows_the_time_the_unit_and_the_metrics(polyarm, client):
    client.create_model("m")
    table = "created_at,user,held,arm,n\n13 Nov 2025 10:00 -0800,u7,yes,a,3\n"
    shown = polyarm("import m table --dry-run --unit user --holdout held --metric n", table).stdout
    assert all(cell in shown for cell in ("2025-11-13 18:00", "u7 (holdout)", '{"n": 3.0}'))


def test_get_tells_the_click_rate_from_the_mean_of_what_has_come(polyarm, client):
    def means():
        model = json.loads(polyarm("get m").stdout)
        return model["mean_reward"], model["mean_reward_so_far"]

    client.create_model("m", default_reward=0)
    assert means() == (None, None)
    made = [client.select("m", ["a", "b"]) for _ in range(8)]
    assert means() == (None, 0)
    client.reward("m", made[0].decision_id, 1)
    assert means() == (1, 1 / 8)
    client.update_model("m", default_reward=-1, objective={"reward": 2})
    assert means() == (2, (2 - 2 * 7) / 8)
    client.update_model("m", ignore=[{"since": "2020-01-01", "until": "2020-01-02"}])
    assert means() == (2, None)


def test_results_call_a_difference_of_rates_points(polyarm, client):
    client.create_model("m")
    rows = ["plain,20000,600,0.5,true", "sale,20000,3400,0.5,false"]
    table = "\n".join(["arm,n,reward,probability,held", *rows])
    polyarm("import m table --count n --holdout held", table)
    shown = " ".join(polyarm("results m").stdout.split())
    assert "sale is 14.00 points above plain" in shown and "Points over plain" in shown
    assert re.search(r"Lift over plain: \+\d+\.\d\d points a decision", shown), shown
    assert "% a decision" not in shown
