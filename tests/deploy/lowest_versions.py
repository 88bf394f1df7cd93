"""Installs the lowest versions that pyproject.toml allows, and uses them on both databases.

python -m tests.deploy.lowest_versions
"""

import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from polyarm.client import Client
from tests.support import ROOT, play
from tests.support.postgres import Cluster
from tests.support.servers import ServerProcess, answers


def install(folder):
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    lowest = [re.sub(">=", "==", requirement, count=1) for requirement in wanted]
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin/pip", "install", "--quiet", ROOT, *lowest], check=True)
    print("Installed", ", ".join(lowest))
    return folder / "bin/polyarm"


def round_trip(polyarm, database, folder, *flags):
    def command(*arguments):
        variables = {"POLYARM_URL": server.url}
        subprocess.run(
            [polyarm, *arguments], check=True, cwd=folder, env=variables, stdout=subprocess.DEVNULL
        )

    serve = polyarm, "serve"
    with ServerProcess(database, *flags, command=serve) as server, Client(server.url) as client:
        for policy in play.POLICIES:
            play.create(client, policy, policy, named=True, default_reward=0)
            play.play(client, range(40), policy, named=True)
            command("export", policy, "log.csv.gz")
            command("create", f"{policy}-copy")
            command("import", f"{policy}-copy", "log.csv.gz")
            assert client.rebuild(f"{policy}-copy").rewards == 40
        assert all(
            answers(server.url + path) for path in ("/", "/docs", "/openapi.json", "/metrics")
        )
        command("create", "-h")
        command("evaluate", "auto")
        command("simulate", "--url", server.url, "--rounds", "10", "--trials", "1")
    print("A round trip works on", database.partition(":")[0])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, Cluster() as cluster:
        program = install(Path(scratch, "venv"))
        round_trip(program, f"sqlite:///{scratch}/lowest.db", scratch)
        round_trip(program, cluster.new_database(), scratch, "--workers", "2")
