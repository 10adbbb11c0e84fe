"""A page in headless Chromium, if that is installed."""

import shutil
from contextlib import contextmanager

import pytest

#: Without these, Chromium tries to reach its makers.
_QUIET = "background-networking", "component-update", "sync", "quic", "gpu"


@contextmanager
def opened(path, width):
    """Yield the page, and a list of its console's lines, its errors and its requests."""
    program = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None
    )
    if program is None:
        pytest.skip("Chromium is not on the path")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        flags = [f"--disable-{name}" for name in _QUIET]
        browser = driver.chromium.launch(executable_path=program, args=flags)
        page = browser.new_page(viewport={"width": width, "height": 800})
        events = []
        page.on("console", lambda line: events.append(line.text))
        page.on("pageerror", lambda error: events.append(error.message))
        page.on(
            "request",
            lambda asked: asked.url == path.as_uri() or events.append(asked.url),
        )
        page.goto(path.as_uri())
        yield page, events
        browser.close()
