"""What people have in hand: pandas, NumPy, decimals, sets and integers."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from polyarm.client import InvalidRequestError

FRAME = pd.DataFrame(
    {
        "arm": [7, 8],
        "reward": [True, False],
        "created_at": pd.to_datetime(["2025-01-31 14:05", "2025-02-01 00:00"]),
        "zip": ["10115", "01234"],
        "age": pd.array([30, None], "Int64"),
        "cart": [0.1 + 0.2, np.nan],
    }
)


def test_a_row_is_a_context_and_what_is_missing_is_absent(client):
    client.create_model("m")
    odd = {
        "price": Decimal("1.5"),
        "user": {"a": np.float32("nan"), "b": pd.NaT},
        "tags": {"y", "x"},
    }
    for context, expected in [
        (FRAME.iloc[0, 3:], {"zip": "10115", "age": 30, "cart": 0.1 + 0.2}),
        (FRAME.iloc[1, 3:], {"zip": "01234"}),
        (odd, {"price": 1.5, "user": {}, "tags": ["x", "y"]}),
    ]:
        made = client.select("m", {"a": {"size": float("nan")}}, context=context)
        logged = client.get_decision("m", made.decision_id)
        assert (logged.context, logged.features) == (expected, {})


def test_a_data_frame_is_imported_as_it_is(client):
    client.create_model("m")
    assert client.import_decisions("m", FRAME).imported == 2
    first, second = client.list_decisions("m").items
    assert (first.arm, first.reward, first.created_at.isoformat()) == (
        "7",
        1,
        "2025-01-31T14:05:00+00:00",
    )
    assert first.context == {"zip": "10115", "age": 30, "cart": 0.1 + 0.2}
    assert second.context == {"zip": "01234"}
    assert client.import_decisions("m", io.StringIO("arm,reward\né,1\n")).imported == 1


@pytest.mark.parametrize(
    "arms", [{2, 1}, {1: 0, 2: 0}.keys(), np.array([1, 2]), range(1, 3), pd.Series([1, 2])]
)
def test_arms_are_any_collection_and_ids_may_be_integers(client, arms):
    client.create_model("m")
    made = client.select("m", arms, decision_id=np.int64(5), top_k=2)
    assert (made.decision_id, sorted(arm.id for arm in made.ranking)) == ("5", ["1", "2"])
    assert client.select("m", ["1", {"id": 2}], decision_id="5", top_k=2) == made
    assert client.reward("m", 5, Decimal("0.5")).status == "applied"
    assert client.get_decision("m", 5).reward == 0.5


def test_what_cannot_be_sent_is_refused_by_its_field(client):
    for call, field in [
        (lambda: client.reward("m", "d", None), "/reward"),
        (lambda: client.reward("m", "d", pd.NA), "/reward"),
        (lambda: client.reward("m", "d", [1]), "/reward"),
        (lambda: client.select("m", ["a"], context={"x": object()}), "/context"),
        (lambda: client.select("m", [1.5]), "/arms/0"),
        (lambda: client.select("m", [True]), "/arms/0"),
        (lambda: client.select("m", ["a"], deadline=0), "/deadline"),
        (lambda: client.import_decisions("m", [{"arm": "a"}]), "/file"),
    ]:
        with pytest.raises(InvalidRequestError) as refused:
            call()
        assert refused.value.errors[0].pointer == field


def test_true_is_a_reward_over_http(client, http):
    client.create_model("m")
    for name, value in [(1, True), (2, False)]:
        http.post("/select", json={"model": "m", "arms": [7], "decision_id": name})
        assert http.post(
            "/reward", json={"model": "m", "decision_id": name, "reward": value}
        ).is_success
    assert [(d.arm, d.reward) for d in client.list_decisions("m").items] == [("7", 1), ("7", 0)]
