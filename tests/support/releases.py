"""The source of a release, from git."""

import io
import subprocess
import tarfile

from tests.support import ROOT

_COMMITS = {"0.1.0": "3f125ad", "0.2.0": "a409f1e"}


def check_out(folder, version):
    """The folder to put on Python's path, or None if this copy's history lacks the release.

    One that is not listed yet is the commit that added its recording.
    """
    added = [
        "git",
        "log",
        "--diff-filter=A",
        "--format=%H",
        "--",
        f"tests/promises/released/{version}",
    ]
    commit = (
        _COMMITS.get(version) or subprocess.run(added, cwd=ROOT, capture_output=True).stdout[:40]
    )
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder / "service"
