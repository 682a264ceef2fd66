"""A report on paper, in Chromium. Set CHROMIUM if that is not on the path."""

import contextlib
import io
import re
import unicodedata

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from pypdf import PdfReader
from support import BROWSER, QUIET_BROWSER, SCENARIOS

from microsim.report.page import Grid, Page, write_page

pytestmark = [pytest.mark.slow, pytest.mark.skipif(BROWSER is None, reason="needs Chromium")]
HEADINGS = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent).join(''))"


def squeezed(text):
    return re.sub(r"\s", "", unicodedata.normalize("NFKC", text))


def lost_on_paper(report, style=""):
    """For A4 and for Letter, the rows of column headings that the PDF does not hold whole."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=QUIET_BROWSER)
        with contextlib.closing(browser):
            page = browser.new_page()
            page.set_content(report.read_text("utf-8").replace("</style>", f"{style}</style>"))
            rows = list(map(squeezed, page.locator("thead tr").evaluate_all(HEADINGS)))
            pdfs = [PdfReader(io.BytesIO(page.pdf(format=paper))) for paper in ("A4", "Letter")]
    assert rows
    texts = [squeezed("".join(sheet.extract_text() for sheet in pdf.pages)) for pdf in pdfs]
    return [{row for row in rows if text.count(row) < rows.count(row)} for text in texts]


def test_every_column_heading_survives_printing(cli, tmp_path):
    size = ["--patients", 50, "--replications", 2, "--draws", 10, "--jobs", 1]
    cli("report", SCENARIOS / "colon_submission.yaml", *size, "--out", tmp_path)
    report = tmp_path / "report.html"
    assert lost_on_paper(report) == [set(), set()]
    assert re.search("<th>Strategy</th>.*Total cost.*ICER</th>", report.read_text("utf-8"))
    # The same check sees tables that scroll on paper.
    assert all(lost_on_paper(report, ".scroll { overflow: auto } * { white-space: nowrap }"))


def test_a_table_with_a_column_for_each_of_many_strategies_is_printed_in_parts(tmp_path):
    names = [f"ultrasound_{months}m_to_75" for months in range(40)]
    cells = pd.DataFrame([["x" * 90, *["12,345 (67)"] * 40]], columns=["Category", *names])
    write_page(lambda: Page("Wide", "", {"Costs": [Grid(cells)]}), tmp_path)
    html = (tmp_path / "report.html").read_text("utf-8")
    assert [html.count(f">{name}<") for name in names] == [1] * 40
    assert lost_on_paper(tmp_path / "report.html") == [set(), set()]
