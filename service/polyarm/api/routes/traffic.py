"""/select and /reward, one at a time and in batches."""

from collections.abc import Iterable
from typing import Any

from fastapi import APIRouter, Request, Response

from polyarm.api import problems
from polyarm.api.bodies import (
    decision_id_for,
    json_body,
    parse_body,
    read_body,
    read_json,
    service_of,
)
from polyarm.api.bulk import json_response
from polyarm.engine.clock import ticks
from polyarm.engine.models.offers import describe_ranking
from polyarm.engine.traffic.deciding import Answer, Ask
from polyarm.engine.traffic.rewarding import Report
from polyarm.engine.traffic.slots import Slot
from polyarm.metrics import REWARD
from polyarm.wire.answers import Batch, Receipt, Selection
from polyarm.wire.arms import split_arms
from polyarm.wire.fields import new_id
from polyarm.wire.requests import RewardBatch, RewardRequest, SelectBatch, SelectRequest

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
    ask = _ask(body, body.decision_id or decision_id_for(request))
    return json_response(_selection(body.model, await service_of(request).select(body.model, ask)))


@router.post(
    "/reward", response_model=Receipt, openapi_extra=json_body(RewardRequest, banner=_CLICK)
)
async def reward(request: Request) -> Response:
    """Report what a decision earned. It is on disk before the answer is sent."""
    body = await read_json(request, RewardRequest)
    request.scope["state"]["model"] = body.model
    verdict = await service_of(request).reward(body.model, _report(body, ticks()))
    return json_response(verdict._asdict())


@router.post(
    "/select/batch",
    response_model=Batch[Selection],
    openapi_extra=json_body(SelectBatch, banner={"requests": [_NAMED]}),
)
async def select_batch(request: Request) -> Response:
    """Many selects, for any models. One that is refused fails alone."""
    data, service = await read_body(request), service_of(request)
    async with service.batches.admitted(len(data)):
        bodies = (await parse_body(request, data, SelectBatch)).requests
        asks = [
            (b.model, _ask(b, b.decision_id or new_id()))
            for b in bodies
            if isinstance(b, SelectRequest)
        ]
        answers = zip(asks, await service.select_all(asks), strict=True)
    results = (a if isinstance(a, Exception) else _selection(m, a) for (m, _), a in answers)
    return _in_order(request, bodies, results)


@router.post(
    "/reward/batch",
    response_model=Batch[Receipt],
    openapi_extra=json_body(RewardBatch, banner={"requests": [_CLICK]}),
)
async def reward_batch(request: Request) -> Response:
    """Many rewards, for any models. One that is refused fails alone."""
    data, service, came_at = await read_body(request), service_of(request), ticks()
    async with service.batches.admitted(len(data)):
        bodies = (await parse_body(request, data, RewardBatch)).requests
        valid = [(b.model, _report(b, came_at)) for b in bodies if isinstance(b, RewardRequest)]
        verdicts = await service.reward_all(valid)
    results = (v if isinstance(v, Exception) else v._asdict() for v in verdicts)
    return _in_order(request, bodies, results)


DIRECT = {
    "/select": select,
    "/reward": reward,
    "/select/batch": select_batch,
    "/reward/batch": reward_batch,
}


def _ask(body: SelectRequest, decision_id: str) -> Ask:
    given, slots = body.decision_id, [Slot(name) for name in body.slots or ()]
    offer = *split_arms(body.arms or []), body.context
    return Ask(decision_id, *offer, body.top_k, False, not given, body.unit, slots)


def _report(body: RewardRequest, came_at: int) -> Report:
    name, metrics = body.decision_id or body.unit or "", body.metrics or {}
    if body.reward is not None:
        metrics[REWARD] = body.reward
    return Report(name, metrics, came_at, body.unit is not None, body.slot, body.event_id)


def _selection(model: str, answer: Answer) -> dict[str, Any]:
    first = answer.rows[0]
    selection = {
        "model": model,
        "decision_id": first.id,
        "arm": first.arm,
        "score": answer.ranking[0][1],
        "probability": first.probability or 0.0,
        "ranking": describe_ranking(answer.ranking),
        "holdout": bool(first.holdout),
        "repeat": answer.repeat,
    }
    if first.slot is not None:
        selection["slots"] = [
            {"slot": r.slot, "arm": r.arm, "decision_id": r.id, "probability": r.probability or 0.0}
            for r in answer.rows
        ]
    return selection


def _in_order(request: Request, bodies: Iterable[object], of_the_valid: Iterable[Any]) -> Response:
    found = iter(of_the_valid)
    results = [body if isinstance(body, Exception) else next(found) for body in bodies]
    for place, result in enumerate(results):
        if isinstance(result, Exception):
            results[place] = {"error": problems.describe(request.scope, result)}
    return json_response({"results": results})
