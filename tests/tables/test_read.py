import numpy as np
import openpyxl
import pandas as pd
import pytest

from microsim import InputError
from microsim.tables import read_table, write_csv
from microsim.tables.rows import rows_among

CLEAN = "time,event,site\n1.5,1,Zürich\n1200,0,Rome\n"


def read(path, **options):
    table = read_table(path, ["time", "event"], **options)
    return table.numbers("time").tolist(), table.events("event").tolist(), table.text("site")


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(encoding)
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")
        ),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        "time;event;site\n1,5;TRUE;Zürich\n1.200;FALSE;Rome\n",
        'Trial results, 2020,,\n\n Time ,EVENT,Site\n"1.5",yes,Zürich\n,,\n"1,200",no,Rome,\n',
    ],
)
def test_ordinary_files_read_like_a_clean_one(write, content):
    assert read(write("t.csv", content)) == ([1.5, 1200], [True, False], ("Zürich", "Rome"))


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Title"],
        [],
        ["time", "event", "site"],
        [1.5, True, "Zürich"],
        [1200, False, "Rome"],
    ):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert read(tmp_path / "t.xlsx") == ([1.5, 1200], [True, False], ("Zürich", "Rome"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (
            "time;event;site\n1,234;1;a\n",
            "line 2: column 'time': the mark may be for decimals or thousands",
        ),
        ("time,event,site\n1,1,a\n2,2,b\n", "line 3: column 'event': it is unclear which code"),
        ("time,event,site\n1,1,a\nNA,0,b\n", "line 3: column 'time': a value is missing"),
        ("time,event,site\n1,5,1,a\n", "line 2: the row has 4 cells"),
        ("tme,event,site\n1,1,a\n", "no column is named 'time'. Did you mean 'tme'"),
        ("time,event,site\n", "no rows"),
    ],
)
def test_doubt_is_an_error_that_names_the_place(write, content, words):
    with pytest.raises(InputError, match=words):
        read(write("t.csv", content))


def test_the_decimal_option_settles_it(write):
    path = write("t.csv", "time;event;site\n1,234;1;a\n")
    assert [read(path, decimal=mark)[0] for mark in ",."] == [[1.234], [1234]]


@pytest.mark.parametrize(
    "content",
    [
        "sep=;\ntime;event;site\n1,5;1;Zürich\n1200;0;Rome\n",
        '"time" "event" "site"\n"1" 1.5 1 "Zürich"\n"7" 1200 0 "Rome"\n',  # R's write.table.
        '"time","event","site"\n"a",1.5,1,"Zürich"\n"b",1200,0,"Rome"\n',
        "time\tevent\tsite\n1\t1.5\t1\tZürich\n2\t1200\t0\tRome\n",
        '"","time","event","site"\n"1",1.5,1,"Zürich"\n"2",1200,0,"Rome"\n',  # R's write.csv.
        "# time event site\n1.5 1 Zürich\n# a comment\n1.2e3 0 Rome\n",
        "Time to event\nExported,2020,\n\n" + CLEAN,
        CLEAN + "\nSource: a registry, 2020\nFigures are provisional\n",
        CLEAN.replace(",", " ") + "\nAll figures here are provisional\n",
        CLEAN + "Total,1,\n",
        CLEAN.replace("1200", "time,event,site\n1200"),
        "```csv\n" + CLEAN + "```\n",
        "| time | event | site |\n|---|--:|---|\n| 1.5 | 1 | Zürich |\n| 1200 | 0 | Rome |\n",
        "time,event,site\n1.5,1,Zürich,\n1200,0,Rome,\n",
        "time;event;site\n1,5;WAHR;Zürich\n1\u202f200,0;FALSCH;Rome",
        "time,event,site\n\uff11\uff0e\uff15,1.0,Zürich\n1'200,0.0,Rome\n",
    ],
)
def test_what_other_programs_write(write, content):
    assert read(write("t.csv", content)) == ([1.5, 1200], [True, False], ("Zürich", "Rome"))


