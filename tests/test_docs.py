"""The examples, and the code in the docs, run against a real server."""

import re

import pytest

from examples import banner, price, router, routes
from polyarm.client import Client
from tests.support import ROOT, play
from tests.support.pages import BLOCK, run_page
from tests.support.servers import threaded_server

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_banner_example(sqlite, seeded, monkeypatch):
    def select(*given, select=Client.select, **named):
        clock.time += 10**4
        return select(*given, **named)

    monkeypatch.setattr(Client, "select", select)
    with play.by_hand() as clock, threaded_server(sqlite) as url:
        assert banner.main(url) == {"phone": "app", "laptop": "sale"}


def test_the_price_example(url):
    assert 15 <= price.main(url) <= 35


def test_the_router_example(url):
    quality, cost = router.main(url)
    assert quality > 0.85 and cost < 1.03 * router.BUDGET


def test_the_routes_example(seeded, url):
    lost = routes.main(url)
    assert lost["sme_ofu"] < lost["oful"] / 2


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_the_code_in_the_docs(page, url, tmp_path):
    run_page(page, url, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], target
