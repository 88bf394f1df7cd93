"""Importing twice, counted rows, dry runs and packed files."""

import gzip

import httpx
import pytest

from polyarm.client import InvalidRequestError
from tests.engine.test_learning import estimates
from tests.logfiles.test_formats import event, lines
from tests.support import play
from tests.support.servers import eventually, threaded_server

DATED = b"arm,reward,user,when\na,1,u1,2025-12-01T10:00:00Z\nb,0,u2,2025-12-01T11:00:00Z\n"
WITH_IDS = b"decision_id,arm,reward,user\nd1,a,1,u1\nd2,b,0,u2\n"
COUNTS = b"arm,impressions,clicks\nsale,1000,50\nplain,10000000,200000\napp,500,30\nnew,0,0\n"
BY_COUNT = {"reward": "clicks", "count": "impressions"}


@pytest.mark.parametrize(
    ("first", "second", "options"),
    [
        (DATED, DATED, {"drop": ["user"]}),
        (DATED, gzip.compress(DATED, mtime=0), {"created_at": "when"}),
        (WITH_IDS, WITH_IDS, {"drop": ["user"]}),
        (WITH_IDS, WITH_IDS.replace(b",", b";"), {"drop": ["user"]}),
    ],
)
def test_a_file_read_in_another_way_is_never_counted_twice(stored, first, second, options):
    stored.create_model("m")
    stored.import_decisions("m", first)
    same, other = (
        stored.import_decisions("m", first),
        stored.import_decisions("m", second, **options),
    )
    assert [(r.imported, r.duplicates) for r in (same, other)] == [(0, 2)] * 2
    assert same.notes[0] == "This file is already in the model."
    assert "already in" in other.notes[0] and "start again" in other.notes[0]
    assert stored.get_model("m").rewards == 2


def test_nor_is_one_that_has_grown(client):
    client.create_model("m")
    file = b"arm,reward,user\n" + b"a,1,u1\nb,0,u2\n" * 60
    client.import_decisions("m", file)
    for more, options in [(1, {"drop": ["user"]}), (2, {})]:
        result = client.import_decisions("m", file + b"c,1,u3\n" * more, **options)
        assert (result.imported, result.duplicates) == (1, 119 + more)
    assert client.get_model("m").rewards == 122


@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_counted_rows_survive_export_rebuild_and_retention(stored, form):
    rates = {"sale": 0.05, "plain": 0.02, "app": 0.06}
    for model in ("m", "copy"):
        stored.create_model(model)
    assert stored.import_decisions("m", COUNTS, **BY_COUNT).imported == 10_001_500
    file = b"".join(stored.export_decisions("m", form))
    assert len(file.splitlines()) == 3 + (form == "csv")
    stored.import_decisions("copy", file)
    shares = {arm.arm: arm.share for arm in stored.get_progress("m").arms}
    assert shares["plain"] == pytest.approx(10_000_000 / 10_001_500)
    for model in (stored.get_model("m"), stored.get_model("copy"), stored.rebuild("m")):
        assert (model.decisions, model.rewards) == (10_001_500, 10_001_500) and not model.warnings
        assert model.mean_reward == pytest.approx(200_080 / 10_001_500)
    learned = estimates(stored, "m", rates)
    assert learned == estimates(stored, "copy", rates) == pytest.approx(rates, abs=0.005)

    stored.rebuild("m", reward_window_seconds=0.01, retention_seconds=0.01)
    eventually(lambda: stored.get_model("m").trimmed == 10_001_501)
    assert estimates(stored, "m", rates) == learned
    assert stored.import_decisions("m", COUNTS, **BY_COUNT).imported == 0


