"""Records and people from R, Stata and SPSS give the cohort that their CSV gives."""

import shutil

import pandas as pd
import pyreadstat
import pytest
from support import ROOT

from microsim import InputError
from microsim.registry.api import run_study

FILES = ROOT / "tests" / "files" / "registry_formats"


@pytest.fixture
def study(tmp_path):
    """Run the study in a copy of its folder, with some of its text replaced."""
    shutil.copytree(FILES, tmp_path, dirs_exist_ok=True)

    def run(changes):
        text = (FILES / "rec.yaml").read_text() + "bootstrap: {samples: 50}\n"
        for old, new in changes.items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "rec.yaml").write_text(text)
        return run_study(tmp_path / "rec.yaml")

    return run


@pytest.fixture(scope="module")
def expected():
    result = run_study(FILES / "rec.yaml")
    assert len(result.cohort) == 200
    return result


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.cohort, expected.cohort)
    pd.testing.assert_frame_equal(result.episodes, expected.episodes)


@pytest.mark.parametrize(
    "name", ["rec_labelled.sav", "rec_int64.rds", "rec_posixct.rds", "rec_format.dta"]
)
def test_records_as_each_program_saves_them(study, expected, name):
    assert_same(study({"rec.csv": name}), expected)


@pytest.mark.parametrize(
    ("labels", "listed"),
    [
        (["070.54", "571.5"], ["070.54", "571.5"]),  # As Stata's `encode` leaves them.
        (["Hepatitis", "Cirrhosis"], ["Hepatitis", "Cirrhosis"]),
        (["Hepatitis", "Cirrhosis"], ["1", "2"]),
    ],
)
def test_numbered_diagnoses_with_labels(study, expected, tmp_path, labels, listed):
    records = pd.read_csv(FILES / "rec.csv", dtype=str)
    records["DX"] = records.pop("dx").map({"070.54": 1, "571.5": 2})
    named = {"DX": dict(enumerate(labels, 1))}
    pyreadstat.write_dta(records, tmp_path / "rec.dta", variable_value_labels=named)
    changes = {"rec.csv": "rec.dta", "070.54": listed[0], "571.5": listed[1]}
    assert_same(study(changes), expected)


@pytest.mark.parametrize("codes", [("1", "2"), ("Uomo", "Donna")])
def test_a_labelled_sex_answers_to_its_codes_and_its_labels(study, expected, tmp_path, codes):
    people = pd.read_csv(FILES / "people.csv", dtype=str, keep_default_na=False)
    people["SEX"] = people.pop("sex").map({"M": 1, "F": 2})
    named = {"SEX": {1: "Uomo", 2: "Donna"}}
    pyreadstat.write_sav(people, tmp_path / "people.sav", variable_value_labels=named)
    sexes = {"male: M": f"male: '{codes[0]}'", "female: F": f"female: '{codes[1]}'"}
    assert_same(study({"people.csv": "people.sav", **sexes}), expected)


def test_times_with_no_zone_are_refused(study):
    changes = {
        "rec.csv": str(FILES.parent / "statistical" / "classes.rds"),
        "{patient: person, date: admitted}": "{patient: time, date: local}",
        "diagnosis: dx": "diagnosis: text",
    }
    with pytest.raises(InputError, match="'local' have no known time zone"):
        study(changes)