def test_rows_left_out_are_reported(write):
    table = read_table(write("t.csv", CLEAN + "Total,1,\nSource: a registry\n"), ["time"])
    assert table.lines == (2, 3)
    assert "left out (line 4, 5)" in str(*table.warnings)
    assert read_table(write("t.csv", CLEAN)).warnings == ()


@pytest.mark.parametrize("last", ["P3", "P3,,", "#3,4,1", "*3,4,1", "Total,4,1\nTotal,5,1"])
def test_a_last_patient_is_not_taken_for_a_footer(write, last):
    table = read_table(write("t.csv", f"id,time,event\nP1,1,1\nP2,2,0\n{last}\n"), ["time"])
    assert len(table) == 3 + last.count("\n")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("time,event\n1,5,1\n2,5,0\n3,25,1\n", "line 2: the row has 3 cells.*decimal commas"),
        ("time\tevent\n3\t1\t0\n7\t0\t1\n", "line 2: the row has 3 cells"),
        ('time,event,site\n1,1,"a\n2,0,b\n3,0,c\n', "line 2: a quotation mark"),
        ('time,event,site\n1,1,"a\n2,0,"b"\n3,0,c\n', "line 2: a quotation mark"),
        ('time,event,site\n1,1,a\n2,0,"\n3,0,"\n', "line 3: a quotation mark"),
        ("time event site\n1 1 a\n2 b\n3 0 c\n", "line 3: the row has 2 cells"),
        ("time;event\n1.234;1\n567;0\n", r'thousands.*--decimal "," .*`decimal: ","`'),
        ("time\tevent\n1.234\t1\n567\t0\n", "decimals or thousands"),
        ('time,event\n"1,234",1\n567,0\n', "decimals or thousands"),
        ("time;event\n1,5;1\n2.5;0\n", "line 2: column 'time': a value is not a number"),
        ("time,event\n5%,1\n7,0\n", "only some values are in %"),
        ("time,event\n1e999,1\n", "not a finite number"),
        ("time,event\n1_000,1\n", "not a number"),
        ("time,event\n1,1\n2,2\n", "which code is the event.*holds 1, 2"),
        ("1,1\n2,0\n", "The file has no header"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old Excel workbook"),
        (b"PK\x03\x04junk", "cannot be read as an XLSX workbook"),
        (b"PAR1\0junk", "Parquet file cannot be read"),
    ],
)
def test_what_could_be_misread_is_refused(write, content, words):
    with pytest.raises(InputError, match=words):
        read(write("t.csv", content))


@pytest.mark.parametrize(
    "content",
    [
        "0,1\n1.5,0.9\n",
        "0\t1\n1,5\t0,9\n",
        "0; 1\n1,5; 0,9\n",
        "0,0 1,0\n1,5 0,9\n",
        "Figure\n0,1\n1.5,.9",
    ],
)
def test_numbers_with_no_header_keep_their_first_row(write, content):
    table = read_table(write("t.txt", content))
    assert [table.numbers(name).tolist() for name in table.header] == [[0, 1.5], [1, 0.9]]


def test_one_column(write):
    assert read_table(write("t.csv", "age\n61,5\n70,25\n"), ["age"]).numbers("age")[1] == 70.25
    table = read_table(write("t.csv", "arm\nnew drug\nold drug\n"), ["arm"])
    assert table.text("arm") == ("new drug", "old drug")


def test_a_wanted_word_in_the_data_is_not_the_header(write):
    table = read_table(write("t.csv", "age,sex\n61,female\n62,male\n63,male\n"), ["male"])
    assert (table.header, len(table)) == (("age", "sex"), 3)


def test_percentages_and_money(write):
    table = read_table(write("t.csv", 'p,cost\n12.3%,"$1,200.50"\n0,-$3\n'))
    assert table.numbers("p").tolist() == [0.123, 0]
    assert table.numbers("cost").tolist() == [1200.5, -3]


