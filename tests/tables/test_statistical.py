"""The files of SAS, Stata, SPSS and R, and their value labels."""

import gzip

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_array_equal
from support import ROOT

from microsim import InputError
from microsim.tables import read_table

FILES = ROOT / "tests" / "files"
R = FILES / "statistical"


@pytest.mark.parametrize("kind", ["xpt", "sas7bdat", "dta"])
def test_a_trials_file_gives_the_cells_of_its_csv(kind, write):
    # Under another name, since the contents decide.
    table = read_table(write("données.csv", (FILES / f"sas_transport/adtte.{kind}").read_bytes()))
    text = read_table(FILES / "adtte_endpoints_pooled/adtte.csv")
    assert table.header == text.header
    assert all(table.text(column) == text.text(column) for column in text.header)


@pytest.mark.parametrize("name", ["trial.rds", "tibble.rds", "workspace.rda"])
def test_each_class_of_r_column_is_read_with_its_gaps(name):
    table = read_table(R / name, ["time", "event"])
    assert_array_equal(table.numbers("time", allow_missing=True), [1.5, 0, np.nan, 4])
    assert table.text("n") == ("1", "", "3", "4")
    assert table.text("event") == ("True", "False", "", "True")
    assert table.text("arm") == ("Drug", "Placébo", "", "Drug")
    assert table.text("site") == ("007", "", "Zürich", "b")
    assert table.text("seen") == ("2020-01-31", "", "1959-12-31", "2021-02-01")
    assert table.text("sex") == ("Male", "Female", "Female", "")
    assert table.numbers("days").tolist() == [1, 2, 3, 4]


def test_a_workspaces_data_frame_is_chosen_like_a_sheet():
    with pytest.raises(InputError, match=r"2 data frames could .*trial, other.*--sheet"):
        read_table(R / "workspace.rda", ["time"])
    assert read_table(R / "workspace.rda", sheet="other").numbers("cost").tolist() == [1, 2, 3]
    with pytest.raises(InputError, match="holds no data frame"):
        read_table(R / "vector.rds")


@pytest.fixture(params=["sav", "dta", "old dta"])
def labelled(request, tmp_path):
    frame = pd.DataFrame(
        {"arm": [1, 2, 2], "died": [1, 0, 1], "cnsr": [0, 1, 0], "age": [61, 999, 70]}
    )
    labels = {
        "arm": {1: "Control", 2: "Drug"},
        "died": {0: "Alive", 1: "Dead"},
        "cnsr": {0: "Died", 1: "Censored"},
        "age": {999: "Unknown"},
    }
    path = tmp_path / "trial"
    if request.param == "sav":
        pyreadstat.write_sav(frame, path, variable_value_labels=labels)
    else:
        version = 114 if request.param == "old dta" else 118
        frame.to_stata(path, write_index=False, value_labels=labels, version=version)
    return read_table(path)


def test_a_labelled_column_is_a_category_that_also_answers_to_its_codes(labelled):
    assert labelled.text("arm") == ("Control", "Drug", "Drug")
    assert not labelled.holds_numbers("arm")
    assert labelled.numbers("arm").tolist() == [1, 2, 2]
    for value in ("2", "drug"):
        assert labelled.holding("arm", value).tolist() == [False, True, True]
    for value in (None, "1", "Dead"):
        assert labelled.events("died", value).tolist() == [True, False, True]


def test_labels_stop_a_code_from_being_misread(labelled):
    with pytest.raises(InputError, match="unclear which code is the event"):
        labelled.events("cnsr")
    assert labelled.events("cnsr", "0").tolist() == [True, False, True]
    with pytest.raises(InputError, match=r"line 3.*labelled 'Unknown' \('999'\)"):
        labelled.numbers("age")


def test_a_transport_file_in_a_windows_code_page(write):
    data = (FILES / "sas_transport/adtte.xpt").read_bytes().replace(b"S-000", b"\xc9-000")
    table = read_table(write("adtte.xpt", data))
    assert table.text("USUBJID")[0] == "É-000"
    assert "cp1252" in str(table.warnings[0])


@pytest.mark.parametrize(
    "name",
    ["sas_transport/adtte.dta", "sas_transport/adtte.sas7bdat", "statistical/trial.rds"],
)
def test_a_file_cut_short_is_refused(name, write):
    data = (FILES / name).read_bytes()
    with pytest.raises(InputError, match="cannot be read as"):
        read_table(write("cut", data[: len(data) * 3 // 4]))


def test_a_transport_file_cut_short_is_refused(write):
    with pytest.raises(InputError, match="cut short"):
        read_table(write("cut", (FILES / "sas_transport/adtte.xpt").read_bytes()[:-333]))


def test_an_r_file_may_not_unpack_past_the_limit(write, monkeypatch):
    monkeypatch.setattr("microsim.tables.read.MAX_TABLE_BYTES", 2**20)
    packed = gzip.compress(gzip.decompress((R / "trial.rds").read_bytes()) + bytes(2**21))
    with pytest.raises(InputError, match="unpacks to more"):
        read_table(write("large.rds", packed))


def test_formulas_stored_as_zero_to_be_calculated_later_are_refused():
    with pytest.raises(InputError, match=r"cell C\d+: a formula has never been calculated"):
        read_table(FILES / "formula_zero/formula.xlsx")
