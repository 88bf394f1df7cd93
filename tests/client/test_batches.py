import asyncio

import pandas as pd
import pytest

from polyarm.client import AsyncClient, Client, TransportError, UnavailableError
from polyarm.engine.traffic.lanes import Lanes, overloaded
from tests.support.lossy import LosesAnswers

ASKED = [{"model": "m", "arms": ["a", "b"]}] * 1500


def clicks(decisions):
    return [{"model": "m", "decision_id": d.decision_id, "reward": 1} for d in decisions]


def test_a_part_that_is_sent_again_counts_once(url, client):
    client.create_model("m")
    with Client(url, transport=LosesAnswers(2, 4)) as lossy:
        receipts = lossy.reward_batch(clicks(lossy.select_batch(ASKED)))
    assert [r.status for r in receipts] == ["duplicate"] * 1000 + ["applied"] * 500
    assert (client.get_model("m").decisions, client.get_model("m").rewards) == (1500, 1500)


def test_an_outage_is_raised_with_the_answers_so_far(url, client):
    client.create_model("m")
    with (
        Client(url, retries=0, transport=LosesAnswers(2)) as lossy,
        pytest.raises(TransportError) as no,
    ):
        lossy.select_batch(ASKED)
    assert no.value.results[1000:] == [no.value] * 500
    assert client.reward_batch(clicks(no.value.results[:1000]))[-1].status == "applied"


def test_only_the_items_that_found_the_server_busy_are_sent_again(url, client, monkeypatch):
    client.create_model("m")
    submit, seen = Lanes.submit, []

    def busy_at_first(lanes, model, ask):
        seen.append(ask.decision_id)
        if ask.decision_id in ("1", "4") and seen.count(ask.decision_id) == 1:
            raise overloaded()
        return submit(lanes, model, ask)

    monkeypatch.setattr(Lanes, "submit", busy_at_first)
    asked = [ASKED[0] | {"decision_id": k} for k in range(6)]
    with Client(url) as patient:
        assert [d.decision_id for d in patient.select_batch(asked[:3])] == list("012")
    with pytest.raises(UnavailableError) as busy:
        client.select_batch(asked[3:])
    assert seen == list("0121345") and busy.value.results[2].decision_id == "5"


def test_the_async_client_takes_a_data_frame_and_holds_back_a_fallback(url, client):
    client.create_model("m")

    async def both():
        async with AsyncClient(url) as own:
            ids = [d.decision_id for d in await own.select_batch(ASKED[:2])]
            frame = {"model": "m", "decision_id": [*ids, "polyarm-fallback:1"]}
            return await own.reward_batch(pd.DataFrame(frame | {"reward": [1, None, 1]}))

    applied, missing, held = asyncio.run(both())
    assert (applied.status, missing.errors[0].pointer, held.status) == (
        "applied",
        "/reward",
        "late",
    )
    assert client.get_model("m").rewards == 1


def test_gaps_in_a_data_frame_are_fields_left_out(client):
    client.create_model("m", combine="sum")
    client.select("m", ["a"], decision_id=1)
    frame = {"model": "m", "decision_id": 1, "event_id": [7, None, 7], "reward": [None, 2, None]}
    receipts = client.reward_batch(pd.DataFrame(frame | {"metrics": [{"cost": 1}] * 3}))
    assert [receipt.status for receipt in receipts] == ["applied", "applied", "duplicate"]
    assert client.get_decision("m", "1").metrics == {"reward": 2, "cost": 2}
