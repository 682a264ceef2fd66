"""Files as people have them give the same result, and bad ones are refused by name."""

import re
import sys

import pandas as pd
import pytest

from microsim import InputError
from microsim.registry.api import run_study
from microsim.registry.reading import database
from microsim.registry.reading.people import read_people
from microsim.registry.reading.quality import QualityLog
from microsim.registry.reading.records import RecordStore
from microsim.registry.reading.sources import Sources
from microsim.registry.study import load_study
from microsim.tables import large


@pytest.fixture
def as_large(monkeypatch):
    """Send small files down the path for large ones, in several pieces."""
    monkeypatch.setattr(database, "SMALL_FILE_BYTES", 0)
    monkeypatch.setattr(large, "CHUNK_BYTES", 701)


def scan(path, **frames):
    """What the later steps get to see."""
    study, log = load_study(path), QualityLog()
    with database.scratch_database() as scratch:
        sources = Sources(study, scratch, log, frames=frames)
        people = read_people(sources)
        store = RecordStore(sources, people)
        spans = people.reset_index().assign(start=0, until=20_000)
        hits = sorted(store.hits(study.lists).itertuples(index=False))
        return people.to_csv(), hits, store.spent(spans).to_csv(), list(log.table()["count"])


@pytest.fixture(scope="module")
def clean(extract):
    return scan(extract())


def continental(text):
    text = re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3/\2/\1 00:00", text).replace(",", ";")
    return "Estratto della città\n\n" + re.sub(r"(?m)(;-?\d+)\.(\d+)$", r"\1,\2", text)


FORMS = {
    "semicolons, day first, a title": lambda text: continental(text).encode("cp1252"),
    "UTF-16, tabs, short rows, a hard space": lambda text: re.sub(
        r"\t*\n", "\r\n", text.replace("skips,2006", "skips\u00a0,2006").replace(",", "\t")
    ).encode("utf-16"),
    "quoted, with a late accent": lambda text: (
        re.sub(r"[^,\n]+", r'"\g<0>"', text)
        .replace("stranger", "étranger\nde passage")
        .replace("\n", "\r")
        .encode("cp1252")
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_large_text_files_read_like_clean_ones(extract, clean, as_large, form):
    study = extract(study=("file: drugs.csv", "file: drugs.csv\n    date_order: dmy"))
    for file in study.parent.glob("*.csv"):
        file.write_bytes(FORMS[form](file.read_text()))
    assert scan(study) == clean


def test_a_stray_byte_in_a_large_utf8_file_spoils_nothing_else(tmp_path):
    file, copies = tmp_path / "mixed.csv", (tmp_path / "plain.csv", tmp_path / "parsed.csv")
    file.write_bytes("id,town\n1,Città\n2,Forlì\n3,Cantù\n4,Salò\n".encode() + b"5,Mondov\xec\n")
    assert large.copy_rows(file, *copies, ["id"], None, None).warnings
    assert copies[1].read_text("utf-8").split()[-2:] == ["5,4,Salò", "6,5,Mondovì"]


def test_parquet_workbooks_frames_and_several_files_read_alike(extract, clean):
    study = extract(study=("file: stays.csv", "file: ['a[1].parquet', b.xlsx]"))
    stays, people = (pd.read_csv(study.parent / f, dtype=str) for f in ("stays.csv", "people.csv"))
    stays[:30].astype({"cost": float}).to_parquet(study.parent / "a[1].parquet")
    stays[30:].to_excel(study.parent / "b.xlsx", index=False)
    assert scan(study, people=people) == clean
    stays[:30].astype({"dx2": float}).to_parquet(study.parent / "a[1].parquet")
    with pytest.raises(InputError, match="the codes in 'dx2' are stored as numbers"):
        scan(study)
    midnight = pd.Timestamp("2005-01-01", tz="Europe/Rome")  # Still 2004 in London.
    stays[:30].assign(day=midnight).to_parquet(study.parent / "a[1].parquet")
    with pytest.raises(InputError, match="the times in 'day' have a time zone"):
        scan(study)


def test_names_that_look_like_sql_are_only_names(extract, clean, as_large):
    name = "x'); DROP TABLE raw; --"
    study = extract(study=("[dx1,", f'["{name}",'), stays=("dx1", name))
    assert scan(study) == clean


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"study": ("[dx1, dx2]", "[dx1, dx3]")}, "stays.csv, line 1: no column is named 'dx3'"),
        ({"study": ("file: drugs.csv", "file: drug.csv")}, "line 14.*Did you mean 'drugs.csv'"),
        ({"drugs": (",30.25", ",thirty")}, "drugs.csv, line 5: column 'cost'.*not a number"),
        ({"drugs": (",30.25", ",30,25")}, "drugs.csv, line 5: the row"),
        ({"stays": ("", "plain,2006-01-01,,,,30,25\n")}, "stays.csv, line 52: the row"),
        ({"stays": ("070.54", "70.54")}, "stays.csv, line 2.*'70.54' looks like 070.54 without"),
        ({"stays": ("-01,", "x,")}, "column 'day': most values are not dates"),
        ({"people": (",F,", ",2,")}, "column 'sex'.*Give `male` and `female`"),
        ({"drugs": ("\n", "\n0")}, "drugs.csv: no record has an identifier"),
    ],
)
def test_bad_files_are_named(extract, as_large, changes, message):
    with pytest.raises(InputError, match=message):
        scan(extract(**changes))


