"""The alert rules, tried by Prometheus's own tool."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support import ROOT, require


@pytest.fixture
def promtool():
    path = require(shutil.which("promtool"), "promtool")

    def run(*arguments, given=None):
        ran = subprocess.run([path, *arguments], input=given, capture_output=True, text=True)
        assert ran.returncode == 0, ran.stdout + ran.stderr

    return run


def test_the_rules_fire_when_they_should(promtool):
    promtool("test", "rules", Path(__file__).with_name("alert_cases.yml"))


def test_the_server_gives_every_series_that_the_rules_name(promtool, client):
    client.create_model('a "quoted" name', arms=["a"], baseline="b")
    scraped = client.metrics()
    promtool("check", "metrics", given=scraped)
    named = set(re.findall(r"polyarm_\w+", (ROOT / "deploy" / "alerts.yml").read_text()))
    assert len(named) > 2 and named <= set(re.findall(r"(?m)^\w+", scraped))
