"""A model's life, and what it has learned."""

import asyncio
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from polyarm.api.access import fingerprint
from polyarm.api.bodies import json_body, read_json, service_of
from polyarm.api.bulk import as_response
from polyarm.api.routes.parameters import ModelPath, Options, Paging, PagingQuery
from polyarm.engine.jobs import rebuilding, reviewing
from polyarm.engine.models import catalog
from polyarm.engine.reports import progress, weights
from polyarm.engine.reports.results import Asked
from polyarm.times import micros_at
from polyarm.wire.answers import Change, Constraints, Model, Page, Progress, Projection, Weight
from polyarm.wire.fields import MetricName, Time
from polyarm.wire.results import Results
from polyarm.wire.settings import ModelSettings, SettingsChange

router = APIRouter(tags=["models"])

_PAPER = {"policy": "sme_ofu", "dimension": 2, "theta_bound": 10, "noise_bound": 1}
_PAUSE = {"shares": {"sale": {"max": 0}}}


class _Rebuild(Options):
    partial: bool = Field(False, description="Relearn even if retention has trimmed the log.")


class _WeightPaging(Paging):
    limit: int = Field(1000, ge=1, le=1000)
    order: Literal["model", "importance"] = "model"


class _Axes(Options):
    x: str | None = Field(None, description="A weight's name.")
    y: str | None = Field(None, description="Another weight's name.")


class _Range(Options):
    since: Time | None = Field(None, description="A date or a time. With no zone it is UTC.")
    until: Time | None = Field(None, description="Decisions from this moment on are left out.")
    by: str | None = Field(None, min_length=1, description="A context feature to split on.")
    metric: MetricName | None = Field(None, description="Answer for this, not for the objective.")


@router.get("/models")
async def list_models(request: Request, paging: PagingQuery) -> Page[Model]:
    """The models, in order of id."""
    return await service_of(request).quick(catalog.page, paging.limit, paging.cursor)


# Any path matches, so that an id with a slash is refused by name and not as an unknown route.
@router.put(
    "/models/{model:path}",
    status_code=201,
    responses={200: {"model": Model, "description": "It exists, with the same settings."}},
    openapi_extra=json_body(ModelSettings, banner={}, paper=_PAPER),
)
async def create_model(request: Request, response: Response, model: ModelPath) -> Model:
    """Create a model. `{}` is the best choice unless you know your noise bound."""
    settings = await read_json(request, ModelSettings, optional=True)
    described, created = await service_of(request).quick(catalog.create, model, settings)
    response.status_code = 201 if created else 200
    return described


@router.get("/models/{model}")
async def get_model(request: Request, model: ModelPath) -> Model:
    """Its settings, counts, mode and warnings."""
    return await service_of(request).quick(catalog.read, model)


@router.patch("/models/{model}", openapi_extra=json_body(SettingsChange, pause=_PAUSE))
async def update_model(
    request: Request, model: ModelPath, options: Annotated[_Rebuild, Query()]
) -> Model:
    """Change the settings that are named, each as a whole."""
    changes = (await read_json(request, SettingsChange)).model_dump(exclude_unset=True)
    return await _change(request, model, changes, options.partial, always=False)


@router.delete("/models/{model}", status_code=204, response_class=Response)
async def delete_model(request: Request, model: ModelPath) -> None:
    """Delete the model and all that it stored."""
    await service_of(request).quick(catalog.delete, model)


@router.post(
    "/models/{model}/rebuild", openapi_extra=json_body(SettingsChange, explore={"epsilon": 0.05})
)
async def rebuild(
    request: Request, model: ModelPath, options: Annotated[_Rebuild, Query()]
) -> Model:
    """Change settings. If they call for it, or none is given, relearn from the log."""
    changes = (await read_json(request, SettingsChange)).model_dump(exclude_unset=True)
    return await _change(request, model, changes, options.partial, always=not changes)


@router.get("/models/{model}/history")
async def list_history(request: Request, model: ModelPath, paging: PagingQuery) -> Page[Change]:
    """The changes to its settings, oldest first."""
    return await service_of(request).quick(catalog.history, model, paging.limit, paging.cursor)


@router.get("/models/{model}/weights")
async def list_weights(
    request: Request, model: ModelPath, paging: Annotated[_WeightPaging, Query()]
) -> Page[Weight]:
    """Each weight's estimate and interval."""
    page = paging.limit, paging.cursor, paging.order == "importance"
    return await service_of(request).quick(weights.weights, model, *page)


@router.get("/models/{model}/constraints", response_model=Constraints)
async def get_constraints(request: Request, model: ModelPath) -> Response:
    """The stored set of an sme_ofu model."""
    return await service_of(request).quick(as_response(weights.constraints), model)


@router.get("/models/{model}/projection")
async def get_projection(
    request: Request, model: ModelPath, axes: Annotated[_Axes, Query()]
) -> Projection:
    """The membership set, projected onto two weights."""
    return await service_of(request).quick(weights.projection, model, axes.x, axes.y)


@router.get("/models/{model}/progress")
async def get_progress(request: Request, model: ModelPath) -> Progress:
    """Mean reward and uncertainty over time, and each arm's recent share."""
    return await service_of(request).reports(progress.progress, model)


@router.get("/models/{model}/results")
async def get_results(
    request: Request, model: ModelPath, asked: Annotated[_Range, Query()]
) -> Results:
    """Which arm is best, for whom, and what the model has gained."""
    since, until = (
        None if time is None else micros_at(time) for time in (asked.since, asked.until)
    )
    what = Asked(since, until, asked.by, asked.metric)
    return await service_of(request).reports(reviewing.read, model, what)


async def _change(
    request: Request, model: str, changes: dict[str, Any], partial: bool, always: bool
) -> Model:
    """It relearns if the changes call for that, or `always`."""
    service = service_of(request)
    by = await asyncio.to_thread(fingerprint, request.scope["state"]["headers"])
    by = by if request.app.state.config.admin_keys else "anonymous"
    if not always and (found := await service.quick(rebuilding.apply_at_once, model, changes, by)):
        return found
    return await service.slow(rebuilding.relearn, model, changes, partial, by)
