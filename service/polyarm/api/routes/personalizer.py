"""Azure Personalizer's rank, reward and activate, on top of select and reward."""

from contextlib import suppress
from typing import Annotated, cast

import orjson
from fastapi import APIRouter, Request, Response
from pydantic import AfterValidator, BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from polyarm.api.bodies import read_json, service_of
from polyarm.api.routes.parameters import DecisionPath, ModelPath
from polyarm.engine.traffic.selecting import Ask
from polyarm.errors import Conflict, Invalid, Malformed
from polyarm.offer import Features
from polyarm.wire.fields import (
    MAX_ARMS,
    MAX_FEATURES,
    ArmId,
    DecisionId,
    NamedFeatures,
    Reward,
    check_features,
    new_id,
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


class _Rank(_Body):
    actions: list[_Action] = Field(min_length=1, max_length=MAX_ARMS)
    context_features: _Objects = None
    excluded_actions: list[str | int] | None = None
    event_id: DecisionId | None = None
    defer_activation: bool | None = None


class _Reward(_Body):
    value: Reward


@_events.post("/rank")
async def rank(request: Request, model: ModelPath) -> Response:
    body = await read_json(request, _Rank)
    excluded = set(map(str, body.excluded_actions or ()))
    offered = [action for action in body.actions if action.id not in excluded]
    if not offered:
        raise Invalid("leaves no action to choose.", "/excludedActions")
    ask = Ask(
        body.event_id or new_id(),
        [action.id for action in offered],
        [action.features for action in offered],
        cast(Features | None, body.context_features),
        top_k=len(offered),
        deferred=bool(body.defer_activation),
    )
    answer = await service_of(request).select(model, ask)
    ranking = [*zip((place[0] for place in answer.ranking), answer.chances(), strict=True)]
    ranking += [(action.id, 0.0) for action in body.actions if action.id in excluded]
    result = {
        "ranking": [{"id": arm, "probability": chance} for arm, chance in ranking],
        "eventId": ask.decision_id,
        "rewardActionId": ranking[0][0],
    }
    return Response(orjson.dumps(result), 201, media_type="application/json")


@_events.post("/events/{decision_id:path}/reward")
async def reward(request: Request, model: ModelPath, decision_id: DecisionPath) -> Response:
    body = await read_json(request, _Reward)
    with suppress(Conflict):  # the earliest reward wins, and a later one is no error
        await service_of(request).reward(model, decision_id, body.value)
    return Response(status_code=204)


@_events.post("/events/{decision_id:path}/activate")
async def activate(request: Request, model: ModelPath, decision_id: DecisionPath) -> Response:
    await service_of(request).reward(model, decision_id, None)
    return Response(status_code=204)


_BASE = "/models/{model}/personalizer"
router = APIRouter(include_in_schema=False)
for _version in ("", "/v1.0", "/v1.1-preview.1", "/v1.1-preview.2", "/v1.1-preview.3"):
    router.include_router(_events, prefix=_BASE + _version)


@router.api_route(_BASE + "/{rest:path}", methods=["GET", "PUT", "POST", "DELETE", "PATCH"])
async def not_supported() -> None:
    raise Malformed(
        "not_supported",
        "Multi-slot and the management routes are not supported. polyarm serves rank, reward and "
        "activate; manage the model through /models.",
    )
