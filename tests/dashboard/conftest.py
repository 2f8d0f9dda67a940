"""A real browser. Any script error, policy violation or outside request fails the test."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

_NAMES = ("chromium", "chromium-browser", "google-chrome")
# Generous: it is not a speed test.
_PATIENCE_MS = 30_000


# Not for the session: while Playwright runs, its event loop would break other tests' `asyncio.run`.
@pytest.fixture(scope="package")
def window():
    """One browser window for all of these tests: a new one costs far more than a tab."""
    executable = next(filter(None, map(shutil.which, _NAMES)), None)
    if executable is None:
        reason = f"no browser on PATH: looked for {', '.join(_NAMES)}"
        (pytest.fail if "CI" in os.environ else pytest.skip)(reason)
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=["--disable-gpu"])
        # Not UTC, so that a local time sent as it was typed is caught.
        context = browser.new_context(timezone_id="Asia/Tokyo")
        context.new_page()
        yield context


@pytest.fixture
def visit(window):
    """Opens a server's dashboard in a new tab. `page.calls` has the URLs that it asks for."""
    pages, faults = [], []

    def open_page(server, path=""):
        page = window.new_page()
        pages.append(page)
        page.calls = []

        def on_request(request):
            page.calls.append(request.url.removeprefix(server.url))
            if not request.url.startswith(f"{server.url}/"):
                faults.append(f"a request to {request.url}")

        def on_console(message):
            is_api = "/v1/" in message.location["url"] or "/readyz" in message.location["url"]
            is_api_failure = is_api and "Failed to load" in message.text
            if message.type == "error" and not is_api_failure:
                faults.append(message.text)

        page.on("request", on_request)
        page.on("console", on_console)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.goto(server.url + path)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []
