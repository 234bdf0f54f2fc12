"""Debian's Chromium, driven by Playwright."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.service.harness import TIMEOUT_S
from tests.support import program

SCREENS = {"bridge": {"width": 1600, "height": 1000}, "phone": {"width": 375, "height": 740}}


@contextmanager
def chromium():
    """A blank page."""
    path = program("chromium")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path) as browser:
        page = browser.new_page(viewport=SCREENS["bridge"])
        page.set_default_timeout(1000 * TIMEOUT_S)
        yield page
