"""/select and /reward."""

import orjson
from fastapi import APIRouter, Request, Response

from polyarm.api.bodies import json_body, read_json, service_of
from polyarm.engine.models.offers import describe_ranking
from polyarm.engine.traffic.selecting import Ask
from polyarm.wire.answers import Receipt, Selection
from polyarm.wire.fields import new_id
from polyarm.wire.requests import RewardRequest, SelectRequest, split_arms

router = APIRouter(tags=["traffic"])

_NAMED = {
    "model": "banner",
    "decision_id": "view-81",
    "top_k": 2,
    "context": {"device": "phone", "hour": 14, "member": True},
    "arms": ["plain", {"id": "sale", "features": {"discount": 0.2}}],
}
_NUMERIC = {
    "model": "paper",
    "arms": [{"id": "a", "features": [0.3, -1.2]}, {"id": "b", "features": [0.9, 0.1]}],
}
_CLICK = {"model": "banner", "decision_id": "view-81", "reward": 1}


@router.post(
    "/select",
    response_model=Selection,
    openapi_extra=json_body(SelectRequest, banner=_NAMED, paper=_NUMERIC),
)
async def select(request: Request) -> Response:
    """Choose an arm. The decision is on disk before the answer is sent."""
    body = await read_json(request, SelectRequest)
    request.scope["state"]["model"] = body.model
    ask = Ask(body.decision_id or new_id(), *split_arms(body.arms), body.context, body.top_k)
    answer = await service_of(request).select(body.model, ask)
    arm, score = answer.ranking[0][:2]
    selection = {
        "model": body.model,
        "decision_id": ask.decision_id,
        "arm": arm,
        "score": score,
        "probability": answer.probability,
        "ranking": describe_ranking(answer.ranking),
    }
    return Response(orjson.dumps(selection), media_type="application/json")


@router.post(
    "/reward", response_model=Receipt, openapi_extra=json_body(RewardRequest, banner=_CLICK)
)
async def reward(request: Request) -> Response:
    """Report what a decision earned. Every select after the answer has learned from it."""
    body = await read_json(request, RewardRequest)
    request.scope["state"]["model"] = body.model
    verdict = await service_of(request).reward(body.model, body.decision_id, body.reward)
    return Response(orjson.dumps(verdict._asdict()), media_type="application/json")
