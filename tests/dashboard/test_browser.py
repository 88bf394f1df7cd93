"""Reading the dashboard, in headless Chromium."""

import os
import re
import subprocess

from playwright.sync_api import expect

from polyarm.client import Client
from tests.support import ROOT, play
from tests.support.browser import HOSTILE, assert_clean, photograph
from tests.support.pages import run_page
from tests.support.servers import POLYARM, threaded_server

LONG = "Frühjahrsschlussverkaufsangebot"


def test_the_charts_move_while_a_model_is_simulated(page, url, tmp_path):
    page.goto(url)
    expect(page.get_by_text(f"curl -X PUT {url}/models/banner")).to_be_visible()
    command = [*POLYARM, "simulate", "--url", url, "--scenario", "unit", "--policy", "sme_ofu"]
    with subprocess.Popen([*command, "--trials", "1", "--rounds", "200000"], cwd=tmp_path) as run:
        try:
            page.get_by_role("link", name="unit-1-sme_ofu").click()
            for shape in ("#set .set", "#reward .curve", "#shrinking .curve"):
                before = page.locator(shape).get_attribute("points")
                expect(page.locator(shape)).not_to_have_attribute("points", before)
            page.get_by_label("Up").select_option("x4")
            expect(page.locator("#set > svg")).to_have_accessible_name(
                re.compile("in x0, .* in x4")
            )
            page.locator("#set .earlier").nth(1).wait_for(state="attached", timeout=60_000)
            expect(page.locator("#weights tbody tr")).to_have_count(6)
            photograph(page, "sme_ofu")
        finally:
            run.kill()
    assert_clean(page, url)


def test_users_text_stays_text_on_a_phone_in_the_dark(page, url, client):
    model = f"{HOSTILE}&#?"
    client.create_model(model, epsilon=0.5, seed=1)
    arms, slots = [HOSTILE, "plain", LONG], [HOSTILE, "side"]
    for step in range(200):
        context = {HOSTILE: f"{HOSTILE}{step % 2}", f"{HOSTILE}!": ("text", 1)[step == 7]}
        made = client.select(model, arms, context=context, slots=slots, decision_id=step)
        for slot in made.slots:
            client.reward(model, slot.decision_id, slot.arm == arms[step % 2])
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(url)
    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="dark")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") != light
    expect(page.get_by_text("feature changed type")).to_be_visible()
    photograph(page, "list")
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text(model)
    panels = "verdict", "arms", "shares", "reward", "segments", "features", "weights", "decisions"
    for part in (*panels, "warnings"):
        expect(page.locator(f"#{part}")).to_contain_text(HOSTILE)
    page.get_by_label("Split by").select_option("slot")
    expect(page.locator("#segments")).to_contain_text(f"slot is {HOSTILE}")
    long = page.locator("#arms").get_by_text(LONG)
    assert long.evaluate("node => node.getClientRects().length") == 1
    expect(page.get_by_text("The membership set")).to_be_hidden()
    expect(page.locator("#overview")).to_contain_text("least squares")
    assert page.locator("main img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    photograph(page, "markup")
    assert_clean(page, url)


def test_a_click_model_opens_on_its_answer_and_has_a_date_range(page, url, client):
    client.create_model("banner", default_reward=0)
    page.goto(f"{url}/#model=banner")
    expect(page.locator("#verdict")).to_contain_text("no decisions")
    expect(page.locator("section:visible h2")).to_have_text(
        ["Traffic", "Settings", "History", "The model"]
    )
    client.import_decisions("banner", play.banner_log(days=20))
    expect(page.locator("#verdict")).to_contain_text("app is best")
    expect(page.locator("#verdict")).to_contain_text("Lift over the baseline")
    expect(page.locator("#arms tbody tr").first).to_contain_text("app")
    expect(page.locator("#segments")).to_contain_text("device is laptop · sale is best")
    expect(page.locator("#features tbody tr").first).to_contain_text("device")
    assert page.locator("#weights tbody tr").first.locator(".faint").count() == 0
    photograph(page, "clicks")

    page.get_by_label("Range").select_option("Dates…")
    page.get_by_label("From").fill("2026-01-03")
    page.get_by_label("To", exact=True).fill("2026-01-04")
    expect(page.locator("#verdict .figures")).to_contain_text("Decisions2,000")
    assert_clean(page, url)


def test_the_guides_steps_give_its_picture(page, url, tmp_path):
    """With SCREENSHOTS, `dashboard.png` there is the one for docs/images."""
    run_page(ROOT / "docs" / "guide.md", url, tmp_path, until="polyarm update")
    page.goto(f"{url}/#model=home-banner")
    for claim in ("app is best", "sale where device is laptop", "more than the baseline (plain)"):
        expect(page.locator("#verdict")).to_contain_text(claim)
    expect(page.locator("#arms")).to_contain_text("Points over plain")
    expect(page.locator("#segments")).to_contain_text("device is laptop · sale")
    if folder := os.environ.get("SCREENSHOTS"):
        box = page.locator("section", has=page.locator("#traffic")).bounding_box()
        clip = {"x": 0, "y": 0, "width": 1200, "height": box["y"] + box["height"] + 12}
        page.screenshot(path=f"{folder}/dashboard.png", full_page=True, clip=clip)
    photograph(page, "guide")
    assert_clean(page, url)


def test_a_mismatch_is_shown_with_the_results(page, url, client):
    client.create_model("split")
    file = b"arm,n,reward\ncontrol,20000,600\ntreat,14000,600\n"
    client.import_decisions("split", file, count="n", probability=0.5)
    page.goto(f"{url}/#model=split")
    expect(page.locator("#warnings")).to_contain_text("logged probabilities")


def test_asks_for_the_key(page, sqlite):
    with threaded_server(sqlite, admin_keys="admin") as url, Client(url, "admin") as client:
        play.create(client, "secret-model")
        page.goto(url)
        for key, outcome in [("wrong", "does not know the key"), ("admin", "secret-model")]:
            page.get_by_label("Admin key").fill(key)
            page.keyboard.press("Enter")
            expect(page.get_by_text(outcome)).to_be_visible()
        page.close()


def test_the_api_documentation_needs_no_other_host(page, url):
    page.goto(f"{url}/docs")
    expect(page.get_by_text("/select", exact=True)).to_be_visible()
    assert_clean(page, url)
