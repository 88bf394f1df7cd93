"""Runs the server's processes."""

import os
import signal
import sys
import tempfile
from contextlib import ExitStack

import uvicorn

from polyarm.api import logs
from polyarm.api.config import ServerConfig
from polyarm.engine.runtime import prepare

_DRAIN_SECONDS = 25


def serve(config: ServerConfig) -> None:
    config.check_exposure()
    logs.configure(config.log_level)
    prepare(config.database.get_secret_value(), config.workers)
    os.environ.update(config.environment())
    # uvicorn raises SIGTERM again once it has drained, and that should be a clean exit.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with ExitStack() as stack:
        if config.workers > 1:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="polyarm-metrics-"))
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        uvicorn.run(
            "polyarm.api.app:worker",
            factory=True,
            host=config.host,
            port=config.port,
            workers=config.workers,
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            ws="none",
            timeout_keep_alive=75,
            timeout_graceful_shutdown=_DRAIN_SECONDS,
            timeout_worker_healthcheck=60,
        )
