"""A report on paper, in Chromium. Set CHROMIUM if that is not on the path."""

import contextlib

import pytest
from playwright.sync_api import sync_playwright
from support import BROWSER, QUIET_BROWSER, SCENARIOS

A4_WITHIN_MARGINS = round((210 - 2 * 12.7) / 25.4 * 96)
"""In CSS pixels. Letter is wider."""


@pytest.mark.slow
@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_no_table_is_wider_than_the_paper(cli, tmp_path):
    size = ["--patients", 100, "--replications", 2, "--draws", 20, "--jobs", 1]
    cli("report", SCENARIOS / "colon_submission.yaml", *size, "--out", tmp_path)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=QUIET_BROWSER)
        with contextlib.closing(browser):
            page = browser.new_page(viewport={"width": A4_WITHIN_MARGINS, "height": 1000})
            page.goto((tmp_path / "report.html").as_uri())
            edges = {}
            for media in ("screen", "print"):
                page.emulate_media(media=media)
                edges[media] = page.locator("table").evaluate_all(
                    "tables => tables.map(table => table.getBoundingClientRect().right)"
                )
    assert max(edges["screen"]) > A4_WITHIN_MARGINS, "some table scrolls on a screen of that width"
    assert min(edges["print"]) > 0 and max(edges["print"]) <= A4_WITHIN_MARGINS + 1
