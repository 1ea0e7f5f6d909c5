"""Opens a report in headless Chromium, with no network."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

LAPTOP, PHONE = {"width": 1366, "height": 768}, {"width": 375, "height": 740}
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@contextmanager
def chromium():
    """The one on the PATH, or else Playwright's own. In CI, having none is a failure."""
    names = ("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        path = next(filter(None, map(shutil.which, names)), playwright.chromium.executable_path)
        if not Path(path).exists() and "CI" not in os.environ:
            pytest.skip("there is no Chromium")
        browser = playwright.chromium.launch(executable_path=path, args=_QUIET)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def opened(browser, path, screen=LAPTOP):
    """The page. It must raise no error, show no dialog and ask for nothing but its own file."""
    # West of Greenwich, a date that is taken for local time falls on the day before.
    context = browser.new_context(viewport=screen, offline=True, timezone_id="America/Los_Angeles")
    page, faults, address = context.new_page(), [], Path(path).absolute().as_uri()
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: request.url != address and faults.append(request.url))
    try:
        page.goto(address)
        yield page
    finally:
        context.close()
    assert faults == []


def trace(page, chart, name):
    """The points that a chart shows under a name, as x: y."""
    page.wait_for_selector(f"#{chart} .scatterlayer")
    found = page.evaluate("id => document.getElementById(id).data", chart)
    (own,) = (each for each in found if each["name"] == name)
    return dict(zip(own["x"], own["y"], strict=True))
