"""Apply a study's rules in turn, and count who left at each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from microsim.errors import InputError
from microsim.registry.charlson import comorbidities, condition_lists
from microsim.registry.days import YEAR, completed_years, day
from microsim.registry.reading.records import RecordStore
from microsim.registry.rules import first_met, meets
from microsim.registry.study import Study, rules_in


@dataclass(frozen=True)
class Selection:
    members: pd.DataFrame
    """It has each member's columns of `people`, index day, age, treated and comorbidities."""
    flow: pd.DataFrame
    met: pd.Series
    """It gives the index day of everyone who met the index rule, by person."""
    cases: pd.Series
    """It is `met` without those excluded or with incomplete data. Prevalence counts these."""
    hits: pd.DataFrame
    """It has the person, day and list of the members' records that hold a listed code."""


def select_cohort(study: Study, people: pd.DataFrame, store: RecordStore) -> Selection:
    """Apply the index rule, the limits and the exclusions, and refuse an empty cohort."""
    cohort = study.spec.cohort
    index_lists = {name for _, rule in rules_in(cohort.index) for name in rule.codes}
    met = first_met(cohort.index, store.hits(study.lists_named(sorted(index_lists))))
    hits = store.hits(study.lists, met.index)
    found = people.loc[met.index].assign(index=met)
    excluded = {f"Excluded: {name}": meets(r, hits, met) for name, r in cohort.exclude.items()}

    flow = [("People", 0, len(people)), ("Index rule not met", len(people) - len(met), len(met))]
    staying = pd.Series(True, met.index)
    for step, leaves in (_limits(study, found, hits) | excluded).items():
        flow.append((step, (staying & leaves).sum(), (staying & ~leaves).sum()))
        staying &= ~leaves
    if not staying.any():
        step, removed, _ = next(row for row in flow if row[2] == 0)
        cause = f"nobody is in the cohort: the last {removed:,} people were removed at '{step}'"
        raise InputError.at(study.place("cohort"), cause, "Check that rule and its code lists.")

    members = found[staying]
    members = members.assign(
        age=(members["index"] - members["birth"]) / YEAR,
        treated=meets(cohort.treated, hits, members["index"]) if cohort.treated else False,
    )
    if cohort.treated:
        flow.append(("Treated", members["treated"].sum(), (~members["treated"]).sum()))
    if charlson := study.spec.charlson:
        coded = store.hits(condition_lists(charlson), members.index)
        before = coded["person"].map(met) - coded["day"]
        counts = before.between(0 if charlson.include_index_date else 1, charlson.days or np.inf)
        members = members.join(comorbidities(coded[counts], members.index))
    cases = met[~np.any([~found["complete"], *excluded.values()], axis=0)]
    table = pd.DataFrame(flow, columns=["step", "removed", "remaining"])
    return Selection(members, table, met, cases, hits[hits["person"].isin(members.index)])


def inclusion_days(study: Study) -> tuple[int, int]:
    """Give the first and the last day, from 1970, on which an index date may fall."""
    dates, period = study.spec.cohort.dates, study.spec.period
    first, last = dates.start or period.start, dates.end or period.end
    return day(max(first, period.start)), day(min(last, period.end))


def _limits(study: Study, found: pd.DataFrame, hits: pd.DataFrame) -> dict[str, pd.Series]:
    """Mark who fails each step before the exclusions, under the step's name in the flow chart."""
    cohort, index = study.spec.cohort, found["index"]
    first, last = inclusion_days(study)
    dates = f"{np.datetime64(first, 'D')} to {np.datetime64(last, 'D')}"
    steps = {
        "Incomplete or impossible personal data": ~found["complete"],
        f"Index date outside {dates}": ~index.between(first, last),
    }
    if washout := cohort.washout:
        steps[f"Observed for under {washout.days:,} days before the index date"] = (
            index - found["start"] < washout.days
        )
        if washout.codes:
            coded = hits[hits["list"].isin(washout.codes)]
            inside = (coded["person"].map(index) - coded["day"]).between(1, washout.days)
            steps[f"Wash-out: {', '.join(washout.codes)} in those days"] = pd.Series(
                index.index.isin(coded.loc[inside, "person"]), index.index
            )
    elif study.spec.people.columns.entry:
        steps["Index date before entry"] = index < found["start"]
    age = pd.Series(completed_years(found["birth"].fillna(index), index), index.index)
    if cohort.age.min:
        steps[f"Younger than {cohort.age.min}"] = age < cohort.age.min
    if cohort.age.max is not None:
        steps[f"Older than {cohort.age.max}"] = age > cohort.age.max
    return steps
