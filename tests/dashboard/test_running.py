"""Running an experiment from the dashboard, in headless Chromium."""

import random

import httpx
import pytest
from playwright.sync_api import expect

from polyarm.client import Client
from tests.support import play
from tests.support.browser import HOSTILE, assert_clean, photograph

RATES = {"plain": 0.05, "sale": 0.4, HOSTILE: 0.05}


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def confirm(page, verb, saying, picture=None):
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text(saying)
    if picture:
        photograph(page, picture, whole=False)
    press(dialog, verb)
    expect(dialog).to_have_count(0)


def visit(client, luck, count):
    shown = client.select_batch([{"model": "banner"}] * count)
    clicked = [d.decision_id for d in shown if luck.random() < RATES[d.arm]]
    client.reward_batch({"model": "banner", "decision_id": d, "reward": 1} for d in clicked)
    return {d.arm for d in shown if not d.holdout}


def sign_in(page, url, key):
    page.goto(url)
    page.get_by_label("Admin key").fill(key)
    page.keyboard.press("Enter")


def test_from_an_empty_server_to_a_shipped_winner(page, keyed_url):
    sign_in(page, keyed_url, "admin")
    expect(page.get_by_text("There are no models yet")).to_be_visible()
    page.faults.clear()  # the 401 before the key
    photograph(page, "empty")
    press(page, "New model")
    page.get_by_label("Name").fill("banner")
    page.get_by_label("Arms").fill("plain\nsale")
    page.get_by_label("Goal").select_option("Find a winner")
    confirm(page, "Create", "prove the best arm soonest", "create")

    press(page, "Add an arm")
    page.get_by_label("Name").fill(HOSTILE)
    confirm(page, "Add", f"“{HOSTILE}” will be offered")
    with Client(keyed_url, "admin") as client:
        luck = random.Random(0)
        press(page, f"Pause {HOSTILE}")
        press(page.get_by_role("dialog"), "Cancel")
        press(page, f"Pause {HOSTILE}")
        page.keyboard.press("Escape")
        expect(page.get_by_role("dialog")).to_have_count(0)
        assert client.get_model("banner").settings["shares"] is None
        press(page, f"Pause {HOSTILE}")
        confirm(page, "Pause", "will no longer be chosen")
        assert visit(client, luck, 60) == {"plain", "sale"}
        press(page.locator("#notice"), "Undo")
        confirm(page, "Undo", "can be chosen again")
        for _ in range(100):
            visit(client, luck, 200)
            if client.get_results("banner").winner:
                break
        expect(page.locator("#history")).to_contain_text("by polyarm itself")
        expect(page.locator("#verdict")).to_contain_text("sale is best")
        photograph(page, "winner")

        press(page, "Ship the winner")
        page.get_by_label("Holdout", exact=True).fill("5")
        confirm(page, "Ship", "will get every decision outside the holdout", "ship")
        assert visit(client, luck, 200) == {"sale"}
        assert client.get_model("banner").settings["holdout"] == 0.05
    for claim in ("sale is shipped", "sale is best", "Lift over the baseline (plain)"):
        expect(page.locator("#verdict")).to_contain_text(claim)
    expect(page.locator("#shares .change").first).to_be_attached()
    page.locator("#decisions .toggle").first.click()
    expect(page.get_by_role("region", name="Chances").locator("tbody tr")).to_have_count(3)
    photograph(page, "shipped")
    page.set_viewport_size({"width": 375, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 375")
    assert page.locator("main img").count() == 0
    assert_clean(page, keyed_url)


def test_a_period_is_left_out_and_counted_again(page, url, client):
    client.create_model("banner", default_reward=0)
    client.import_decisions("banner", play.banner_log(days=6))
    page.goto(f"{url}/#model=banner")
    expect(page.locator("#verdict .figures")).to_contain_text("Decisions6,000")
    press(page, "Leave out a period")
    page.get_by_label("Start").fill("2026-01-03T00:00")
    page.get_by_label("End").fill("2026-01-05T00:00")
    confirm(page, "Leave it out", "neither learned nor counted", "ignore")
    expect(page.locator("#verdict .figures")).to_contain_text("Decisions4,000")
    expect(page.locator("#reward .gap")).to_be_attached()
    photograph(page, "ignored")
    press(page, "Undo change 1")
    confirm(page, "Undo", "will count again")
    expect(page.locator("#verdict .figures")).to_contain_text("Decisions6,000")
    assert_clean(page, url)


def test_a_refusal_is_shown_and_a_change_by_another_is_kept(page, url, client):
    client.create_model("m", arms=["a", "b", "c"])
    page.goto(f"{url}/#model=m")
    press(page, "Pause a")
    client.update_model("m", shares={"b": {"max": 0}})
    confirm(page, "Pause", "will no longer be chosen")
    press(page, "Pause c")
    press(dialog := page.get_by_role("dialog"), "Pause")
    expect(dialog.get_by_role("alert")).to_contain_text("one must be chosen")
    assert client.get_model("m").settings["shares"] == {"a": {"max": 0}, "b": {"max": 0}}


def test_the_page_is_about_any_metric_and_shows_its_limit(page, url, client):
    aim = {"objective": {"quality": 1}, "limits": {"cost": {"max": 2}, "speed": {"min": 1}}}
    client.create_model("router", epsilon=1, seed=1, **aim)
    asked = ({"model": "router", "arms": ["small", "large"], "unit": k} for k in range(400))
    large = [decision.arm == "large" for decision in client.select_batch(asked)]
    client.reward_batch(
        {"model": "router", "unit": k, "metrics": {"quality": k % 3 / 2, "cost": 1 + 4 * is_large}}
        for k, is_large in enumerate(large)
    )
    page.goto(f"{url}/#model=router")
    expect(page.locator("#metrics tbody tr").first).to_contain_text("at most 2not kept")
    expect(page.locator("#warnings")).to_contain_text("'speed', but no report has had it")
    above, below = (page.locator(part).bounding_box()["y"] for part in ("#warnings", "#verdict"))
    assert above < below
    photograph(page, "metrics")
    page.get_by_label("Results for").select_option("cost")
    page.reload()
    expect(page.locator("#verdict .figures")).to_contain_text("Highest costlarge")
    assert_clean(page, url)


def test_a_client_key_gets_no_further_than_signing_in(page, keyed_url):
    sign_in(page, keyed_url, "client")
    expect(page.get_by_text("A client key may only select and reward")).to_be_visible()
    assert page.get_by_role("button", name="New model").count() == 0


@pytest.mark.parametrize(
    ("server", "headers"),
    [("keyed_url", {"X-API-Key": "client"}), ("url", {"Origin": "https://example.com"})],
)
def test_neither_a_client_key_nor_another_site_changes_a_model(request, server, headers):
    url = request.getfixturevalue(server)
    with Client(url, "admin") as client, httpx.Client(base_url=url, headers=headers) as other:
        before = client.create_model("m", arms=["a", "b"])
        for method, path in [("PATCH", "m"), ("PUT", "new"), ("DELETE", "m"), ("OPTIONS", "m")]:
            answer = other.request(method, f"/models/{path}", json={"holdout": 1})
            assert answer.status_code == 403 and "access-control-allow-origin" not in answer.headers
        assert client.list_models().items == [before]
        assert "frame-ancestors 'none'" in other.get("/").headers["content-security-policy"]
