"""Split stays by age class and by first year, and count moves over the time at risk."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from microsim.estimation.rates.formulas import with_rates
from microsim.registry.days import YEAR, birthday, class_names
from microsim.registry.episodes import CENSORED
from microsim.registry.study import ALL, DEATH, Study

FIRST_YEAR = 365
"""A state's first year lasts this many days."""
SEXES = ("female", "male")


def split_stays(study: Study, members: pd.DataFrame, stays: pd.DataFrame) -> pd.DataFrame:
    """Cut the stays into pieces that lie in one age class, and in or after the first year.

    A stay's last piece carries its `to`, so a move on a birthday counts with the time before it.
    `until` is the day before which a record's cost belongs to the piece: its `stop`, except that
    a patient's last piece also takes the last day.
    """
    own, bounds = members.loc[stays["person"]], study.age_bounds
    start, stop = stays["start"].to_numpy(), stays["stop"].to_numpy()
    birthdays = np.array([birthday(own["birth"], age) for age in bounds])
    anniversary = stays["onset"].to_numpy() + FIRST_YEAR
    cuts = np.sort(np.clip([start, *birthdays[1:], anniversary, stop], start, stop), axis=0)
    stay, piece = np.nonzero((cuts[1:] > cuts[:-1]).T)
    begin, end = cuts[piece, stay], cuts[piece + 1, stay]
    person = stays["person"].to_numpy()[stay]
    return pd.DataFrame(
        {
            "person": person,
            "state": stays["state"].to_numpy()[stay],
            "to": np.where(end == stop[stay], stays["to"].to_numpy()[stay], CENSORED),
            "start": begin,
            "until": end + (person != np.append(person[1:], -1)),
            "years": (end - begin) / YEAR,
            "age_class": np.array(class_names(bounds))[(birthdays[1:, stay] <= begin).sum(axis=0)],
            "sex": np.array(SEXES)[own["male"].to_numpy(int)[stay]],
            "phase": np.where(begin < anniversary[stay], "first_year", "later"),
        }
    )


def person_years(study: Study, pieces: pd.DataFrame) -> pd.DataFrame:
    """Count the patients and their years in each state, by age class and sex."""
    rows = [
        (study.states[state], age_class, sex, part["person"].nunique(), part["years"].sum())
        for state, age_class, sex, part in _strata(study, pieces)
    ]
    return pd.DataFrame(rows, columns=["state", "age_class", "sex", "patients", "person_years"])


def transition_rates(study: Study, pieces: pd.DataFrame) -> pd.DataFrame:
    """Give the rate per person-year of each transition seen, and of death from every state."""
    names, death = [*study.states, DEATH], len(study.states)
    seen = pieces[pieces["to"] != CENSORED].groupby("state")["to"].unique()
    rows = [
        (state, to, age_class, sex, (part["to"] == to).sum(), part["years"].sum())
        for state, age_class, sex, part in _strata(study, pieces)
        for to in {*seen.get(state, ()), death}
    ]
    rows.sort(key=lambda row: row[:2])
    table = pd.DataFrame(
        [(names[state], names[to], *rest) for state, to, *rest in rows],
        columns=["from", "to", "age_class", "sex", "events", "person_years"],
    )
    return with_rates(table, "person_years", study.spec.interval)


def _strata(study: Study, pieces: pd.DataFrame) -> list[tuple[int, str, str, pd.DataFrame]]:
    """Give each state's pieces by age class and sex, with ALL before the single values."""
    classes = [ALL, *class_names(study.age_bounds)]
    return [
        (state, age_class, sex, matching(part, age_class=age_class, sex=sex))
        for state, part in pieces.groupby("state")
        for age_class, sex in itertools.product(classes, (ALL, *SEXES))
    ]


def matching(table: pd.DataFrame, **values: str) -> pd.DataFrame:
    """Keep the rows with these values in the columns named, where ALL matches any value."""
    tests = [table[column].array == value for column, value in values.items() if value != ALL]
    return table[np.all(tests, axis=0)] if tests else table
