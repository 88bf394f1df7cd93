"""Import, export and rebuild."""

import csv
import io
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from polyarm.client import ConflictError, InvalidRequestError, NotFoundError
from polyarm.engine.jobs.exclusive import Job
from polyarm.engine.jobs.spooling import Spool
from tests.support import play


def history(count, start=0):
    rows = ((play.offer(step), step) for step in range(start, start + count))
    return "\n".join(
        json.dumps(
            {
                "decision_id": f"old{k}",
                "arm": "a",
                "features": list(r["arms"]["a"]),
                "reward": pays["a"],
            }
        )
        for (r, pays), k in rows
    ).encode()


@contextmanager
def paused_before_the_swap(monkeypatch, start_job):
    reached, resume, swap_in = threading.Event(), threading.Event(), Job.swap_in

    def paused(*arguments):
        reached.set()
        assert resume.wait(60)
        swap_in(*arguments)

    with monkeypatch.context() as patch, ThreadPoolExecutor(1) as pool:
        patch.setattr(Job, "swap_in", paused)
        job = pool.submit(start_job)
        assert reached.wait(60)
        try:
            yield
        finally:
            resume.set()
            job.result()


@pytest.mark.parametrize("policy", play.POLICIES)
@pytest.mark.parametrize(("named", "form"), [(False, "csv"), (True, "csv"), (True, "jsonl")])
def test_an_export_gives_the_same_model_on_the_other_database(
    sqlite, postgres, policy, named, form
):
    with play.served(sqlite) as source, play.served(postgres) as target:
        play.create(source, "m", policy, named, epsilon=0.1)
        waiting = {}
        for step in range(100, 110):
            request, pays = play.offer(step, named)
            waiting[request["decision_id"]] = pays[source.select("m", **request).arm]
        play.play(source, range(60), named=named)
        for item in list(waiting.items())[:4:-1]:  # learned out of the order they were made in
            source.reward("m", *item)

        for giver, taker, old, new in [
            (source, target, "m", "copy"),
            (target, source, "copy", "back"),
        ]:
            play.create(taker, new, policy, named)
            file = b"".join(giver.export_decisions(old, form))
            assert taker.import_decisions(new, file).imported == 70
            assert play.exported(taker, new) == play.exported(giver, old)
        assert play.scores(source, "m", named) == play.scores(target, "copy", named)
        assert play.scores(source, "m", named) == play.scores(source, "back", named)
        assert target.reward("copy", "d100", waiting["d100"]).status == "applied"


def test_text_stays_text_in_a_spreadsheet_and_comes_back(client):
    texts = [
        "=1+1",
        "@SUM(A1)",
        "-2",
        "+x",
        "'quoted",
        "007",
        "1e5",
        "3-4",
        "TRUE",
        "Mar 1",
        "12",
        'a,"b";=c',
    ]
    for model in ("m", "copy"):
        client.create_model(model)
    for text in texts:
        client.select("m", [text], context={"=x": "=y"}, decision_id=text)
    file = b"".join(client.export_decisions("m", "csv"))
    arms = [row["arm"] for row in csv.DictReader(io.StringIO(file.decode()))]
    assert arms == ["'" + text for text in texts[:-2]] + texts[-2:]
    client.import_decisions("copy", file)
    assert play.exported(client, "copy") == play.exported(client)


def test_importing_again_adds_nothing_and_equal_rows_all_count(stored):
    stored.create_model("m")
    first = stored.import_decisions("m", b"arm,reward\na,1\na,1\nb,0\n")
    again = stored.import_decisions("m", "\ufeffArm;Reward\r\na;1,0\r\na;1\r\nb;0\r\n".encode())
    other = stored.import_decisions("m", b"arm,reward\na,1\nb,1\n")
    assert [(r.imported, r.duplicates) for r in (first, again, other)] == [(3, 0), (0, 3), (2, 0)]
    assert (stored.get_model("m").decisions, stored.get_model("m").rewards) == (5, 5)


def test_a_dated_file_that_has_grown_adds_only_its_new_rows(client):
    client.create_model("m")
    file = b"arm,reward,created_at\na,1,2025-01-01\na,1,2025-01-01\n"
    client.import_decisions("m", file)
    result = client.import_decisions("m", file + b"b,0,2025-01-02\n")
    assert (result.imported, result.duplicates) == (1, 2)


