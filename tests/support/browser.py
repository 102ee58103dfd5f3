"""Chromium, for the tests of pages."""

import os
import shutil
from contextlib import contextmanager

from needs import unavailable

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    found = os.environ.get("BPBENCH_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not found:
        unavailable("put chromium on PATH, or name it in BPBENCH_CHROMIUM")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=found, args=OFFLINE) as browser,
    ):
        yield browser
