"""Both stock SDKs, unchanged, against a real server."""

import pytest
from azure.ai.personalizer import PersonalizerAdministrationClient, PersonalizerClient
from azure.cognitiveservices import personalizer as older
from azure.core.credentials import AzureKeyCredential
from azure.core.exceptions import HttpResponseError
from msrest.authentication import CognitiveServicesCredentials
from msrest.exceptions import HttpOperationError

from polyarm.client import Client
from tests.support.servers import eventually

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")  # the SDKs' own

ACTIONS = [
    {"id": name, "features": [{"drink": {"kind": name}}]} for name in ("tea", "juice", "milk")
]


class Newer:
    def __init__(self, endpoint, key):
        self.sdk = PersonalizerClient(endpoint, AzureKeyCredential(key))
        self.activate, self.close = self.sdk.activate, self.sdk.close

    def rank(self, **request):
        return self.sdk.rank({"actions": ACTIONS} | request)

    def reward(self, event, value):
        self.sdk.reward(event, {"value": value})

    def error_code(self, call):
        with pytest.raises(HttpResponseError) as caught:
            call()
        return caught.value.error.code


class Older:
    def __init__(self, endpoint, key):
        self.sdk = older.PersonalizerClient(endpoint, CognitiveServicesCredentials(key))
        self.activate, self.reward, self.close = (
            self.sdk.events.activate,
            self.sdk.events.reward,
            self.sdk.close,
        )

    def rank(self, **request):
        body = older.models.RankRequest.deserialize({"actions": ACTIONS} | request)
        return self.sdk.rank(body).serialize(keep_readonly=True)

    def error_code(self, call):
        with pytest.raises(HttpOperationError) as caught:
            call()
        return caught.value.response.json()["error"]["code"]


@pytest.fixture
def admin(keyed_url):
    with Client(keyed_url, "admin") as client:
        client.create_model("m", seed=0)
        yield client


@pytest.fixture(params=[Newer, Older])
def sdk(request, keyed_url, admin):
    wrapped = request.param(f"{keyed_url}/models/m", "client")
    yield wrapped
    wrapped.close()


def test_learns_the_best_action_for_each_context(sdk):
    right = []
    for step in range(160):
        weather, best = [("cold", "tea"), ("hot", "juice")][step % 2]
        answer = sdk.rank(
            contextFeatures=[{"weather": weather}, {"day": step % 7}], eventId=f"e/{step}"
        )
        right.append(answer["rewardActionId"] == best)
        sdk.reward(answer["eventId"], float(right[-1]))
    assert sum(right[100:]) >= 57


def test_excluded_actions_come_last_with_no_chance(sdk):
    answer = sdk.rank(excludedActions=["tea"])
    assert [item["probability"] for item in answer["ranking"]] == [0.5, 0.5, 0]
    assert answer["ranking"][0]["id"] == answer["rewardActionId"]
    assert answer["ranking"][2]["id"] == "tea"


def test_the_earliest_reward_wins(sdk, admin):
    event = sdk.rank()["eventId"]
    sdk.reward(event, 0.25)
    sdk.reward(event, 1)
    assert admin.get_decision("m", event).reward == 0.25


def test_a_deferred_event_learns_only_once_activated(sdk, admin):
    for event in ("early", "usual", "silent", "unseen"):
        sdk.rank(eventId=event, deferActivation=True)
    for event in ("early", "unseen"):
        sdk.reward(event, 1)
    assert admin.get_model("m").rewards == 0
    for event in ("early", "early", "usual", "silent"):
        sdk.activate(event)
    sdk.reward("usual", 1)
    admin.rebuild("m", default_reward=0, reward_window_seconds=0.001)
    eventually(lambda: admin.get_model("m").rewards == 3)
    statuses = [decision.status for decision in admin.list_decisions("m").items]
    assert statuses == ["rewarded", "rewarded", "defaulted", "deferred"]


def test_errors_are_personalizers_own(sdk):
    everything = [action["id"] for action in ACTIONS]
    assert sdk.error_code(lambda: sdk.rank(excludedActions=everything)) == "InvalidRankRequest"
    assert sdk.error_code(lambda: sdk.reward("nowhere", 1)) == "ResourceNotFound"


@pytest.fixture
def multi(keyed_url, admin):
    with PersonalizerClient(f"{keyed_url}/models/m", AzureKeyCredential("client")) as sdk:
        yield sdk


SLOTS = [
    {"id": "main", "baselineAction": "juice", "features": [{"size": "large"}]},
    {"id": "side", "baselineAction": "tea"},
]


def filled(sdk, slots=SLOTS, **request):
    answer = sdk.rank_multi_slot({"actions": ACTIONS, "slots": slots} | request)
    return answer["eventId"], {slot["id"]: slot["rewardActionId"] for slot in answer["slots"]}


def test_learns_the_best_action_for_each_slot_and_can_first_only_watch(multi, admin):
    best, right = {"main": "milk", "side": "juice"}, []
    for step in range(120):
        event, shown = filled(multi, eventId=f"e/{step}")
        right.append(shown == best)
        paid = [{"slotId": slot, "value": float(arm == best[slot])} for slot, arm in shown.items()]
        multi.reward_multi_slot(event, {"reward": paid})
    assert sum(right[80:]) >= 38 and admin.get_model("m").rewards == 240
    admin.rebuild("m", holdout=1)
    assert filled(multi)[1] == {"main": "juice", "side": "tea"}


def test_slots_with_exclusions_a_deferred_page_and_bad_requests(multi, admin):
    picky = [SLOTS[0], SLOTS[1] | {"excludedActions": ["juice", "milk"]}]
    assert {filled(multi, picky)[1]["side"] for _ in range(20)} == {"tea"}
    event, _ = filled(multi, deferActivation=True)
    paid = [{"slotId": "side", "value": 1}, {"slotId": "main", "value": 0}]
    with pytest.raises(HttpResponseError, match="not among this event's slots"):
        multi.reward_multi_slot(
            event, {"reward": [paid[1] | {"value": 1}, {"slotId": "x", "value": 1}]}
        )
    multi.reward_multi_slot(event, {"reward": paid})
    assert admin.get_model("m").rewards == 0
    multi.activate_multi_slot(event)
    assert (admin.get_model("m").rewards, admin.get_decision("m", event).reward) == (2, 0)
    with pytest.raises(HttpResponseError, match="another slot's baseline"):
        filled(multi, [SLOTS[0], SLOTS[0] | {"id": "other"}])


def test_the_rest_says_that_it_is_not_supported(keyed_url, admin):
    arguments = f"{keyed_url}/models/m", AzureKeyCredential("client")
    with (
        PersonalizerAdministrationClient(*arguments) as manager,
        pytest.raises(HttpResponseError, match="not supported"),
    ):
        manager.get_policy()
