"""Write a synthetic extract: the simulated patients, other people, and a few faulty records."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from microsim.errors import InputError
from microsim.numeric import Floats
from microsim.registry.codes import lists_holding
from microsim.registry.days import YEAR, as_dates, day
from microsim.registry.schema import Records, Source, Synthetic
from microsim.registry.study import PEOPLE, Study
from microsim.registry.synthetic.coding import Coder
from microsim.registry.synthetic.patients import Simulated
from microsim.tables import write_csv

_ROWS_AT_ONCE = 500_000
_FAULTS_OF_EACH_KIND = 12
_GOMPERTZ_RATE, _GOMPERTZ_SHAPE = 1.5e-5, 0.1
"""The other people's yearly mortality is assumed to be rate x exp(shape x age)."""
_LABEL = """SYNTHETIC DATA. No row describes a real person.
The patients were simulated from the scenario '{}', strategy '{}', with seed {}.
The other people, and all codes that begin with ZZ, are made up.
A few records are faulty on purpose.
"""


def write_extract(
    study: Study,
    options: Synthetic,
    simulated: Simulated,
    origin: tuple[str, str],
    random: np.random.Generator,
    folder: Path,
) -> None:
    """Write the people, the records and a copy of the study file into `folder`.

    `origin` names the scenario and the strategy that were simulated.
    """
    targets = _targets(study, folder)
    people = pd.concat([simulated.people, _other_people(study, options, random)], ignore_index=True)
    # One more identifier than there are people, for the records of someone unknown.
    names = pd.Index([f"SYNTH{number:08d}" for number in range(len(people) + 1)])
    write_csv(_people_table(study, people, names), targets[PEOPLE])
    own, written = Coder(study, options, random).records(simulated), 0
    for number, (name, spec) in enumerate(study.spec.records.items()):
        share = len(range(number, options.other_records, len(study.spec.records)))
        others = _other_records(study, people.iloc[len(simulated.people) :], share, random)
        patients = own[own["source"] == name].sort_values("day", kind="stable")
        for rows in itertools.chain([patients], others):
            table = _record_table(study, spec, rows, names, random)
            table["synthetic_record"] = np.arange(written, written + len(table))
            if not targets[name].exists():
                table = pd.concat([table, *_faulty(spec, table, rows, people, names[-1])])
            write_csv(table, targets[name], append=True)
            written += len(table)
    (folder / "study.yaml").write_bytes(study.path.read_bytes())
    (folder / "README.txt").write_text(_LABEL.format(*origin, options.seed), "utf-8")


def _targets(study: Study, folder: Path) -> dict[str, Path]:
    """Give the path to write for the people and for each kind of record."""
    sources: dict[str, Source] = {PEOPLE: study.spec.people, **study.spec.records}
    targets: dict[str, Path] = {}
    for name, source in sources.items():
        file, *more = map(Path, source.file)
        plain = file.suffix == ".csv" and str(file) == file.name and "\\" not in file.name
        if more or not plain or folder / file in targets.values() or source.decimal == ",":
            place = study.place(*((PEOPLE,) if name == PEOPLE else ("records", name)), "file")
            cause = "synthetic data go into one plain CSV file of their own, beside the study file"
            raise InputError.at(place, cause, "Give a name such as records.csv, and no `decimal`.")
        targets[name] = folder / file
    return targets


def _other_people(study: Study, options: Synthetic, random: np.random.Generator) -> pd.DataFrame:
    period, count = study.spec.period, options.other_people
    age = random.uniform(0, 80, count)
    risk = _GOMPERTZ_RATE / _GOMPERTZ_SHAPE * np.exp(_GOMPERTZ_SHAPE * age)
    years_left = np.log1p(random.exponential(size=count) / risk) / _GOMPERTZ_SHAPE
    death = day(period.start) + np.ceil(years_left * YEAR)
    return pd.DataFrame(
        {
            "birth": day(period.start) - np.ceil(age * YEAR),
            "male": random.random(count) < 0.5,
            "death": np.where(death <= day(period.end), death, np.nan),
        }
    )


