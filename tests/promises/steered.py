"""A model with metrics, limits, shares, a history and an ignored period, as in `in_use`."""

import numpy as np
import pytest

from tests.support import play

_PAST = b"""arm,revenue,cost,created_at
plain,0,1,2026-01-01
sale,500,3,2026-01-02
video,20,2,2026-01-03
"""
_COSTS = {"plain": 1, "sale": 3, "video": 2}


def fill(client):
    rng = np.random.default_rng(0)
    client.create_model(
        "shop",
        arms=list(_COSTS),
        seed=1,
        reward_window_seconds=3650 * 86400,
        combine={"revenue": "sum"},
        objective={"revenue": 1},
        limits={"cost": {"max": 2}},
    )
    client.import_decisions("shop", _PAST, metric=["revenue", "cost"])
    client.update_model("shop", ignore=[{"since": "2026-01-02", "until": "2026-01-03"}])
    for user in range(150):
        arm = client.select("shop", unit=user, decision_id=f"d{user}").arm
        paid = {"revenue": 10 * _COSTS[arm] + int(rng.integers(5)), "cost": _COSTS[arm]}
        client.reward("shop", unit=user, event_id="first", metrics=paid)
        if user % 3 == 0:
            client.reward("shop", unit=user, event_id="second", metrics={"revenue": 5})
    client.update_model("shop", shares={"video": {"max": 0}}, baseline="plain")
    client.create_model("search", arms=["a", "b"], goal="find_winner", seed=1)
    for user in range(20):
        client.reward("search", client.select("search", decision_id=user).decision_id, user % 2)
    return _seen(client) | {"chances": _chances(client)}


def _seen(client):
    return {
        "settings": [client.get_model(model).settings for model in ("shop", "search")],
        "history": [entry.model_dump(mode="json") for entry in client.list_history("shop").items],
        "log": [row for row in play.exported(client, "shop") if row["metrics"]],
        "means": {metric.name: metric.mean for metric in client.get_results("shop").metrics},
    }


def _chances(client):
    return {place.id: place.probability for place in client.select("shop", top_k=3).ranking}


def check(client, then):
    now = _seen(client)
    for part in ("settings", "history", "log"):
        for old, new in zip(then[part], now[part], strict=True):
            assert old.items() <= new.items()
    assert now["means"] == pytest.approx(then["means"], rel=0.02)
    chances = _chances(client)
    assert chances == pytest.approx(then["chances"], abs=0.2) and not chances.get("video")
    assert client.select("search").probability < 0.9

    for event, status in [("second", "duplicate"), ("third", "applied")]:
        assert (
            client.reward("shop", unit=0, event_id=event, metrics={"revenue": 5}).status == status
        )
    (before,) = (row["metrics"] for row in then["log"] if row["decision_id"] == "d0")
    assert client.get_decision("shop", "d0").reward == before["revenue"] + 5
    counted = client.get_results("shop").decisions
    client.update_model("shop", ignore=None)
    assert client.get_results("shop").decisions == counted + 1
