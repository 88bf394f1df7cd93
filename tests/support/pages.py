"""Runs the code in a page of the docs."""

import os
import re
import subprocess
import sys
from pathlib import Path

# Blocks marked `sh` set up a machine or start a server, and are not run.
BLOCK = re.compile(r"^```(python|bash)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def run_page(page, url, folder, until=None):
    """It stops before the block that begins with `until`."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    variables = os.environ | {"PATH": path, "POLYARM_URL": url}
    for language, code in BLOCK.findall(page.read_text()):
        if until and code.startswith(until):
            return
        code = code.replace("http://127.0.0.1:8000", url).replace("curl ", "curl --fail-with-body ")
        command = [sys.executable, "-c"] if language == "python" else ["bash", "-euc"]
        result = subprocess.run(
            [*command, code], cwd=folder, env=variables, capture_output=True, text=True
        )
        assert result.returncode == 0, code + result.stdout + result.stderr
