"""Callers of any release keep working, and what any release stored still opens."""

import copy
import gzip
import json
import subprocess

import httpx
import pytest

from polyarm.client import Client
from tests.promises import in_use, record, surface
from tests.support import play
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
