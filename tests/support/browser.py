"""For tests of the dashboard. Set SCREENSHOTS to a folder to keep pictures of it."""

import os

HOSTILE = "<img src=x onerror=alert(1)>"


def assert_clean(page, url):
    assert page.faults == []
    assert [asked for asked in page.asked if not asked.startswith((url + "/", "data:"))] == []


def photograph(page, name, whole=True):
    if folder := os.environ.get("SCREENSHOTS"):
        size = page.viewport_size
        for width in (375, 1200, size["width"]):
            page.set_viewport_size(size | {"width": width})
            page.wait_for_timeout(1000)
            page.screenshot(path=f"{folder}/{name}-{width}.png", full_page=whole)
