"""Chromium, which must be on PATH. The tests of a file share one browser."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.report.samples import report_of


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    assert chromium, "these tests need chromium on PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def show(browser, tmp_path):
    """Open a result's report, or a page's text. It may neither fail nor ask for anything."""
    size, path, trouble = {"width": 1200, "height": 1000}, tmp_path / "report.html", []
    tab = browser.new_page(viewport=size, offline=True, has_touch=True)
    tab.on("pageerror", trouble.append)
    tab.on(
        "request",
        lambda x: x.url.startswith((path.as_uri(), "data:", "blob:")) or trouble.append(x),
    )

    def show(result, **options):
        path.write_text(
            result if isinstance(result, str) else report_of(result, **options), "utf-8"
        )
        tab.goto(path.as_uri())
        tab.evaluate(
            """async () => {
              document.getElementById("explorer")?.scrollIntoView();
              await new Promise(requestAnimationFrame);  // by which the scroll has been announced
            }"""
        )
        return tab

    yield show
    tab.close()
    assert not trouble
