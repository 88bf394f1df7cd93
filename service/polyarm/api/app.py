"""Puts the application together."""

import gc
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache, partial
from typing import Any

from fastapi import FastAPI
from threadpoolctl import threadpool_limits

from polyarm.api import logs, openapi, problems
from polyarm.api.access import Access
from polyarm.api.config import ServerConfig
from polyarm.api.gate import Gate
from polyarm.api.metrics import Metrics
from polyarm.api.routes import health, log, models, openfeature, pages, personalizer, traffic
from polyarm.api.stopping import set_on_signal
from polyarm.engine.runtime import open_core, running


def create_app(config: ServerConfig) -> Gate:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Any]]:
        core = open_core(
            config.database.get_secret_value(), config.cache_bytes(), Metrics(), config.pool_size
        )
        async with running(core, config.max_queue) as service:
            gc.freeze()  # or each full collection would walk all that Numba and SciPy loaded
            with set_on_signal(core.stopping):
                yield {"service": service}

    app = FastAPI(
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.config = config
    for routes in (traffic, personalizer, openfeature, models, log, health):
        app.include_router(routes.router)
    pages.install(app)
    problems.install(app)
    app.openapi = cache(partial(openapi.document, app))  # type: ignore[method-assign]
    return Gate(app, Access(config), traffic.DIRECT)


def worker() -> Gate:
    """The application of one server process, set up from the environment."""
    config = ServerConfig.load()
    logs.configure(config.log_level)
    # The matrices are small, and one BLAS thread gives the same sums on every replica.
    threadpool_limits(1)
    # A request gives up the GIL many times. Beside an import, each costs it one of these.
    sys.setswitchinterval(0.001)
    # A request makes dozens of short-lived containers, and a batch thousands.
    gc.set_threshold(10_000)
    return create_app(config)
