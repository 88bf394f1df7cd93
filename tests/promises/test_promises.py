"""Callers of any release keep working, and what any release stored still opens."""

import copy
import gzip
import json
import os
import subprocess
import sys

import httpx
import pytest

from polyarm.client import Client
from tests.promises import in_use, record, steered, surface
from tests.support import play, require
from tests.support.releases import check_out
from tests.support.servers import threaded_server

releases = pytest.mark.parametrize(
    "release", sorted(record.RELEASED.iterdir()), ids=lambda p: p.name
)


@releases
def test_the_interface_has_only_grown(release, http):
    document, names = (
        json.loads((release / f"{n}.json").read_text()) for n in ("openapi", "names")
    )
    assert list(surface.api_breaks(document, http.get("/openapi.json").json())) == []
    assert surface.name_breaks(names, surface.public_names()) == []


_OLD_PROGRAM = """
import sys
import polyarm
from polyarm.client import Client

with Client(sys.argv[1], retries=0) as client:
    client.create_model("m", default_reward=0, epsilon=0.5)
    for k in range(60):
        made = client.select("m", ["a", "b"], context={"odd": k % 2}, top_k=1 + k % 2)
        if made.arm == "a":
            assert client.reward("m", made.decision_id, 1).status == "applied"
    client.rebuild("m", reward_window_seconds=0.001)
    while client.get_model("m").rewards < 60:
        pass
    assert {d.status for d in client.list_decisions("m").items} == {"rewarded", "defaulted"}
    assert client.get_decision("m", made.decision_id).ranking == made.ranking
    assert client.list_models().items and client.list_weights("m").items
    assert client.get_progress("m").periods and client.evaluate("m").decisions == 60
    assert not hasattr(client, "get_results") or client.get_results("m").decisions == 60
    print(polyarm.__file__)
"""


@releases
def test_a_release_s_own_client_parses_the_answers(release, url, tmp_path):
    source = require(check_out(tmp_path, release.name), "the git history of the release")
    variables = os.environ | {"PYTHONPATH": str(source)}
    ran = subprocess.run(
        [sys.executable, "-c", _OLD_PROGRAM, url], env=variables, capture_output=True, timeout=120
    )
    assert ran.stdout.decode().startswith(str(source)), ran.stderr.decode()


def test_the_check_sees_breaks_and_lets_growth_pass(http):
    document = http.get("/openapi.json").json()

    def breaks(change):
        changed = copy.deepcopy(document)
        change(changed["paths"], changed["components"]["schemas"])
        return list(surface.api_breaks(document, changed))

    for change in [
        lambda paths, _: paths.pop("/reward"),
        lambda paths, _: paths["/models"]["get"]["parameters"].pop(),
        lambda _, s: s["Ranked"]["properties"].pop("score"),
        lambda _, s: s["Selection"]["properties"]["arm"].update(type="integer"),
        lambda _, s: s["SelectRequest"]["required"].append("context"),
        lambda _, s: s["SelectRequest"]["properties"]["arms"]["anyOf"][0].update(maxItems=10),
        lambda _, s: s["ModelSettings"]["properties"]["policy"]["enum"].pop(),
        lambda _, s: s["ModelSettings"]["properties"]["epsilon"].update(default=0.1),
    ]:
        assert breaks(change)
    assert not breaks(
        lambda _, s: [s[n]["properties"].update(new={}) for n in ("Selection", "Arm")]
    )
    assert surface.name_breaks({"Client.gone(model)": [0, None]}, surface.public_names())
    for name, facts in [
        ("Client.select requires", []),
        ("Client.select(arms)", [0, None]),
        ("Client.select(top_k)", ["keyword-only", "2"]),
    ]:
        assert surface.name_breaks({name: facts}, surface.public_names()) == [name]


def assert_knows_as_much(scores, before):
    """`auto` may choose better than it did, so its scores may move, though not far."""
    assert max(scores, key=scores.get) == max(before, key=before.get)
    assert scores == pytest.approx(before, abs=0.2)


def test_a_steered_model_passes_the_check_that_later_releases_must(client):
    steered.check(client, json.loads(json.dumps(steered.fill(client))))


@releases
def test_an_old_database_is_upgraded_and_goes_on(release, database, tmp_path, request):
    def stored(name):
        return gzip.decompress((release / f"{name}.gz").read_bytes())

    kind = "sqlite" if database.startswith("sqlite") else "postgres"
    if kind == "sqlite":
        (tmp_path / "polyarm.db").write_bytes(stored("sqlite.db"))
    else:
        psql = [
            request.getfixturevalue("cluster").binaries / "psql",
            "-v",
            "ON_ERROR_STOP=1",
            database,
        ]
        subprocess.run(psql, input=stored("postgres.sql"), check=True, capture_output=True)

    with (
        threaded_server(database) as url,
        Client(url, retries=0) as client,
        httpx.Client(base_url=url) as http,
    ):
        assert client.ready()
        models = json.loads(stored(f"{kind}.json"))
        if release.name != "0.1.0":
            in_use.check(client, http, models.pop(record.IN_USE))
        if release.name not in ("0.1.0", "0.2.0"):
            steered.check(client, models.pop(record.STEERED))
        for model, expected in models.items():
            named = record.MODELS[model][1]
            for row, old in zip(play.exported(client, model), expected["log"], strict=True):
                assert old.items() <= row.items()
            assert client.get_results(model).decisions == len(expected["log"])
            scores = play.scores(client, model, named)
            if record.MODELS[model][0] == "auto":
                assert_knows_as_much(scores, expected["scores"])
            else:
                assert scores == pytest.approx(expected["scores"])
            statuses = []
            for step in (0, *record.OPEN):
                again, pays = play.offer(step, named)
                arm = client.select(model, **again).arm
                value = client.get_decision(model, f"d{step}").reward or pays[arm]
                statuses.append(client.reward(model, f"d{step}", value).status)
            assert statuses == ["duplicate"] + ["applied"] * len(record.OPEN)
            play.play(client, range(200, 220), model, named)
            assert client.rebuild(model).rewards == record.ROUNDS + len(record.OPEN) + 20
