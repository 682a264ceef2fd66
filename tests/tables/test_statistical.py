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


@pytest.mark.parametrize(
    ("name", "column", "cells"),
    [
        ("classes.rds", "text", ("1", "", "3")),
        ("classes.rds", "sydney", ("2020-07-01", "", "9999-12-31")),
        ("classes.rds", "parts", ("2020-07-01", "", "9999-12-31")),
        ("classes.rds", "big", ("9007199254740993", "", "0")),
        ("classes.rds", "range", ("1", "", "")),
        ("classes.rds", "span", ("200", "", "400")),
        ("addna.rds", "g", ("", "a")),
        ("inf_date.rds", "end", ("", "")),
        ("far_date.rds", "end", ("9999-12-31",)),
        ("lab.rds", "k", ("One", "Two")),
        ("wrap.rds", "w", ("1970-01-02", "1970-01-03")),
        ("v2_utf8_factor.rds", "s", ("Zürich", "Genève")),
        ("spss_na.rds", "age", ("", "50")),
        ("spss_na.sav", "age", ("", "50")),
    ],
)
def test_a_column_holds_what_r_means_by_it(name, column, cells):
    assert read_table(R / name).text(column)[: len(cells)] == cells


def test_a_scaled_column_is_read_though_it_is_a_matrix():
    numbers = np.arange(60)
    expected = (numbers - numbers.mean()) / numbers.std(ddof=1)
    assert read_table(R / "listcol.rds").numbers("z") == pytest.approx(expected)


def test_two_r_columns_of_one_name_are_refused():
    with pytest.raises(InputError, match="2 columns are named 'time'"):
        read_table(R / "dupnames.rds").numbers("time")


def test_times_without_a_zone_give_no_day_unless_they_are_midnights():
    table = read_table(R / "classes.rds")
    assert str(table.dates("utc", allow_missing=True)[0]) == "2020-07-01"
    with pytest.raises(InputError, match=r"'LOCAL' have no known time zone.*as\.Date"):
        table.dates("LOCAL", allow_missing=True)


def test_unmarked_r_text_is_guessed_with_a_warning_that_the_encoding_settles():
    guessed, told = (read_table(R / "classes.rds", encoding=page) for page in (None, "cp1251"))
    assert guessed.text("latin")[0] == "Zür"
    assert "--encoding" in str(guessed.warnings[0])
    assert (told.text("latin")[0], told.warnings) == (b"Z\xfcr".decode("cp1251"), ())
    with pytest.raises(InputError, match=r"its text is not in utf-8.*--encoding"):
        read_table(R / "classes.rds", encoding="utf-8")


@pytest.mark.parametrize("name", ["with_function.RData", "with_table.RData"])
def test_other_objects_of_a_workspace_are_passed_over(name):
    assert len(read_table(R / name, ["time", "event"])) == 60


def test_a_raw_vector_is_named_as_the_cause():
    with pytest.raises(InputError, match=r"holds a raw vector.*saveRDS"):
        read_table(R / "with_raw.RData")


def test_a_data_frame_inside_a_list_is_read_if_it_is_named_or_there_is_no_other():
    study = read_table(R / "study.rda", ["time", "event"])
    assert (study.events("event").sum(), study.numbers("time").sum()) == (4, 21)
    assert read_table(R / "fitted.RData", ["time", "event"]).sheet == "patients"
    for sheet in ("arms$drug", "drug"):
        assert read_table(R / "fitted.RData", sheet=sheet).text("time") == ("4",)
    with pytest.raises(InputError, match=r"Choose from: .*arms\$control"):
        read_table(R / "fitted.RData", sheet="placebo")


def test_a_transport_file_of_two_data_sets(write, tmp_path, cli):
    assert len(read_table(R / "two.xpt", ["time", "event"])) == 40
    files = []
    for name, times in (("OS", [1.0, 2.0, 3.0]), ("PFS", [4.0, 5.0])):
        frame = pd.DataFrame({"time": times, "event": 1.0})
        for version in (5, 8):
            path = tmp_path / "one.xpt"
            pyreadstat.write_xport(frame, path, table_name=name, file_format_version=version)
            files.append(path.read_bytes())
    for first, second in (files[::2], files[1::2]):
        both = write("both.xpt", first + second[240:])  # The library's header is three records.
        with pytest.raises(InputError, match=r"2 data sets could .*\(OS, PFS\).*--sheet"):
            read_table(both, ["time"])
        assert read_table(both, sheet="os").text("time") == ("1", "2", "3")
    options = ["--family", "exponential", "--time-unit", "years", "--no-report"]
    fitted = cli("fit", "survival", both, "--sheet", "PFS", *options, "--out", tmp_path / "out")
    assert "0.2222" in fitted.out


@pytest.mark.parametrize(
    ("writer", "shown", "value"),
    [
        ("write_dta", "%tdnn/dd/CCYY", 18263),
        ("write_dta", "%dD_m_Y", 18263),
        ("write_dta", "%tcDDmonCCYY_HH:MM", 18263 * 86_400_000 + 60_000),
        ("write_xport", "WORDDATE18.", 18263),
        ("write_xport", "IS8601DA10.", 18263),
        ("write_xport", "DATEAMPM22.", 18263 * 86_400 + 60),
        ("write_sav", "MOYR8", 13_481_683_200),
    ],
)
def test_a_date_is_known_however_it_is_displayed(writer, shown, value, tmp_path):
    frame, path = pd.DataFrame({"seen": [float(value)], "n": [18263.0]}), tmp_path / "dates"
    getattr(pyreadstat, writer)(frame, path, variable_format={"seen": shown})
    table = read_table(path)
    assert (str(table.dates("seen")[0]), table.text("n")) == ("2010-01-01", ("18263",))


def test_single_precision_is_read_as_it_was_typed(tmp_path):
    assert read_table(R / "float.dta").holding("dose", "0.1").sum() == 200
    single = np.array([0.1, 123_456_792, np.nan], np.float32)
    frame = pd.DataFrame({"single": single, "copy": single.astype(float)})
    frame = frame.assign(exact=[1_234_567.25, 1, 2], fine=[0.1 + 0.2, 1, 2])
    frame.to_stata(tmp_path / "floats.dta", write_index=False)
    table = read_table(tmp_path / "floats.dta")
    assert table.text("single") == table.text("copy") == ("0.1", "123456792", "")
    assert (table.text("exact")[0], table.text("fine")[0]) == ("1234567.25", str(0.1 + 0.2))
