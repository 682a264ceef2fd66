"""Ranges of a workbook, and tables of parameters."""

import re
from unittest import mock

import openpyxl
import pytest
from openpyxl.workbook.defined_name import DefinedName
from openpyxl.worksheet.table import Table
from support import assert_same_tables, assert_within_error, mortal, simulate

import microsim
from microsim.runs.totals import draw_parameters
from microsim.tables import read_table

FIXED = {"family": "fixed", "time": 1}
PARAMETERS = [
    ("Name", "Mean", "SE", "Lower", "Upper", "Distribution", "Source"),
    ("Utilities",),
    ("u", 0.8, 0.02, None, None, "Beta", "a trial"),
    ("Costs",),
    ("c", 1000, "0.1 * value", None, None, "gamma", "a tariff"),
    ("hr", 0.7, None, 0.5, 0.98, "Log-normal", "a review"),
    ("twice", "2 * c", None, None, None, "Fixed"),
]


def workbook(folder, rows=PARAMETERS):
    """The rows at 'My inputs'!B4, amid other cells, as a defined name and as an Excel table."""
    book = openpyxl.Workbook()
    book.active["A1"], book.active["C2"] = "Cover", 30000
    sheet = book.create_sheet("My inputs")
    sheet["A1"], sheet["A5"], sheet["K6"], sheet["B20"] = "Title", "a note", 99, "footnote"
    for line, row in enumerate(rows, 4):
        for column, value in enumerate(row, 2):
            sheet.cell(line, column, value)
    cells = f"B4:{'ABCDEFGH'[len(rows[0])]}{len(rows) + 3}"
    sheet.add_table(Table(displayName="InputTable", ref=cells))
    for name, target in {"Inputs": f"'My inputs'!{cells}", "wtp": "Sheet!$C$2"}.items():
        book.defined_names[name] = DefinedName(name, attr_text=target)
    book.defined_names["lost"] = DefinedName("lost", attr_text="#REF!")
    book.save(path := folder / "inputs.xlsx")
    return path


def model_of(file, cells="Inputs", **keys):
    table = {"file": file, "range": cells, "columns": {"value": "Mean"}}
    state = {"utility": "u", "costs": {"care": "twice * hr"}}
    return mortal(FIXED, state, **{"parameter_table": table} | keys)


@pytest.mark.parametrize("cells", ["Inputs", "INPUTS", "InputTable", "'My inputs'!B4:H10"])
def test_each_way_to_name_a_range_gives_its_parameters(tmp_path, cells):
    results = simulate(model_of(workbook(tmp_path), cells), 2)
    assert results.summary.loc[0, ["qalys", "cost"]].tolist() == pytest.approx([0.8, 1400])
    inputs = results.inputs.set_index("cell")
    assert inputs.loc["inputs.xlsx, cell My inputs!C8", "source"] == "a tariff"


def test_the_rows_are_drawn_as_if_they_were_typed(tmp_path):
    typed = {
        "u": {"value": 0.8, "distribution": "beta", "se": 0.02},
        "c": {"value": 1000, "distribution": "gamma", "se": 100},
        "hr": {"value": 0.7, "distribution": "lognormal", "lower": 0.5, "upper": 0.98},
        "twice": "2 * c",
    }
    read = draw_parameters(model_of(workbook(tmp_path)), 4000, seed=1)
    same = draw_parameters(model_of(None, parameter_table=None, parameters=typed), 4000, seed=1)
    assert {name: list(own) for name, own in read.items()} == {n: list(x) for n, x in same.items()}
    assert_within_error(read["c"].std(), 100, 100 / 8000**0.5)


def test_one_named_cell_is_one_parameter(tmp_path):
    table = {"file": workbook(tmp_path), "range": "wtp"}
    assert mortal(FIXED, parameter_table=table, threshold="wtp").threshold == 30000


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("u", None, 0.1), r"missing.*My inputs!C5"),
        (("u", "#DIV/0!"), r"holds an error.*My inputs!C5"),
        (("u", "=A1*2"), r"cell C5: a formula has never been calculated"),
        (("u", 0.8, 0.1, None, None, "triangular"), r"not known.*My inputs!G5"),
        (("u", 0.8, "10%", None, None, "beta"), r"share of the value.*My inputs!D5"),
        (("u", 1.8, 0.1, None, None, "beta"), r"cell My inputs!C5"),
        (("u", "0.8 * nothing"), r"cell My inputs!C5.*nothing"),
        (("u", "5-10"), r"looks like a range.*My inputs!C5"),
        (("utility when well", 0.8), r"cannot be written in an expression.*My inputs!B5"),
        (("c", 5), r"'c' is also stated at inputs.xlsx, cell My inputs!C5"),
    ],
)
def test_an_error_names_the_cell(tmp_path, row, message):
    with pytest.raises(microsim.InputError, match=message):
        model_of(workbook(tmp_path, [PARAMETERS[0], row, *PARAMETERS[4:]]))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("Inptus", "Did you mean 'Inputs'"),
        ("lost", "not one rectangle"),
        ("B4:H10", "its sheet is not stated"),
        ("Costs!B4:H10", "Costs"),
        ("'My inputs'!B30:H40", "no rows under a header"),
    ],
)
def test_a_range_that_is_not_there_is_refused(tmp_path, cells, message):
    with pytest.raises(microsim.InputError, match=message):
        read_table(workbook(tmp_path), range=cells)


