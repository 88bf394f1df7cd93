"""The examples, and the code in the docs, run against a real server."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from examples import banner, price, router, routes
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Blocks marked `sh` set up a machine or start a server, and are not run.
BLOCK = re.compile(r"^```(python|bash)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def test_the_banner_example(url):
    assert banner.main(url) == {"phone": "app", "laptop": "sale"}


def test_the_price_example(url):
    assert 15 <= price.main(url) <= 35


def test_the_router_example(url):
    assert router.main(url) > 0.85


def test_the_routes_example(url):
    lost = routes.main(url)
    assert lost["sme_ofu"] < lost["oful"] / 2


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_the_code_in_the_docs(page, url, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    variables = os.environ | {"PATH": path, "POLYARM_URL": url}
    for language, code in BLOCK.findall(page.read_text()):
        code = code.replace("http://127.0.0.1:8000", url).replace("curl ", "curl --fail-with-body ")
        command = [sys.executable, "-c"] if language == "python" else ["bash", "-euc"]
        result = subprocess.run(
            [*command, code], cwd=tmp_path, env=variables, capture_output=True, text=True
        )
        assert result.returncode == 0, code + result.stdout + result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
