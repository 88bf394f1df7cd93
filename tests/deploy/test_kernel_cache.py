"""Code that was compiled beside the package is used by those who cannot write there."""

import subprocess
import sys

from tests.support.servers import environment

KERNEL = """
from polyarm.numeric import compiled

@compiled
def twice(x):
    return 2 * x
"""

# Root can write anywhere, so these folders refuse as a read-only file system would.
USE = """
import errno, os, sys
from polyarm.numeric import was_cached

def refuse(event, arguments):
    if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        if str(arguments[0]).startswith(tuple(sys.argv[1:])):
            raise OSError(errno.EROFS, "Read-only file system")

sys.addaudithook(refuse)
from kernel import twice
print(twice(21), "loaded" if was_cached(twice) else "compiled")
"""


def test_portable_code_is_loaded_read_only_and_native_code_is_kept_apart(tmp_path):
    package, home = tmp_path / "package", tmp_path / "home"
    package.mkdir()
    (package / "kernel.py").write_text(KERNEL)

    def start(processor, *read_only):
        variables = environment(NUMBA_CPU_NAME=processor, NUMBA_CACHE_DIR="", HOME=str(home))
        variables["XDG_CACHE_HOME"] = str(home)
        command = [sys.executable, "-B", "-c", USE, *read_only]
        return subprocess.check_output(command, cwd=package, env=variables, text=True).strip()

    assert start("generic") == "42 compiled"
    assert start("generic", tmp_path) == "42 loaded"
    assert start("", tmp_path) == "42 compiled"
    assert start("", package) == "42 compiled"
    assert start("", package) == "42 loaded"
    (package / "kernel.py").write_text(KERNEL.replace("2 * x", "x + x + 1"))
    assert start("generic", tmp_path) == "43 compiled"
