"""Liveness, readiness and metrics."""

from contextlib import suppress

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse

from polyarm.api.bodies import service_of
from polyarm.api.metrics import render
from polyarm.engine.models import catalog
from polyarm.errors import Unavailable
from polyarm.wire.answers import Health

router = APIRouter(tags=["operations"])


@router.get("/healthz")
async def health() -> Health:
    """The process is alive. The database is not asked."""
    return Health(status="ok")


@router.get("/readyz")
async def ready(request: Request) -> Health:
    """The database is reachable and migrated."""
    await service_of(request).check_ready()
    return Health(status="ready")


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> PlainTextResponse:
    """Prometheus metrics. They are served while the database is down, too."""
    totals, warnings = None, []
    with suppress(Unavailable):
        totals = await service_of(request).quick(catalog.totals)
        warnings = await service_of(request).quick(catalog.warnings)
    return PlainTextResponse(render(totals, warnings), media_type="text/plain; version=0.0.4")