@pytest.mark.parametrize("policy", ["auto", "oful"])
def test_a_counted_row_teaches_and_is_evaluated_as_its_decisions_would_be(client, policy):
    rows = b"a,1,0.5\n" * 30 + b"a,0,0.5\n" * 270 + b"b,1,0.5\n" * 90 + b"b,0,0.5\n" * 210
    for model in ("rows", "counts"):
        play.create(client, model, policy, named=True)
    client.import_decisions("rows", b"arm,reward,probability\n" + rows)
    client.import_decisions(
        "counts", b"arm,reward,probability,n\na,30,0.5,300\nb,90,0.5,300\n", count="n"
    )
    one, other = (client.evaluate(model).uniform for model in ("rows", "counts"))
    assert dict(one.snips) == pytest.approx(dict(other.snips), abs=0.002) and other.decisions == 600
    assert estimates(client, "counts") == pytest.approx(estimates(client, "rows"), abs=0.01)


def test_totals_of_money_leave_the_model_able_to_learn(client):
    client.create_model("m")
    client.import_decisions(
        "m", b"arm,reward,n\na,$2500000.50,1000000\nb,$1500000.25,1000000\n", count="n"
    )
    assert estimates(client) == pytest.approx({"a": 2.5, "b": 1.5}, abs=0.01)
    live = b"arm,reward\n" + (b"a,50\nb,30\nc,100\n" + b"a,0\nb,0\nc,0\n" * 19) * 20
    client.import_decisions("m", live)
    assert estimates(client, arms="abc") == pytest.approx({"a": 2.5, "b": 1.5, "c": 5}, rel=0.3)


def test_a_dry_run_shows_the_reading_and_stores_nothing(client):
    client.create_model("m")
    result = client.import_decisions("m", COUNTS, reward="clicks", dry_run=True)
    assert result.columns == {"arm": "arm", "impressions": "context", "clicks": "reward"}
    assert (result.imported, result.read, result.rows[0].context) == (0, 4, {"impressions": 1000})
    assert "count=impressions" in " ".join(result.notes)
    with pytest.raises(InvalidRequestError, match="Line 2002"):
        client.import_decisions("m", b"arm,reward\n" + b"a,1\n" * 2000 + b",1\n", dry_run=True)
    assert client.get_model("m").decisions == 0
    assert client.import_decisions("m", COUNTS, **BY_COUNT).duplicates == 0


def test_a_personalizer_log_warms_up_the_rank_route(client, http):
    def logged(step):
        chosen, device = step % 2, ["phone", "laptop"][step // 2 % 2]
        row = event(chosen, EventId=str(step), _label_cost=-1.0 * (chosen == (device == "laptop")))
        row["c"]["FromUrl"] = [{"device": device}]
        return row

    client.create_model("m")
    client.import_decisions("m", lines(*map(logged, range(200))).encode())
    actions = [{"id": a["_tag"], "features": a["j"]} for a in event(0)["c"]["_multi"]]
    for device, best in [("phone", "tea"), ("laptop", "juice")]:
        body = {"actions": actions, "contextFeatures": [{"device": device}]}
        ranking = http.post("/models/m/personalizer/v1.1-preview.3/rank", json=body).json()[
            "ranking"
        ]
        assert {arm["id"]: arm["probability"] for arm in ranking}[best] > 0.95


def test_gzip_is_read_whole_and_within_the_limit(sqlite):
    with threaded_server(sqlite, max_import_mb=1) as url, httpx.Client(base_url=url) as http:

        def send(content, **headers):
            headers["Content-Type"] = "text/csv"
            return http.post("/models/m/import", content=content, headers=headers)

        http.put("/models/m", json={})
        assert "cut short" in send(gzip.compress(DATED, mtime=0)[:-6]).json()["detail"]
        assert send(gzip.compress(b"arm,reward\n" + b"a,1\n" * 2**19)).status_code == 413
        assert (
            send(gzip.compress(DATED, mtime=0), **{"Content-Encoding": "gzip"}).json()["imported"]
            == 2
        )


def test_large_offers_that_are_read_otherwise_get_the_hint_too(client):
    client.create_model("m")
    file = b"decision_id,arm,reward,note,x\n" + b"d,a,1," + b"long" * 2400 + b",1\n"
    client.import_decisions("m", file)
    again = file.replace(b"\n", b"\r\n")
    assert "start again" not in client.import_decisions("m", again).notes[0]
    assert "start again" in client.import_decisions("m", again, drop=["x"]).notes[0]
