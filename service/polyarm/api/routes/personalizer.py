"""Azure Personalizer's rank, reward and activate, for one slot or many, as selects and rewards."""

import asyncio
from collections.abc import Iterable
from typing import Annotated, cast

from fastapi import APIRouter, Request, Response
from pydantic import AfterValidator, BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from polyarm.api.bodies import decision_id_for, read_json, service_of
from polyarm.api.bulk import json_response
from polyarm.api.routes.parameters import DecisionPath, ModelPath
from polyarm.engine.clock import ticks
from polyarm.engine.reports import decisions
from polyarm.engine.traffic.deciding import Ask
from polyarm.engine.traffic.rewarding import Report
from polyarm.engine.traffic.slots import Slot
from polyarm.errors import Conflict, Invalid, Malformed, NotFound
from polyarm.metrics import REWARD
from polyarm.offer import Features
from polyarm.wire.fields import (
    MAX_ARMS,
    MAX_FEATURES,
    MAX_SLOTS,
    ArmId,
    DecisionId,
    NamedFeatures,
    Reward,
    check_features,
)
from polyarm.wire.merging import merged

_events = APIRouter()
_Objects = Annotated[
    Annotated[list[NamedFeatures], Field(max_length=MAX_FEATURES)] | None,
    AfterValidator(lambda objects: check_features(merged(objects or ()))),
]
"""Once validated, it is one object."""


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", alias_generator=to_camel)


class _Action(_Body):
    id: ArmId
    features: _Objects = None


class _Event(_Body):
    actions: list[_Action] = Field(min_length=1, max_length=MAX_ARMS)
    context_features: _Objects = None
    event_id: DecisionId | None = None
    defer_activation: bool | None = None

    def ask(self, request: Request, offered: list[_Action]) -> Ask:
        return Ask(
            self.event_id or decision_id_for(request),
            [action.id for action in offered],
            [action.features for action in offered],
            cast(Features | None, self.context_features),
            deferred=bool(self.defer_activation),
        )


class _Rank(_Event):
    excluded_actions: list[str | int] | None = None


class _Slot(_Body):
    id: ArmId
    baseline_action: ArmId
    features: _Objects = None
    excluded_actions: list[str | int] | None = None


class _RankSlots(_Event):
    slots: list[_Slot] = Field(min_length=1, max_length=MAX_SLOTS)


class _Reward(_Body):
    value: Reward


class _SlotReward(_Reward):
    slot_id: ArmId


class _RewardSlots(_Body):
    reward: list[_SlotReward] = Field(min_length=1, max_length=MAX_SLOTS)


@_events.post("/rank")
async def rank(request: Request, model: ModelPath) -> Response:
    body = await read_json(request, _Rank)
    excluded = set(map(str, body.excluded_actions or ()))
    offered = [action for action in body.actions if action.id not in excluded]
    if not offered:
        raise Invalid("leaves no action to choose.", "/excludedActions")
    ask = body.ask(request, offered)._replace(top_k=len(offered))
    answer = await service_of(request).select(model, ask)
    ranking = [*zip((place[0] for place in answer.ranking), answer.chances(), strict=True)]
    ranking += [(action.id, 0.0) for action in body.actions if action.id in excluded]
    result = {
        "ranking": [{"id": arm, "probability": chance} for arm, chance in ranking],
        "eventId": ask.decision_id,
        "rewardActionId": ranking[0][0],
    }
    return json_response(result, 201)


@_events.post("/events/{decision_id:path}/reward")
async def reward(request: Request, model: ModelPath, decision_id: DecisionPath) -> Response:
    body = await read_json(request, _Reward)
    return await _report(request, model, [Report(decision_id, {REWARD: body.value}, ticks())])


@_events.post("/events/{decision_id:path}/activate")
async def activate(request: Request, model: ModelPath, decision_id: DecisionPath) -> Response:
    return await _report(request, model, [Report(decision_id, None, ticks())])


@_events.post("/multislot/rank")
async def rank_slots(request: Request, model: ModelPath) -> Response:
    body = await read_json(request, _RankSlots)
    slots, free = [], {action.id for action in body.actions}
    for place, slot in enumerate(body.slots):
        excluded = set(map(str, slot.excluded_actions or ()))
        if slot.baseline_action not in free - excluded:
            cause = "must be an action that is not excluded, nor another slot's baseline."
            raise Invalid(cause, f"/slots/{place}/baselineAction")
        free.remove(slot.baseline_action)
        features = cast(Features | None, slot.features)
        slots.append(Slot(slot.id, features, excluded, slot.baseline_action))
    ask = body.ask(request, body.actions)._replace(slots=slots)
    answer = await service_of(request).select(model, ask)
    filled = [{"id": row.slot, "rewardActionId": row.arm} for row in answer.rows]
    result = {"slots": filled, "eventId": ask.decision_id}
    return json_response(result, 201)


@_events.post("/multislot/events/{decision_id:path}/reward")
async def reward_slots(request: Request, model: ModelPath, decision_id: DecisionPath) -> Response:
    body, now = await read_json(request, _RewardSlots), ticks()
    names = await _slots_of(request, model, decision_id)
    for place, item in enumerate(body.reward):
        if item.slot_id not in names:
            raise Invalid(f"is not among this event's slots, {names}.", f"/reward/{place}/slotId")
    reports = (
        Report(decision_id, {REWARD: item.value}, now, slot=item.slot_id) for item in body.reward
    )
    return await _report(request, model, reports)


@_events.post("/multislot/events/{decision_id:path}/activate")
async def activate_slots(request: Request, model: ModelPath, decision_id: DecisionPath) -> Response:
    now, names = ticks(), await _slots_of(request, model, decision_id)
    return await _report(request, model, (Report(decision_id, None, now, slot=n) for n in names))


async def _slots_of(request: Request, model: str, decision_id: str) -> list[str]:
    decision = await service_of(request).quick(decisions.read, model, decision_id)
    names: list[str] | None = decision["slots"]
    if not names:
        raise NotFound("decision_not_found", f"The event {decision_id!r} was ranked with no slots.")
    return names


async def _report(request: Request, model: str, reports: Iterable[Report]) -> Response:
    """Rewards follow `combine`. Where the first stands, a later one is no error."""
    sent = [service_of(request).reward(model, report) for report in reports]
    for result in await asyncio.gather(*sent, return_exceptions=True):
        if isinstance(result, BaseException) and not isinstance(result, Conflict):
            raise result
    return Response(status_code=204)


_BASE = "/models/{model}/personalizer"
router = APIRouter(include_in_schema=False)
for _version in ("", "/v1.0", "/v1.1-preview.1", "/v1.1-preview.2", "/v1.1-preview.3"):
    router.include_router(_events, prefix=_BASE + _version)


@router.api_route(_BASE + "/{rest:path}", methods=["GET", "PUT", "POST", "DELETE", "PATCH"])
async def not_supported() -> None:
    raise Malformed(
        "not_supported",
        "The management routes are not supported. polyarm serves rank, reward and activate; "
        "manage the model through /models.",
    )
