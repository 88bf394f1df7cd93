"""Runs the server's processes."""

import errno
import os
import signal
import socket
import sys
import tempfile
from contextlib import ExitStack

import uvicorn

from polyarm.api import logs
from polyarm.api.config import ServerConfig
from polyarm.engine.runtime import prepare
from polyarm.errors import SetupError

_DRAIN_SECONDS = 25


def serve(config: ServerConfig) -> None:
    config.check_exposure()
    _check_address(config.host, config.port)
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


def _check_address(host: str, port: int) -> None:
    """Before the slow start, and in one line. Nothing listens until the server is ready."""
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, os.name == "posix")
        try:
            probe.bind((host, port))
        except OSError as error:
            flag = "--port" if error.errno in (errno.EADDRINUSE, errno.EACCES) else "--host"
            raise SetupError(
                f"Cannot listen on {host}:{port}: {error.strerror}. Choose another with {flag}."
            ) from None
