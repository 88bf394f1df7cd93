"""The source of release 0.1.0, from git."""

import io
import subprocess
import tarfile

from tests.support import ROOT

RELEASE = "3f125ad"


def check_out(folder):
    """The folder to put on Python's path, or None if this copy's history lacks the release."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder / "service"
