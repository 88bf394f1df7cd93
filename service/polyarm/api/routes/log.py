"""The log: read, import, export and evaluate."""

import tempfile
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from polyarm.api.bodies import file_chunks, json_body, read_json, service_of
from polyarm.api.bulk import as_response
from polyarm.api.routes.parameters import DecisionPath, ModelPath, Options, Paging
from polyarm.engine.jobs import importing
from polyarm.engine.reports import decisions, evaluating
from polyarm.errors import Unavailable
from polyarm.logfiles.naming import spelling_notes
from polyarm.logfiles.writing import as_csv, as_json_lines, as_parquet
from polyarm.wire.answers import Decision, Evaluation, ImportResult, Page
from polyarm.wire.requests import EvaluateRequest, ImportOptions

router = APIRouter(tags=["log"])

_PARQUET = "application/vnd.apache.parquet"
_WRITTEN = {
    "jsonl": (as_json_lines, "application/x-ndjson"),
    "csv": (as_csv, "text/csv"),
    "parquet": (as_parquet, _PARQUET),
}
_RECENT = 50
"""The decisions that show how the model's context is spelled."""

_FILES = {
    "text/csv": {"schema": {"type": "string"}, "example": "arm,reward,device\nsale,1,phone\n"},
    "application/x-ndjson": {},
    _PARQUET: {},
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet": {},
    "application/zip": {},
}


class _LogPaging(Paging):
    order: Literal["oldest", "newest"] = "oldest"


class _Export(Options):
    format: Literal["jsonl", "csv", "parquet"] = "jsonl"


@router.get("/models/{model}/decisions", response_model=Page[Decision])
async def list_decisions(
    request: Request, model: ModelPath, paging: Annotated[_LogPaging, Query()]
) -> Response:
    """The log, oldest first unless `order` says otherwise."""
    newest = paging.order == "newest"
    return await service_of(request).quick(
        as_response(decisions.page), model, paging.limit, paging.cursor, newest
    )


@router.get("/models/{model}/decisions/{decision_id:path}", response_model=Decision)
async def get_decision(request: Request, model: ModelPath, decision_id: DecisionPath) -> Response:
    """One decision, with its reward if it has one."""
    return await service_of(request).quick(as_response(decisions.read), model, decision_id)


@router.post(
    "/models/{model}/import", openapi_extra={"requestBody": {"required": True, "content": _FILES}}
)
async def import_decisions(
    request: Request, model: ModelPath, options: Annotated[ImportOptions, Query()]
) -> ImportResult:
    """Learn from a file of past decisions, whole or not at all."""
    service, limit = service_of(request), request.app.state.config.max_import_mb << 20
    chunks = file_chunks(request, limit)
    recent = await service.quick(decisions.page, model, _RECENT, None, True)
    sent = {name for decision in recent.pop("items") for name in decision["context"]}
    try:
        with tempfile.TemporaryFile() as file:
            async for chunk in chunks:
                service.core.require_running()
                file.write(chunk)
            result = await service.slow(importing.import_file, model, file, options, limit)
    except OSError as error:
        cause = f"The server could not hold the file in its temporary folder: {error.strerror}."
        raise Unavailable("no_temporary_space", cause) from error
    result.notes.extend(spelling_notes(result.columns, options, sent))
    return result


@router.get(
    "/models/{model}/export",
    response_class=StreamingResponse,
    responses={200: {"content": {media: {} for _, media in _WRITTEN.values()}}},
)
async def export_decisions(
    request: Request, model: ModelPath, options: Annotated[_Export, Query()]
) -> StreamingResponse:
    """The whole log, streamed, in the form that import reads."""
    service = service_of(request)
    pages = decisions.export(service.core, await service.quick(decisions.head_of, model))
    write, media = _WRITTEN[options.format]
    return StreamingResponse(
        service.quick.stream(write(pages)),
        media_type=media,
        headers={"Content-Disposition": f"attachment; filename=decisions.{options.format}"},
    )


@router.post(
    "/models/{model}/evaluate",
    openapi_extra=json_body(EvaluateRequest, explore_more={"candidates": [{"epsilon": 0.2}]}),
)
async def evaluate(request: Request, model: ModelPath) -> Evaluation:
    """Estimate what uniform choice, each fixed arm and other settings would have earned."""
    body = await read_json(request, EvaluateRequest, optional=True)
    candidates = [change.model_dump(exclude_unset=True) for change in body.candidates]
    return await service_of(request).slow(
        evaluating.evaluate, model, body.arms, candidates, body.metric
    )
