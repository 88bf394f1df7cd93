"""Drives wrk, on loopback and for a fixed time."""

import json
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple


class RanOut(Exception):
    """There were too few bodies, so some were sent twice."""


class Load(NamedTuple):
    rate: float
    p50: float
    p99: float
    requests: int

    def __str__(self):
        return f"{self.rate:7,.0f} a second, p50 {self.p50:5.2f} ms, p99 {self.p99:5.2f} ms"


def post(url, bodies, seconds, once=False, connections=32):
    """Send the bodies in rotation. With `once`, running out is an error."""
    with tempfile.NamedTemporaryFile("w") as file:
        file.writelines(json.dumps(body) + "\n" for body in bodies)
        file.flush()
        script = Path(__file__).with_name("post.lua")
        command = [
            "wrk",
            "-t1",
            f"-c{connections}",
            f"-d{seconds}s",
            "--timeout=10s",
            "-s",
            script,
            url,
        ]
        output = subprocess.run([*command, "--", file.name], check=True, capture_output=True).stdout
    result = json.loads(output.splitlines()[-1])
    assert result["errors"] == 0, output.decode()
    if once and result["requests"] + connections >= len(bodies):
        raise RanOut
    rate = result["requests"] / result["microseconds"] * 1e6
    return Load(rate, result["p50"] / 1000, result["p99"] / 1000, result["requests"])
