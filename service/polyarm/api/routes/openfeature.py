"""OpenFeature's remote evaluation protocol (OFREP 0.3), on top of select. A flag is a model."""

from typing import Annotated, Any

from fastapi import APIRouter, Request, Response
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from polyarm.api.bodies import decision_id_for, read_json, service_of
from polyarm.api.bulk import json_response
from polyarm.api.routes.parameters import ModelPath
from polyarm.engine.traffic.deciding import Ask
from polyarm.errors import Invalid, Malformed
from polyarm.wire.fields import UnitId, check_features

router = APIRouter(prefix="/ofrep/v1/evaluate", include_in_schema=False)


def _blank_as_none(key: object) -> object:
    """SDKs whose text cannot be null send an empty key for a visitor who has none."""
    return None if isinstance(key, str) and not key.strip() else key


class _Context(BaseModel):
    model_config = ConfigDict(extra="allow")

    unit: Annotated[UnitId | None, BeforeValidator(_blank_as_none)] = Field(
        None, alias="targetingKey"
    )


def _checked(context: _Context) -> _Context:
    check_features(context.model_extra or {})
    return context


class _Evaluation(BaseModel):
    context: Annotated[_Context, AfterValidator(_checked)] | None = None


@router.post("/flags/{model}")
async def evaluate_flag(request: Request, model: ModelPath) -> Response:
    given = (await read_json(request, _Evaluation, optional=True)).context
    unit, context = (given.unit, given.model_extra) if given else (None, None)
    request.scope["state"]["model"] = model
    ask = Ask(decision_id_for(request), [], [], context, is_fresh=True, unit=unit, is_flag=True)
    try:
        answer = await service_of(request).select(model, ask)
    except Invalid as error:
        if error.errors[0][0] != "/arms":
            raise
        cause = f"The model {model!r} has no arms. Give it some with the setting arms."
        raise Malformed("no_arms", cause) from None
    (row,) = answer.rows
    metadata: dict[str, Any] = {"decision_id": row.id, "probability": row.probability or 0.0}
    metadata |= {"holdout": bool(row.holdout), "repeat": answer.repeat}
    flag = {"key": model, "value": answer.value, "variant": row.arm, "reason": "SPLIT"}
    return json_response(flag | {"metadata": metadata})


@router.post("/flags")
async def evaluate_all_flags() -> None:
    raise Malformed(
        "not_supported",
        "Bulk evaluation is not supported, since it would log decisions that nobody saw. Use a "
        "server-side provider, which asks for one flag at a time.",
    )
