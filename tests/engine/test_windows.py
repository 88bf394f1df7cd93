"""Reward windows and retention, on a clock that the test moves."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from polyarm.client import ConflictError
from tests.support import play
from tests.support.servers import eventually


@pytest.fixture
def skip_ahead():
    with ExitStack() as skips:
        yield lambda seconds: skips.enter_context(play.clock_ahead(seconds))


def open_decisions(client, count):
    for step in range(count):
        client.select("m", ["a", "b"], decision_id=str(step))


def test_the_default_is_learned_once_and_a_late_reward_is_only_logged(stored, skip_ahead):
    stored.create_model("m", reward_window_seconds=600, default_reward=0)
    open_decisions(stored, 4)
    stored.reward("m", "0", 1)
    skip_ahead(601)
    assert stored.reward("m", "1", 1).status == "late"
    eventually(lambda: stored.get_model("m").rewards == 4)
    assert [stored.reward("m", k, 1).status for k in "012"] == ["duplicate", "late", "late"]
    with pytest.raises(ConflictError):
        stored.reward("m", "1", 5)
    model = stored.get_model("m")
    assert (model.rewards, model.default_rewards, model.mean_reward) == (4, 3, 0.25)
    found = [(d.status, d.reward, d.late_reward) for d in stored.list_decisions("m").items]
    assert found == [("rewarded", 1, None), *[("defaulted", 0, 1)] * 2, ("defaulted", 0, None)]


def test_with_no_default_nothing_is_learned(stored, skip_ahead):
    stored.create_model("m")
    open_decisions(stored, 2)
    skip_ahead(7 * 86400 + 1)
    assert stored.reward("m", "0", 1).status == "late"
    assert stored.get_model("m").rewards == 0
    assert [(d.status, d.late_reward) for d in stored.list_decisions("m").items] == [
        ("expired", 1),
        ("expired", None),
    ]


def test_a_reward_that_races_the_close_ends_one_way(stored, skip_ahead):
    stored.create_model("m", reward_window_seconds=600, default_reward=0)
    open_decisions(stored, 120)

    def send(step):
        if step == 60:
            skip_ahead(601)
        return stored.reward("m", str(step), 1).status

    with ThreadPoolExecutor(8) as pool:
        statuses = list(pool.map(send, range(120)))
    assert set(statuses) == {"applied", "late"}
    learned = [decision.reward for decision in stored.list_decisions("m", limit=200).items]
    assert learned == [float(status == "applied") for status in statuses]
    assert stored.get_model("m").rewards == 120


def test_only_clicks_are_warned_of_and_a_default_mends_it(client, skip_ahead):
    client.create_model("m", reward_window_seconds=600)
    open_decisions(client, 60)
    for step in range(20):
        client.reward("m", str(step), 1)
    assert "default_reward" in play.warnings(client)["only_positive_rewards"]
    skip_ahead(601)
    assert client.rebuild("m", default_reward=0).warnings == []
    eventually(lambda: client.get_model("m").default_rewards == 40)


def test_retention_trims_the_log_and_keeps_what_was_learned(database, skip_ahead):
    with play.served(database) as client:
        play.create(client, reward_window_seconds=600, retention_seconds=1000)
        play.play(client, range(31))
        before = play.scores(client)
        skip_ahead(1001)
        eventually(lambda: client.get_model("m").trimmed == 32)
        assert play.exported(client) == []
    with play.served(database) as client:
        assert play.scores(client) == before
        with pytest.raises(ConflictError, match="no longer whole"):
            client.rebuild("m", policy="oful")
        assert client.rebuild("m", epsilon=0.1).rewards == 31
        assert client.rebuild("m", policy="oful", partial=True).rewards == 0
