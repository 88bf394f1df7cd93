"""The source of a release, from git."""

import io
import subprocess
import tarfile

from tests.support import ROOT

COMMITS = {"0.1.0": "3f125ad", "0.2.0": "a409f1e"}


def check_out(folder, version):
    """The folder to put on Python's path, or None if this copy's history lacks the release."""
    archive = subprocess.run(["git", "archive", COMMITS[version]], cwd=ROOT, capture_output=True)
    if archive.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder / "service"
