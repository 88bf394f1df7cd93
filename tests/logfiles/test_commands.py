"""The commands that read and write tables."""

import json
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
