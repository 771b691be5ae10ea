"""Chromium, on a laptop's screen."""

import os
import shutil
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest


def eventually(look, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


@contextmanager
def chromium():
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
        browser = next(filter(None, found), driver.chromium.executable_path)
        if not Path(browser).exists():
            pytest.skip("needs Chromium")
        as_root = hasattr(os, "geteuid") and os.geteuid() == 0
        with closing(
            driver.chromium.launch(executable_path=browser, chromium_sandbox=not as_root)
        ) as launched:
            playwright.expect.set_options(timeout=90_000)
            page = launched.new_page(viewport={"width": 1366, "height": 768})
            page.set_default_timeout(90_000)
            yield page, playwright.expect
