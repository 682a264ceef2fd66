import pandas as pd
import pytest

from microsim.report.page import Grid, Page, Text, write_page
from microsim.report.prose import series


def test_an_abbreviation_is_spelt_out_once_beside_its_first_use(tmp_path):
    table = Grid(pd.DataFrame({"QALYs": ["1"], "ICER": ["2"]}))
    answer = [Text("It gains 1 QALY."), Text("That is all."), table]
    later = [Text("The expected value of perfect information (EVPI) per QALY. SLICER, PSA.")]
    write_page(lambda: Page("Title", "", {"Answer": answer, "Later": later}), tmp_path)
    html = (tmp_path / "report.html").read_text("utf-8")
    order = ["That is all.", "QALY: quality-adjusted", "<table>", "ICER: incremental", "(EVPI)"]
    assert [html.count(text) for text in order] == [1] * 5
    assert sorted(order, key=html.index) == order
    assert "EVPI:" not in html


@pytest.mark.parametrize(
    ("items", "text"),
    [("a", "a"), ("ab", "a and b"), ("abc", "a, b and c"), ("abcde", "a, b, c and 2 more")],
)
def test_a_series_reads_as_a_sentence(items, text):
    assert series(items, 3) == text
