"""Models in the midst of their work: units, slots, a holdout, counted rows and waiting decisions.

`fill` is for a release's recording, and `check` is what any later version must make of that.
"""

import json

import numpy as np
import pytest

from tests.support import play
from tests.support.servers import eventually

_LONG = {"seed": 1, "reward_window_seconds": 3650 * 86400}
_COUNTED = b"arm,shown,reward,probability\nplain,400,20,0.5\nsale,400,90,0.5\n"
_TOPICS = {"cards": "my card was declined", "loans": "what is the rate of interest"}
_ASKED = {
    "banner": {"context": {"device": "phone"}},
    "page": {"context": {"slot": "top"}},
    "router": {"context": {"text": f"hello, {_TOPICS['loans']}", "hour": 3}},
}


def fill(client, http):
    rng = np.random.default_rng(0)
    client.create_model("banner", arms=["plain", "sale"], holdout=0.2, default_reward=0, **_LONG)
    client.import_decisions("banner", _COUNTED, count="shown")
    for user in range(200):
        context = {"device": ("phone", "laptop")[user % 2]}
        arm = client.select("banner", unit=user, context=context, decision_id=f"d{user}").arm
        if user >= 10 and rng.random() < {"plain": 0.05, "sale": 0.25}[arm]:
            client.reward("banner", unit=user, reward=1)
    deferred = {"actions": [{"id": "plain"}], "eventId": "unseen", "deferActivation": True}
    http.post("/models/banner/personalizer/rank", json=deferred).raise_for_status()

    client.create_model("page", arms=["news", "sport", "sale"], **_LONG)
    for user in range(40):
        page = client.select("page", unit=user, slots=["top", "side"], decision_id=f"d{user}")
        for place in page.slots if user else ():
            client.reward("page", place.decision_id, place.arm == "news")

    brief = {"reward_window_seconds": 0.01, "retention_seconds": 0.01}
    client.create_model("router", arms=list(_TOPICS), seed=1, **brief)
    client.import_decisions("router", "\n".join(_question(rng, k) for k in range(300)).encode())
    eventually(lambda: client.get_model("router").trimmed == 300)
    assert client.get_model("router").mode.name == "flexible"
    return {
        model: {
            "model": client.get_model(model).model_dump(mode="json"),
            "log": play.exported(client, model),
            "estimates": _estimates(client, model),
        }
        for model in _ASKED
    }


def _question(rng, number):
    arm, topic = rng.choice(list(_TOPICS), 2)
    context = {"text": f"about {number}: {_TOPICS[topic]}", "hour": int(rng.integers(24))}
    return json.dumps({"arm": arm, "reward": int(arm == topic), "context": context})


def _estimates(client, model):
    """It adds one decision to the model."""
    ranking = client.select(model, top_k=3, **_ASKED[model]).ranking
    return {place.id: place.estimate for place in ranking}


def check(client, http, expected):
    for model, then in expected.items():
        now, results = client.get_model(model), client.get_results(model)
        assert then["model"]["settings"].items() <= now.settings.items()
        assert (now.decisions - 1, now.rewards) == (
            then["model"]["decisions"],
            then["model"]["rewards"],
        )
        assert results.decisions == now.decisions - (model == "banner")  # the deferred one
        log = {row["decision_id"]: row for row in play.exported(client, model)}
        assert all(old.items() <= log[old["decision_id"]].items() for old in then["log"])
        assert _estimates(client, model) == pytest.approx(then["estimates"], abs=0.1)

    for row in expected["banner"]["log"]:
        if row["unit"] is not None:
            again = client.select("banner", unit=row["unit"])
            assert again.repeat and (again.arm, again.holdout) == (row["arm"], row["holdout"])
    assert client.reward("banner", unit=0, reward=1).status == "applied"
    assert client.import_decisions("banner", _COUNTED, count="shown").duplicates == 800
    http.post("/models/banner/personalizer/events/unseen/activate").raise_for_status()
    assert client.get_decision("banner", "unseen").status == "open"
    assert client.rebuild("banner").rewards == expected["banner"]["model"]["rewards"] + 1

    assert client.select("page", unit=0, slots=["top", "side"]).repeat
    assert client.reward("page", unit=0, slot="side", reward=1).status == "applied"
    assert client.get_decision("page", "d0:side").reward == 1

    client.select("banner", decision_id="new")
    client.rebuild("banner", reward_window_seconds=0.001)
    eventually(lambda: (model := client.get_model("banner")).rewards == model.decisions)
    assert {row["status"] for row in play.exported(client, "banner")} == {"rewarded", "defaulted"}
    assert client.get_model("banner").mode.estimates["rewards_in_use"] == 800 + 204
