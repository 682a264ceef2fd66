"""A purpose-made extract, with a person for each rule and for each side of each boundary."""

import pytest

from microsim.registry.api import run_study

STUDY = """
format: 1
name: Boundaries
period: {start: 2000-01-01, end: 2010-12-31}
people:
  file: people.csv
  columns: {patient: id, birth: born, sex: sex, death: died, entry: came, exit: left}
records:
  stays:
    file: stays.csv
    columns: {patient: id, date: day, cost: cost}
    codes: {diagnosis: [dx1, dx2], procedure: op}
  drugs:
    file: drugs.csv
    columns: {patient: id, date: day, cost: cost}
    codes: {drug: atc}
code_lists:
  hepatitis: {diagnosis: 070.54}
  vague: {diagnosis: 571.40}
  antiviral: {drug: J05AX}
  acute: {diagnosis: 070.51}
  other: {diagnosis: 070.3x}
  listed: {diagnosis: V49.83}
  interferon: {drug: L03AB}
  cirrhosis: {diagnosis: [571.20, 5715]}
  surgery: {procedure: 50.21-50.99}
cohort:
  index:
    any: [hepatitis, {all: [vague, antiviral]}]
  dates: {start: 2001-01-01, end: 2009-12-31}
  washout: {days: 365, codes: acute}
  age: {min: 15, max: 89}
  exclude:
    other: other
    listed: {codes: listed, when: before}
  treated: {codes: interferon, when: after}
states: {mild: [], cirrhosis: cirrhosis, operated: surgery}
charlson: {icd9: diagnosis}
bootstrap: {samples: 50}
"""
PEOPLE = """id,born,sex,died,came,left
plain,1960-01-01,F,,,9999-12-31
plain,1960-01-01,F,,,9999-12-31
healthy,1960-01-01,M,2004-01-01,,
first_day,1960-01-01,F,,,
day_early,1960-01-01,F,,,
last_day,1960-01-01,F,,,
day_late,1960-01-01,F,,,
seen_365,1960-01-01,F,,2004-01-02,
seen_364,1960-01-01,F,,2004-01-03,
acute_365,1960-01-01,F,,,
acute_366,1960-01-01,F,,,
just_15,1990-01-01,F,,,
nearly_15,1990-01-02,F,,,
nearly_90,1915-01-02,F,2005-03-01,,
just_90,1915-01-01,F,,,
both_parts,1960-01-01,F,,,
one_part,1960-01-01,F,,,
other_later,1960-01-01,F,,,
listed_on_day,1960-01-01,F,,,
listed_after,1960-01-01,F,,,
no_sex,1960-01-01,,,,
no_birthday,1961-02-29,F,,,
two_faced,1960-01-01,F,,,
two_faced,1960-01-01,M,,,
backwards,1960-01-01,F,1959-01-01,,
,1960-01-01,F,,,
prevalent,1960,M,,,
progresses,1942-07-01,M,2009-01-01,,
skips,1960-01-01,M,,,2008-01-01
dies_on_day,1960-01-01,M,2006-01-01,,
"""
INDEXED = """plain seen_365 seen_364 acute_365 acute_366 just_15 nearly_15 nearly_90 just_90
other_later listed_on_day listed_after no_sex no_birthday two_faced backwards prevalent progresses
skips dies_on_day"""
STAYS = (
    "id,day,dx1,dx2,op,cost\n"
    + "".join(f"{person},2005-01-01,070.54,,,0\n" for person in INDEXED.split())
    + """first_day,2001-01-01,07054,,,0
day_early,2000-12-31,070.54,,,0
day_early,2003-01-01,070.54,,,0
last_day,2009-12-31,,070.54,,0
day_late,2010-01-01,070.54,,,0
acute_365,2004-01-02,070.51,,,0
acute_366,2004-01-01,070.51,,,0
both_parts,2004-06-01,571.40,,,0
one_part,2004-06-01,571.40,,,0
other_later,2010-06-01,070.32,,,0
listed_on_day,2005-01-01,v49.83,,,0
listed_after,2005-01-02,V49.83,,,0
plain,2006-01-01,571.21,505.1,,0
plain,2011-01-01,571.5,,,7
plain,2006-02-30,571.5,,,7
plain,1959-01-01,571.5,,,7
stranger,2006-01-01,070.54,,,7
prevalent,1999-01-01,410.1,,,7
prevalent,2004-07-01,571.5,572.2,,7
prevalent,2005-06-30,,,,100
prevalent,2005-07-01,,,,10
progresses,2006-01-01,,571.20,,1000
progresses,2006-01-01,,571.20,,1000
progresses,2008-01-01,,,50.59,5000
progresses,2008-06-01,571.5,,,
progresses,2009-01-01,,,,300
progresses,2009-01-02,,,,7
skips,2006-01-01,571.5,,5051,2000
skips,2008-01-02,,,,7
dies_on_day,2006-01-01,571.5,,,400
"""
)
DRUGS = """id,day,atc,cost
both_parts,2005-01-01,J05AX15,0
one_part,2005-01-01,J05AB04,0
plain,2005-01-01,L03AB10,20.5
skips,2005-01-02,L03AB11,30.25
skips,2005-02-02,NA,-0.25
"""


@pytest.fixture(scope="session")
def extract(tmp_path_factory):
    """Write the extract, with (old, new) replacements in any file, and give its study's path."""

    def write_extract(**changes):
        folder = tmp_path_factory.mktemp("extract")
        files = {"study.yaml": STUDY, "people.csv": PEOPLE, "stays.csv": STAYS, "drugs.csv": DRUGS}
        for name, text in files.items():
            old, new = changes.get(name.split(".")[0], ("", ""))
            assert old in text
            (folder / name).write_text(text.replace(old, new) if old else text + new, "utf-8")
        return folder / "study.yaml"

    return write_extract


@pytest.fixture(scope="session")
def result(extract):
    return run_study(extract())
