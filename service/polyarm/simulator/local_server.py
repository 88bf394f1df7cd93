"""A server of the simulator's own, on a temporary database."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from polyarm.client import Client, PolyarmError, TransportError

_START_SECONDS = 180


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextmanager
def local_server() -> Iterator[str]:
    """Its URL. The user's POLYARM_* variables are left out, so their database is never touched."""
    port = _free_port()
    environment = {k: v for k, v in os.environ.items() if not k.upper().startswith("POLYARM_")}
    with tempfile.TemporaryDirectory(prefix="polyarm-") as folder:
        command = [sys.executable, "-m", "polyarm", "serve", "--port", str(port)]
        command += ["--database", f"sqlite:///{Path(folder, 'simulation.db')}"]
        process = subprocess.Popen([*command, "--log-level", "warning"], env=environment)
        try:
            url = f"http://127.0.0.1:{port}"
            with Client(url, retries=0, trust_env=False) as client:
                _wait_for(client, process)
            yield url
        finally:
            process.terminate()
            process.wait()


def _wait_for(client: Client, process: subprocess.Popen[bytes]) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(TransportError):
            client.ready()
            return
        time.sleep(0.1)
    raise PolyarmError("The temporary server did not start. Its messages are above.")