def test_codes_and_categories_stay_text(write):
    table = read_table(write("t.csv", "code,drug,region\n007,None,NA\n7,A,EU\n"))
    assert not table.holds_numbers("code")
    assert (table.labels("code"), table.labels("drug")) == (("007", "7"), ("None", "A"))
    assert table.text("region") == ("NA", "EU")
    with pytest.raises(InputError, match="If it is a category, give it another name"):
        table.labels("region")


def test_a_named_event_value(write):
    table = read_table(write("t.csv", "a,b,c\n2.0,Dead,TRUE\n1,alive,FALSE\n"))
    for column, value in (("a", "2"), ("b", "dead"), ("c", "1")):
        assert table.events(column, value).tolist() == [True, False]
    with pytest.raises(InputError, match="no row has the event value 'yes'"):
        table.events("a", "yes")


def test_our_own_output_reads_back(tmp_path):
    names = ["=1+1", "+ chemo", "-ve", "@home", "'quoted'", 'a "b", c', "two\nlines"]
    values = np.random.default_rng(1).normal(size=7) * 10.0 ** np.arange(-9, 12, 3)
    write_csv(pd.DataFrame({"-name": names, "value": values}), tmp_path / "t.csv")
    table = read_table(tmp_path / "t.csv")
    assert list(table.text("-name")) == names
    assert table.numbers("value").tolist() == values.tolist()


def test_a_long_file_keeps_every_row_and_its_line(write):
    rows = "".join(f"{row}.5,1\n" for row in range(40_050))
    table = read_table(write("t.csv", f"time,event\n{rows}Source: none\n"))
    assert np.array_equal(table.numbers("time"), np.arange(40_050) + 0.5)
    assert table.lines[-1] == 40_051


def test_selected_rows_keep_their_lines_and_the_decimal_mark(write):
    table = read_table(write("t.csv", "a;b\n0,5;x\n1,234;y\n")).select(np.array([False, True]))
    assert (table.numbers("a").tolist(), table.lines) == ([1.234], (3,))


def test_code_pages(write):
    path = write("t.csv", "time,event,site\n1,1,Москва\n".encode("cp1251"))
    assert read(path, encoding="cp1251")[2] == ("Москва",)
    assert "--encoding NAME" in str(*read_table(path).warnings)
    with pytest.raises(InputError, match="cannot be read as nonsense"):
        read(path, encoding="nonsense")


def test_the_size_limit(write, monkeypatch):
    monkeypatch.setattr("microsim.tables.read.MAX_TABLE_BYTES", 10)
    with pytest.raises(InputError, match="larger than the limit"):
        read(write("t.csv", CLEAN))


def test_text_that_looks_the_same_is_one_category(write):
    sites = ["São Tomé", "Sa\u0303o Tome\u0301", "São\u00a0Tomé", "\u200bSão Tomé"]
    content = "time,site\n" + "".join(f"1,{site}\n" for site in sites)
    mixed = content.encode() + "1,São Tomé\n".encode().replace("é".encode(), b"\xe9")
    for source in (write("a.csv", content), write("b.csv", mixed), pd.DataFrame({"site": sites})):
        assert set(read_table(source, ["site"]).labels("site")) == {"São Tomé"}


def test_columns_aligned_with_no_break_spaces(write):
    assert read(write("t.txt", CLEAN.replace(",", "\u00a0 ")))[0] == [1.5, 1200]


def test_a_row_of_units(write):
    table = read_table(write("t.csv", "time,survival,note\nmonths,(%),-\n1,90,a\n"), ["time"])
    assert (table.lines, "(line 2)" in str(*table.warnings)) == ((3,), True)


def test_one_of_two_curves_on_the_same_lines_is_chosen_alone(write):
    table = read_table(write("curves.csv", "A,,B,\nX,Y,X,Y\n0,1,0.5,0.9\n2,0.8,3,0.4\n"))
    assert rows_among(table, {"curve": ["A"]}).numbers("y").tolist() == [1, 0.8]
