"""/select and /reward, one at a time and in batches."""

from collections.abc import Iterable
from typing import Any

import orjson
from fastapi import APIRouter, Request, Response

from polyarm.api import problems
from polyarm.api.bodies import json_body, parse_body, read_body, read_json, service_of
from polyarm.engine.clock import ticks
from polyarm.engine.models.offers import describe_ranking
from polyarm.engine.traffic.selecting import Answer, Ask
from polyarm.wire.answers import Batch, Receipt, Selection
from polyarm.wire.fields import new_id
from polyarm.wire.requests import RewardBatch, RewardRequest, SelectBatch, SelectRequest, split_arms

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
    ask = _ask(body)
    return _json(_selection(body.model, ask, await service_of(request).select(body.model, ask)))


@router.post(
    "/reward", response_model=Receipt, openapi_extra=json_body(RewardRequest, banner=_CLICK)
)
async def reward(request: Request) -> Response:
    """Report what a decision earned. Every select after the answer has learned from it."""
    body = await read_json(request, RewardRequest)
    request.scope["state"]["model"] = body.model
    verdict = await service_of(request).reward(body.model, body.decision_id, body.reward)
    return _json(verdict._asdict())


@router.post(
    "/select/batch",
    response_model=Batch[Selection],
    openapi_extra=json_body(SelectBatch, banner={"requests": [_NAMED]}),
)
async def select_batch(request: Request) -> Response:
    """Many selects, for any models. One that is refused fails alone."""
    data, service = await read_body(request), service_of(request)
    async with service.batches.admitted():
        bodies = (await parse_body(request, data, SelectBatch)).requests
        asks = [(body.model, _ask(body)) for body in bodies if isinstance(body, SelectRequest)]
        answers = zip(asks, await service.select_all(asks), strict=True)
    results = (a if isinstance(a, Exception) else _selection(*asked, a) for asked, a in answers)
    return _in_order(request, bodies, results)


@router.post(
    "/reward/batch",
    response_model=Batch[Receipt],
    openapi_extra=json_body(RewardBatch, banner={"requests": [_CLICK]}),
)
async def reward_batch(request: Request) -> Response:
    """Many rewards, for any models. One that is refused fails alone."""
    data, service, came_at = await read_body(request), service_of(request), ticks()
    async with service.batches.admitted():
        bodies = (await parse_body(request, data, RewardBatch)).requests
        valid = [(b.model, b.decision_id, b.reward) for b in bodies if isinstance(b, RewardRequest)]
        verdicts = await service.reward_all(valid, came_at)
    results = (v if isinstance(v, Exception) else v._asdict() for v in verdicts)
    return _in_order(request, bodies, results)


DIRECT = {
    "/select": select,
    "/reward": reward,
    "/select/batch": select_batch,
    "/reward/batch": reward_batch,
}


def _ask(body: SelectRequest) -> Ask:
    given = body.decision_id
    return Ask(
        given or new_id(), *split_arms(body.arms), body.context, body.top_k, False, not given
    )


def _selection(model: str, ask: Ask, answer: Answer) -> dict[str, Any]:
    arm, score = answer.ranking[0][:2]
    return {
        "model": model,
        "decision_id": ask.decision_id,
        "arm": arm,
        "score": score,
        "probability": answer.probability,
        "ranking": describe_ranking(answer.ranking),
    }


def _in_order(request: Request, bodies: Iterable[object], of_the_valid: Iterable[Any]) -> Response:
    found = iter(of_the_valid)
    results = [body if isinstance(body, Exception) else next(found) for body in bodies]
    for place, result in enumerate(results):
        if isinstance(result, Exception):
            results[place] = {"error": problems.describe(request.scope, result)}
    return _json({"results": results})


def _json(answer: dict[str, Any]) -> Response:
    return Response(orjson.dumps(answer), media_type="application/json")
