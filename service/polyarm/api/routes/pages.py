"""The dashboard and the API's documentation: static files that ask no other host for anything."""

from importlib.resources import files
from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

_DASHBOARD = Path(__file__).parents[2] / "dashboard"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; "
    "style-src 'self' 'unsafe-inline'; frame-ancestors 'none'; base-uri 'none'",
    "Cache-Control": "no-cache",
}


class _Revalidated(StaticFiles):
    """After an upgrade, a browser must not run some scripts from its cache beside new ones."""

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers["Cache-Control"] = "no-cache"
        return response


def install(app: FastAPI) -> None:
    @app.get("/", include_in_schema=False)
    async def dashboard() -> FileResponse:
        return FileResponse(_DASHBOARD / "index.html", headers=_HEADERS)

    @app.get("/docs", include_in_schema=False)
    async def documentation() -> FileResponse:
        return FileResponse(_DASHBOARD / "docs.html", headers=_HEADERS)

    swagger = str(files("fastapi_swagger") / "resources")
    app.mount("/static/swagger", StaticFiles(directory=swagger))
    app.mount("/static", _Revalidated(directory=_DASHBOARD / "static"))
