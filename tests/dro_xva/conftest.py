import itertools
import shutil

import pytest
from absent import do_without

from dro_xva.cli import progress


@pytest.fixture
def slow(monkeypatch):
    """Commands show every step: each look at the clock finds it a minute later."""
    monkeypatch.setattr("dro_xva.cli.showing_progress", progress.showing_progress)
    monkeypatch.setattr(progress, "_LOOK_SECONDS", 60)
    monkeypatch.setattr("formulations.progress.clock", itertools.count(0, 60).__next__)


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if not found:
        do_without("there is no Chromium on the PATH to open the report in")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=found)