def test_a_code_that_may_have_lost_its_last_zero_brings_a_warning(extract):
    study, log = load_study(extract(stays=("571.20", "571.2"))), QualityLog()
    with database.scratch_database() as scratch:
        sources = Sources(study, scratch, log)
        RecordStore(sources, read_people(sources))
    assert "line 43: the diagnosis '571.2' does not count as 571.20" in str(log.warnings[-1])


def test_doubtful_dates_need_their_order(extract):
    study = extract(drugs=("2005-01-02", "02/01/2005"))
    with pytest.raises(InputError, match=r"line 5: column 'day'.*study file, `date_order: dmy`"):
        run_study(study)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("any: [hepatitis,", "any: [hepatits,", r"line 29.*Did you mean 'hepatitis'"),
        ("{drug: J05AX}", "{drugs: J05AX}", "unknown kind of code 'drugs'"),
        ("50.21-50.99", "50.99-50.21", "line 26.*runs backwards"),
        ("washout:", "wash_out:", "Did you mean 'washout'"),
        ("when: before", "wen: before", "Did you mean 'when'"),
        ("{codes: listed,", "{codes: listed, any: [other],", "exactly one of"),
        ("end: 2010-12-31", "end: 31/12/2010", "line 4.*as in 2014-12-31"),
        ("end: 2009-12-31", "end: 2000-12-31", "no day of the period"),
        ("operated: surgery", "death: surgery", "'death' is reserved"),
        ("", "standard: {both: {0: 1, 65: 1}}", "no band starts at the cohort's lowest age"),
        ("operated: surgery", "operated: cirrhosis", "already leads to another state"),
        ("file: drugs.csv", "file: [drugs.csv, drugs.csv]", "listed twice"),
        ("", "age_classes: [old]", "whole number"),
    ],
)
def test_bad_study_files_are_named(extract, old, new, message):
    with pytest.raises(InputError, match=message):
        load_study(extract(study=(old, new)))


def test_an_empty_cohort_names_the_rule_that_emptied_it(extract):
    with pytest.raises(InputError, match="removed at 'Excluded: other'"):
        run_study(extract(study=("other: other", "other: [hepatitis, vague]")))


def test_duckdb_may_not_fetch_extensions():
    with database.scratch_database() as scratch:
        settings = scratch.query(
            "SELECT value FROM duckdb_settings() WHERE name LIKE 'auto%_known_extensions'"
        )
        folder = scratch.folder
    assert list(settings["value"]) == ["false", "false"]
    assert not folder.exists()


def test_without_duckdb_registry_says_how_to_get_it_and_rates_works(cli, write, monkeypatch):
    monkeypatch.setitem(sys.modules, "duckdb", None)
    counts = write("counts.csv", "d,t\n87,32625\n")
    refused = cli("registry", "--example", "--out", counts.parent)
    assert refused.status == 2
    assert 'python -m pip install "duckdb"' in refused.err
    assert cli("rates", counts, "--events", "d", "--time", "t", "--out", counts.parent).status == 0


def test_one_file_under_two_spellings_is_not_counted_twice(extract):
    study = extract(study=("file: drugs.csv", "file: [drugs.csv, ./drugs.csv]"))
    with pytest.raises(InputError, match="a file is listed twice"):
        scan(study)


def test_the_decimal_mark_applies_to_text_in_a_parquet_file(extract):
    def spent(costs):
        study = extract(study=("file: drugs.csv", 'file: d.parquet\n    decimal: ","'))
        drugs = pd.DataFrame({"id": "plain", "day": ["2006-01-01", "2006-01-02"], "atc": ""})
        drugs.assign(cost=costs).to_parquet(study.parent / "d.parquet")
        return scan(study)[2]

    assert spent(["1.234", "980"]) == spent([1234, 980]) == spent([1233.875, 980.125])
