"""Survival by state and age class: since the index date, and since first entering each state."""

from __future__ import annotations

import numpy as np
import pandas as pd

from microsim.estimation.kaplan_meier import kaplan_meier
from microsim.estimation.log_rank import log_rank
from microsim.registry.days import YEAR, class_names, completed_years
from microsim.registry.measures.person_time import matching
from microsim.registry.study import ALL, Study


def follow_up(study: Study, members: pd.DataFrame, stays: pd.DataFrame) -> pd.DataFrame:
    """Give a row for each patient's first entry into each state.

    It has the state, the age class then, the years from then to the end of follow-up, and whether
    the patient died.
    """
    own, bounds = members.loc[stays["person"]], study.age_bounds
    age_class = np.searchsorted(bounds, completed_years(own["birth"], stays["start"]), "right") - 1
    table = pd.DataFrame(
        {
            "person": stays["person"],
            "state": np.array(study.states)[stays["state"]],
            "age_class": np.array(class_names(bounds))[age_class],
            "years": (stays.groupby("person")["stop"].transform("last") - stays["start"]) / YEAR,
            "died": own["died"].to_numpy(),
        }
    )
    return table.drop_duplicates(["person", "state"])


def survival_curves(study: Study, entries: pd.DataFrame) -> pd.DataFrame:
    """Give Kaplan-Meier estimates at each death, each whole year, and the end of follow-up."""
    curves = {}
    for since, state, patients in _samples(study, entries):
        for age_class in (ALL, *class_names(study.age_bounds)):
            if len(part := matching(patients, age_class=age_class)):
                years, died = part["years"].to_numpy(), part["died"].to_numpy()
                times = np.unique([*np.arange(years.max()), *years[died], years.max()])
                deaths = np.searchsorted(np.sort(years[died]), times, "right")
                curve = kaplan_meier(years, died, times)
                curves[since, state, age_class] = curve.assign(deaths_so_far=deaths)
    keys = ["since", "state", "age_class"]
    return pd.concat(curves, names=[*keys, None]).reset_index(keys)


def log_rank_tests(study: Study, entries: pd.DataFrame) -> pd.DataFrame:
    """Test for differences in survival between age classes, and between states.

    States are compared only since the index date, when each patient is in exactly one.
    """
    rows = []
    for since, state, part in _samples(study, entries):
        for between in ("state", "age_class"):
            if part[between].nunique() > 1 and part["died"].any():
                test = log_rank(*(part[column].to_numpy() for column in ("years", "died", between)))
                rows.append((between, since, state, test.chi_square, test.df, test.p))
    return pd.DataFrame(rows, columns=["between", "since", "state", "chi_square", "df", "p"])


def _samples(study: Study, entries: pd.DataFrame) -> list[tuple[str, str, pd.DataFrame]]:
    """Give each origin ("index" or "entry") and state, with the patients followed from there."""
    at_index = entries.drop_duplicates("person")
    return [
        *(("index", state, matching(at_index, state=state)) for state in (ALL, *study.states)),
        *(("entry", state, matching(entries, state=state)) for state in study.states),
    ]