def _other_records(
    study: Study, people: pd.DataFrame, count: int, random: np.random.Generator
) -> Iterator[pd.DataFrame]:
    period = study.spec.period
    last = people["death"].fillna(day(period.end)).to_numpy()
    for done in range(0, count if len(people) else 0, _ROWS_AT_ONCE):
        who = random.integers(len(people), size=min(_ROWS_AT_ONCE, count - done))
        days = np.floor(random.uniform(day(period.start), last[who] + 1))
        cost = random.lognormal(4, 1.2, len(who))
        rows = pd.DataFrame({"person": people.index[who], "day": days, "cost": cost})
        yield rows.assign(kind="", code="")


def _people_table(study: Study, people: pd.DataFrame, names: pd.Index) -> pd.DataFrame:
    spec = study.spec.people
    if people["exit"].notna().any() and not spec.columns.exit:
        cause = "the scenario's horizon ends some patients' follow-up before the period does"
        remedy = "Give the people an `exit` column, or lengthen the horizon."
        raise InputError.at(study.place(PEOPLE, "columns"), cause, remedy)
    if not spec.columns.death:
        cause = "there is no column for the simulated deaths"
        raise InputError.at(study.place(PEOPLE, "columns"), cause, "Name one under `death`.")
    cells = {key: _dates(people[key].to_numpy()) for key in ("birth", "death", "exit")}
    cells |= {"patient": names[:-1], "entry": cells["birth"]}
    cells["sex"] = np.where(people["male"], spec.male[0], spec.female[0])
    columns = spec.columns.model_dump(exclude_none=True)
    return pd.DataFrame({column: cells[key] for key, column in columns.items()})


def _record_table(
    study: Study, spec: Records, rows: pd.DataFrame, names: pd.Index, random: np.random.Generator
) -> pd.DataFrame:
    table = {
        spec.columns.patient: pd.Categorical.from_codes(rows["person"].to_numpy(int), names),
        spec.columns.date: _dates(rows["day"].to_numpy(float)),
    }
    for kind, columns in spec.codes.items():
        made_up = (f"ZZ{number:03d}" for number in range(1000))
        unlisted = [code for code in made_up if not lists_holding(code, kind, study.lists)]
        coded = np.flatnonzero(rows["kind"] == kind)
        vocabulary = pd.Index(["", *unlisted, *rows["code"].iloc[coded]]).unique()
        position = random.integers(len(columns), size=len(coded))
        for number, column in enumerate(columns):
            codes = random.integers(len(unlisted) + 1, size=len(rows))
            codes[random.random(len(rows)) * (number + 1) > 1] = 0  # Later columns are emptier.
            if len(here := coded[position == number]):
                codes[here] = vocabulary.get_indexer(rows["code"].iloc[here])
            table[column] = pd.Categorical.from_codes(codes, vocabulary)
    if spec.columns.cost:
        table[spec.columns.cost] = rows["cost"].to_numpy(float).round(2)
    return pd.DataFrame(table)


def _faulty(
    spec: Records, table: pd.DataFrame, rows: pd.DataFrame, people: pd.DataFrame, stranger: str
) -> Iterator[pd.DataFrame]:
    """Make extra rows that the data-quality rules should catch, and that change no result."""
    count, columns = min(_FAULTS_OF_EACH_KIND, len(table) // 100), spec.columns
    if spec.duplicates == "drop":
        yield table.head(count)
    yield table.head(count).assign(**{columns.patient: stranger})
    yield table.head(count).assign(**{columns.date: "2001-02-30"})
    death = people["death"].to_numpy()[rows["person"].to_numpy(int)]
    dead = np.flatnonzero(~np.isnan(death))[:count]
    yield table.iloc[dead].assign(**{columns.date: _dates(death[dead] + 30)})


def _dates(days: Floats) -> pd.Categorical:
    codes, distinct = pd.factorize(days)
    return pd.Categorical.from_codes(codes, as_dates(distinct).astype(str))
