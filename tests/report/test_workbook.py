"""results.xlsx, as programs and as people read it."""

import importlib

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import exponential, mortal, simulate

from microsim.report import workbook
from microsim.report.sheet_titles import TITLES


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    model = mortal(
        exponential("rate"),
        {"utility": 0.8, "costs": {"drug": "price"}},
        parameters={"price": {"value": 500, "label": "Price of the drug"}, "rate": 0.2},
        strategies={"old": {}, "new": {"set": {"price": 3000, "rate": 0.1}, "label": "=New drug"}},
        currency="GBP",
    )
    simulate(model, 500).save(out := tmp_path_factory.mktemp("book"), report=False, xlsx=True)
    return out


def test_programs_find_each_table_by_name_or_position_as_in_its_csv_file(folder):
    sheets = pd.read_excel(folder / "results.xlsx", sheet_name=None)
    assert next(iter(sheets)) == "summary"
    assert list(sheets)[-3:] == ["contents", "main results", "labels"]
    for file in folder.glob("*.csv"):
        saved = pd.read_csv(file)
        pd.testing.assert_frame_equal(sheets[file.stem], saved, check_dtype=False, rtol=1e-14)


def test_it_opens_at_contents_that_lead_to_every_sheet(folder):
    book = openpyxl.load_workbook(folder / "results.xlsx")
    assert book.active.title == "contents"
    assert [sheet.title for sheet in book if sheet.sheet_view.tabSelected] == ["contents"]
    links = {row[0].value: row for row in book.active.iter_rows() if row[0].hyperlink}
    assert links.keys() == set(book.sheetnames) - {"contents"}
    assert all(row[0].hyperlink.location == f"'{name}'!A1" for name, row in links.items())
    assert [cell.value for cell in links["summary"][1:]] == [TITLES["summary"], 2]


def test_people_get_labels_number_formats_and_frozen_headings(folder):
    book = openpyxl.load_workbook(folder / "results.xlsx")
    _, headings, _, new = list(book["main results"].iter_rows())[:4]
    cells = {heading.value: cell for heading, cell in zip(headings, new, strict=True)}
    assert (cells["Strategy"].value, cells["Strategy"].data_type) == ("=New drug", "s")
    assert cells["ICER"].value == pytest.approx(pd.read_csv(folder / "standard.csv")["icer"][1])
    assert cells["ICER"].number_format == "#,##0"
    assert cells["Incremental QALYs"].number_format == "#,##0.000"
    assert ("parameter", "price", "Price of the drug") in book["labels"].values
    assert book["summary"].freeze_panes == "B2"


def test_odd_cells_and_long_tables_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "_ROWS_IN_A_SHEET", 3)
    texts = ["{=A1}", "<r><t>x</r>", "http://a.invalid", "bell\x07", None]
    table = pd.DataFrame({"text": texts, "x": [np.inf, np.nan, 2e-5, 3e-5, 4e-5], "yes": True})
    workbook.write_workbook({"odd": table}, tmp_path / "odd.xlsx", None)
    book = openpyxl.load_workbook(tmp_path / "odd.xlsx")
    assert [row for name in ("odd", "odd 2") for row in list(book[name].values)[1:]] == [
        ("{=A1}", "inf", True),
        ("<r><t>x</r>", None, True),
        ("http://a.invalid", 2e-5, True),
        ("bell\ufffd", 3e-5, True),
        (None, 4e-5, True),
    ]
    assert book["odd 2"]["B2"].number_format == "#,##0.0000000"


@pytest.mark.parametrize(
    "module",
    ["base_case.tables", "psa.tables", "sensitivity.api", "validation.tables", "voi.api"],
)
def test_every_table_has_a_title(module):
    assert set(importlib.import_module(f"microsim.analyses.{module}").TABLES) <= TITLES.keys()


def test_a_probability_among_prices_is_not_shown_as_nothing(tmp_path):
    table = pd.DataFrame({"base_value": [12000, 3000, 0.03], "qalys": [7.1234, 6.5, 0.8]})
    workbook.write_workbook({"mixed": table}, tmp_path / "mixed.xlsx", None)
    last = openpyxl.load_workbook(tmp_path / "mixed.xlsx")["mixed"][4]
    assert [cell.number_format for cell in last] == ["General", "#,##0.000"]
