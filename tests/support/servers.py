"""polyarm on a loopback port: in a thread, which is quick, or as a process, which can be killed."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress

import httpx
import psutil
import uvicorn

from polyarm.api.app import create_app
from polyarm.api.config import ServerConfig
from tests.support.ports import free_port

POLYARM = [sys.executable, "-m", "polyarm"]


def eventually(condition, seconds=60):
    """Wait for something that happens by itself, and return it."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


def environment(**variables):
    return {k: v for k, v in os.environ.items() if not k.startswith("POLYARM_")} | variables


def answers(url):
    with suppress(httpx.TransportError):
        return httpx.get(url, trust_env=False, verify=False).status_code == 200
    return False


@contextmanager
def threaded_server(database, **settings):
    port = free_port()
    app = create_app(ServerConfig(database=database, **settings))
    server = uvicorn.Server(uvicorn.Config(app, port=port, log_config=None, ws="none"))
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        eventually(lambda: server.started or not thread.is_alive(), 240)
        assert server.started
        yield f"http://127.0.0.1:{port}"
    finally:
        server.should_exit = True
        thread.join()


class ServerProcess:
    def __init__(self, database, *flags, command=(*POLYARM, "serve"), **variables):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._command = [*command, "--port", str(self.port), *flags]
        self._environment = environment(POLYARM_DATABASE=database, **variables)
        self._log = tempfile.TemporaryFile("a+")  # noqa: SIM115 - closed on exit
        self.process = None

    def __enter__(self):
        try:
            return self.start().wait()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.kill()
        self._log.close()

    def start(self):
        self.process = subprocess.Popen(self._command, env=self._environment, stderr=self._log)
        return self

    def wait(self):
        eventually(lambda: self.process.poll() is not None or answers(self.url + "/readyz"), 240)
        assert self.process.poll() is None, self.log()
        return self

    def kill(self):
        if self.process and self.process.poll() is None:
            workers = psutil.Process(self.process.pid).children(recursive=True)
            self.process.kill()
            for worker in workers:
                with suppress(psutil.NoSuchProcess):
                    worker.kill()
            self.process.wait()

    def log(self):
        self._log.seek(0)
        return self._log.read()

    def settle(self):
        """Wait until it has no work in the background."""
        process = psutil.Process(self.process.pid)
        eventually(lambda: process.cpu_percent(0.2) < 20, 600)

    def memory(self):
        return psutil.Process(self.process.pid).memory_info().rss