@pytest.mark.parametrize(
    ("last", "error"),
    [
        ({"arm": "a", "features": [1, 2], "reward": 0}, InvalidRequestError),
        ({"decision_id": "old0", "arm": "a", "features": [1, 2, 3], "reward": 9}, ConflictError),
    ],
)
def test_a_file_goes_in_whole_or_not_at_all(stored, last, error):
    play.create(stored)
    play.play(stored, range(5))
    before = play.exported(stored), stored.get_model("m"), stored.get_constraints("m")
    with pytest.raises(error, match="Line 2501"):
        stored.import_decisions("m", history(2500) + b"\n" + json.dumps(last).encode())
    assert (play.exported(stored), stored.get_model("m"), stored.get_constraints("m")) == before
    assert stored.import_decisions("m", history(2500)).imported == 2500


def test_an_import_is_unseen_until_it_ends_and_loses_no_live_reward(stored, monkeypatch):
    play.create(stored, policy="auto")
    play.play(stored, range(5))
    with paused_before_the_swap(
        monkeypatch, lambda: stored.import_decisions("m", history(50, 500))
    ):
        play.play(stored, range(5, 90))
        assert len(play.exported(stored)) == stored.get_model("m").rewards == 90
        with pytest.raises(NotFoundError):
            stored.reward("m", "old500", 0)
        with pytest.raises(ConflictError, match="under way"):
            stored.rebuild("m")
    play.play(stored, range(90, 93))
    before = play.scores(stored)
    assert stored.rebuild("m").rewards == 143
    assert play.scores(stored) == before


def test_rewards_that_come_while_a_file_is_checked_are_kept(stored, monkeypatch):
    def fill_and_play(*arguments, **options):
        fill(*arguments, **options)
        play.play(stored, range(3))

    fill = Spool.fill
    monkeypatch.setattr(Spool, "fill", fill_and_play)
    play.create(stored)
    with paused_before_the_swap(monkeypatch, lambda: stored.import_decisions("m", history(5, 500))):
        stored.select("m", ["a"], decision_id="zero")
        stored.reward("m", "zero", -0.0)
    assert stored.get_model("m").rewards == 9


def test_a_rebuild_serves_the_old_model_and_loses_no_reward(stored, monkeypatch):
    play.create(stored, policy="oful")
    play.play(stored, range(20))
    with paused_before_the_swap(monkeypatch, lambda: stored.rebuild("m", policy="sme_ofu")):
        play.play(stored, range(20, 30))
        assert stored.rebuild("m", epsilon=0.25).settings["policy"] == "oful"
    model = stored.get_model("m")
    assert (model.settings["policy"], model.settings["epsilon"], model.rewards) == (
        "sme_ofu",
        0.25,
        30,
    )
    play.create(stored, "twin")
    stored.import_decisions("twin", b"".join(stored.export_decisions("m")))
    assert stored.get_constraints("m") == stored.get_constraints("twin")


def test_a_rebuild_is_the_remedy_for_a_tight_bound(client):
    play.create(client, noise_bound=0.05)
    play.play(client, range(60))
    assert "bound_too_tight" in play.warnings(client)
    mended = client.rebuild("m", noise_bound=0.5)
    assert (mended.contradictions, mended.warnings) == (0, [])
    assert not client.get_constraints(client.rebuild("m", max_rows=4).id).exact
    with pytest.raises(InvalidRequestError, match="dimension"):
        client.rebuild("m", dimension=4)


def test_clicks_on_sme_ofu_are_warned_of(client):
    play.create(client, named=True, noise_bound=1)
    client.import_decisions("m", b"arm,reward\n" + b"a,1\nb,0\n" * 15)
    assert "auto" in play.warnings(client)["binary_rewards"]


def test_an_id_repeated_later_in_a_long_file_is_a_duplicate(stored):
    play.create(stored)
    result = stored.import_decisions("m", history(1100) + b"\n" + history(1100))
    assert (result.imported, result.duplicates) == (1100, 1100)
