"""Open a page in the system's headless Chromium, and note what it asks for and complains of."""

import os
import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

import pytest

FLAGS = [
    "--no-sandbox",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
LAPTOP, PHONE = (1366, 768), (390, 844)


@dataclass
class Visit:
    """A Playwright page, with its console errors, uncaught exceptions and requests so far."""

    page: object
    url: str
    errors: list = field(default_factory=list)
    requests: list = field(default_factory=list)

    @property
    def outside_requests(self):
        """Requests for anything but inline data, the file itself or the page's own server."""
        home = urlsplit(self.url)

        def is_own(request):
            asked = urlsplit(request)
            if asked.scheme == "file":
                return asked.path == home.path
            return asked.scheme in ("data", "blob") or (home.netloc and asked.netloc == home.netloc)

        return [request for request in self.requests if not is_own(request)]

    def note_console(self, message):
        if message.type == "error":
            self.errors.append(message.text)


@contextmanager
def chromium():
    """The `chromium` on PATH. Without one the test skips, unless system tests are required."""
    executable = shutil.which("chromium")
    if executable is None:
        required = os.environ.get("TRIGPOINT_SYSTEM_TESTS") == "required"
        (pytest.fail if required else pytest.skip)("there is no chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def visit(browser, where, size=LAPTOP, **options):
    """Open a file or URL. The options are Playwright's for a context, such as `has_touch`."""
    url = where.resolve().as_uri() if isinstance(where, Path) else where
    context = browser.new_context(viewport={"width": size[0], "height": size[1]}, **options)
    try:
        seen = Visit(context.new_page(), url)
        seen.page.on("console", lambda message: seen.note_console(message))
        seen.page.on("pageerror", lambda error: seen.errors.append(str(error)))
        seen.page.on("websocket", lambda socket: seen.requests.append(socket.url))
        context.on("request", lambda request: seen.requests.append(request.url))
        seen.page.goto(url)
        yield seen
    finally:
        context.close()


@contextmanager
def opened(where, size=LAPTOP, **options):
    """One page in a browser of its own.

    Playwright runs an event loop in this thread, so `asyncio.run` cannot be used inside.
    """
    with chromium() as browser, visit(browser, where, size, **options) as seen:
        yield seen