def test_a_standard_error_that_is_shown_as_a_percentage_is_asked_about(tmp_path):
    book = openpyxl.load_workbook(file := workbook(tmp_path))
    book["My inputs"]["D8"].value, book["My inputs"]["D8"].number_format = 0.2, "0%"
    book.save(file)
    with pytest.raises(microsim.InputError, match=r"share of the value.*My inputs!D8"):
        model_of(file)


def test_limits_beside_a_standard_error_are_the_one_way_range(tmp_path):
    rows = [*PARAMETERS[:4], ("c", 1000, 100, 500, 1500, "gamma"), *PARAMETERS[5:]]
    model = model_of(workbook(tmp_path, rows))
    assert model.typed.stated_ranges["c"] == (500, 1500)
    assert_within_error(draw_parameters(model, 4000, 1)["c"].std(), 100, 100 / 8000**0.5)


def test_a_column_that_is_given_to_one_key_is_not_read_for_another(write):
    file = write("inputs.csv", "name,value,Description\nu,0.5,Utility when ill\n")
    table = {"file": str(file), "columns": {"label": "Description"}}
    own = mortal(FIXED, {"utility": "u"}, parameter_table=table).scenario.parameters["u"]
    assert (own.label, own.description) == ("Utility when ill", None)


def test_a_workbook_is_opened_once(tmp_path):
    file = workbook(tmp_path)
    tables = {"t": {"file": file, "range": "'My inputs'!B4:C6", "where": {"Name": "u"}}}
    tables["t"] |= {"key": "Name", "value": "Mean"}
    with mock.patch("openpyxl.load_workbook", wraps=openpyxl.load_workbook) as opened:
        model_of(file, tables=tables, strategies={"a": {}, "b": {"set": {"u": "t('u') / 2"}}})
    assert opened.call_count == 1


def test_a_variant_replaces_a_row_and_a_saved_model_keeps_them(tmp_path):
    model = model_of(workbook(tmp_path))
    file = model.save(tmp_path / "saved")
    assert_same_tables([simulate(model, 2), simulate(microsim.load(file), 2)], ["summary"])
    (variant := tmp_path / "variant.yaml").write_text(f"extends: {file}\nparameters: {{c: 10}}")
    assert simulate(microsim.load(variant), 2).summary["cost"].item() == pytest.approx(14)


def test_the_faults_of_all_tables_come_together_each_with_its_remedy(tmp_path, write):
    rows = [("Name", "Mean", "SE", "Distribution"), ("u", 0.8, "#REF!"), ("c", 9, 1, "triangular")]
    spare = workbook(tmp_path, [*rows, ("hr", None, 0.1), (None, 0)])
    described = write("words.csv", "Parameter,value\nUtility when well,0.8\nCost of care,9\n")
    tables = [
        {"file": spare, "range": "Inputs", "columns": {"value": "Mean"}},
        {"file": described, "columns": {"name": "Parameter"}},
        {"file": described},
    ]
    with pytest.raises(microsim.InputError) as caught:
        mortal(FIXED, parameter_table=tables)
    expected = [
        "holds an error.*D5",
        "not known.*E6",
        "value is missing.*C7.*move the row below the table",
        "has no name.*B8.*move the row below the table",
        "Add a column of short names.*`columns: {label: Parameter}`",
        "no column 'name'.*add a column of short names",
    ]
    for pattern, problem in zip(expected, caught.value.problems, strict=True):
        assert re.search(pattern, str(problem))


def test_a_row_that_only_a_cell_s_formula_reads_is_explained(tmp_path):
    rows = [
        *PARAMETERS[:4],
        ("list_price", 1000, None, None, None, None),
        *PARAMETERS[5:],
        PARAMETERS[4],
    ]
    (warning,) = (w for w in model_of(workbook(tmp_path, rows)).warnings if "list_price" in str(w))
    assert "formula is read as a fixed number" in warning.remedy


def test_a_value_that_a_reviewer_has_edited_is_not_credited_to_its_old_source(tmp_path):
    rows = [("Name", "Mean", "As exported", "Source"), ("u", 0.8, 0.8, "a trial")]
    rows += [("twice", 1000, 1400, "a tariff"), ("hr", 1, 1, None)]
    read = model_of(workbook(tmp_path, rows)).scenario.parameters
    assert read["twice"].source.startswith("assumption: edited in the workbook from 1400. The")
    assert read["u"].source.startswith("a trial")
