"""examples/node, installed from its lock file and run against a real server."""

import json
import shutil
import subprocess

from polyarm.client import Client
from tests.support import ROOT, require
from tests.support.servers import environment

EXAMPLE = ROOT / "examples/node"


def test_it_asks_for_a_number_flag_and_its_tracking_is_learned(seeded, keyed_url, tmp_path):
    node, npm = (require(shutil.which(program), program) for program in ("node", "npm"))
    folder = shutil.copytree(EXAMPLE, tmp_path / "node", ignore=lambda *_: ["node_modules"])
    quietly = "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund"
    subprocess.run([npm, "ci", *quietly], cwd=folder, check=True)
    result = subprocess.run(
        [node, "page-size.js", keyed_url],
        cwd=folder,
        env=environment(POLYARM_KEY="admin"),
        capture_output=True,
        text=True,
    )
    assert (result.returncode, result.stderr) == (0, "")
    with Client(keyed_url, "admin") as client:
        model = client.get_model("page-size")
        logged = client.list_decisions("page-size", limit=300).items
    assert (model.decisions, model.rewards) == (300, 300)
    assert int(result.stdout.split()[0]) == sum(decision.reward for decision in logged) > 200


def test_its_lock_file_names_no_registry():
    packages = json.loads((EXAMPLE / "package-lock.json").read_text())["packages"]
    assert [name for name, package in packages.items() if "resolved" in package] == []
