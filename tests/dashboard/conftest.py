"""A real browser. Any script error, policy violation or outside request fails the test."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

_NAMES = ("chromium", "chromium-browser", "google-chrome")
# Generous: it is not a speed test.
_PATIENCE_MS = 30_000


# Not for the session: while Playwright runs, its event loop would break other tests' `asyncio.run`.
@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, _NAMES)), None)
    if executable is None:
        reason = f"no browser on PATH: looked for {', '.join(_NAMES)}"
        (pytest.fail if "CI" in os.environ else pytest.skip)(reason)
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=["--disable-gpu"])


@pytest.fixture
def visit(browser):
    """Opens a server's dashboard; keywords are the browser context's. `page.calls` has its URLs."""
    contexts, faults = [], []

    def open_page(server, **options):
        contexts.append(browser.new_context(**options))
        page = contexts[-1].new_page()
        page.calls = []

        def on_request(request):
            page.calls.append(request.url.removeprefix(server.url))
            if not request.url.startswith(f"{server.url}/"):
                faults.append(f"a request to {request.url}")

        def on_console(message):
            is_api_failure = "/v1/" in message.location["url"] and "Failed to load" in message.text
            if message.type == "error" and not is_api_failure:
                faults.append(message.text)

        page.on("request", on_request)
        page.on("console", on_console)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.goto(server.url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
