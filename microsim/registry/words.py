"""A study's tables as people read them, with small counts masked if the study asks."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from microsim.estimation.rates.formulas import with_rates
from microsim.estimation.rates.words import interval_cells
from microsim.registry.masking import HIDDEN, Mask, without
from microsim.registry.measures.population import CRUDE, PREVALENCE, STANDARDISED, crude
from microsim.registry.study import ALL
from microsim.registry.tables import StudyTables
from microsim.report.numbers import number, p_cell

GROUPS = {"cohort": "the whole cohort", "untreated": "untreated patients"}
ORIGINS = {"index": "the index date", "entry": "entering the state"}
PHASES = {ALL: "whole stay", "first_year": "first year", "later": "later years"}


def mask_of(result: StudyTables) -> Mask:
    return Mask(result.study.spec.mask_below)


def rows_of(table: pd.DataFrame, **values: str) -> pd.DataFrame:
    for column, value in values.items():
        table = table[table[column] == value]
    return table


def headline(result: StudyTables) -> str:
    people, cohort, count = result.flow["remaining"].iloc[0], result.cohort, mask_of(result).count
    text = (
        f"Of {count(people)} people, {count(len(cohort))} are in the cohort. "
        f"They were followed for {cohort['years'].sum():,.0f} person-years, "
        f"and {count(cohort['died'].sum())} died."
    )
    if (below := mask_of(result).below) > 1:
        text += f" Counts are rounded to a multiple of {below}."
    return f"Synthetic data. {text}" if result.study.spec.synthetic else text


def flow_cells(result: StudyTables) -> pd.DataFrame:
    flow, count = result.flow, mask_of(result).count
    removed, remaining = ["", *map(count, flow["removed"][1:])], flow["remaining"].map(count)
    steps = flow["step"].replace("Treated", "Treated (still in the cohort)")
    return pd.DataFrame({"Step": steps, "Removed": removed, "Remaining": remaining})


def quality_cells(result: StudyTables, found_only: bool = True) -> pd.DataFrame:
    table = result.data_quality
    table = table[table["count"] > 0] if found_only else table
    cells, count = _words(table, "data", "problem", "rule"), mask_of(result).count
    return cells.assign(Count=table["count"].map(count), Of=table["of"].map(count))


def code_cells(result: StudyTables) -> pd.DataFrame:
    table = result.code_counts
    found = table["count"].map(mask_of(result).count)
    return _words(table, "code_list", "kind", "code").assign(Found=found)


def baseline_cells(result: StudyTables, group: str) -> pd.DataFrame:
    table, mask = rows_of(result.baseline, group=group), mask_of(result)
    sizes = table["state"].map(rows_of(table, variable="patients").set_index("state")["count"])
    # "All but two were men" tells as much as "two were women".
    hidden = mask.small(table["count"]) | mask.small(sizes) | mask.small(sizes - table["count"])
    whole = sizes.mask(table["variable"] == "patients", sizes.max())
    table = table.assign(shown=mask.rounded(table["count"]))
    table["share"] = table["shown"] / mask.rounded(whole)
    texts = [
        f"{row.shown:,} ({row.share:.1%})"
        if row.mean != row.mean
        else f"{row.mean:.1f} ({number(row.sd, 1) or '-'}); {row.median:.1f}"
        for row in table.itertuples()
    ]
    table = table.assign(text=pd.Series(texts, table.index).mask(hidden, HIDDEN))
    ever = table[table["count"].fillna(1) > 0]
    wide = table.pivot(index="variable", columns="state", values="text")
    wide = wide.loc[ever["variable"].unique(), [*table["state"].unique()[1:], ALL]]
    return wide.reset_index(names=" ", allow_duplicates=True).rename_axis(columns=None)


def transition_rows(result: StudyTables, group: str, by: tuple[str, ...] = ()) -> pd.DataFrame:
    """Give a group's rates by the strata in `by`, from rounded counts, marking those `hidden`."""
    table = rows_of(result.transition_rates, group=group)
    for column in ("age_class", "sex"):
        table = table[(table[column] != ALL) == (column in by)]
    mask, table = mask_of(result), table[table["person_years"] > 0]
    # With few patients, the person-years are nearly someone's own.
    sizes = result.person_years.set_index(["group", "state", "age_class", "sex"])["patients"]
    patients = table.join(sizes, on=["group", "from", "age_class", "sex"])["patients"]
    hidden = mask.small(table["events"]) | mask.small(patients)
    table = table.assign(events=mask.rounded(table["events"]), hidden=hidden)
    return with_rates(table, "person_years", result.study.spec.interval)


def transition_cells(result: StudyTables, group: str, by: tuple[str, ...] = ()) -> pd.DataFrame:
    table = transition_rows(result, group, by)
    figures = {
        "Events": _whole(table["events"]),
        "Person-years": _whole(table["person_years"]),
        "Rate per 1,000 (95% CI)": interval_cells(table, "rate", 1000),
    }
    return without(_words(table, "from", "to", *by).assign(**figures), table["hidden"], 2 + len(by))


def cost_rows(result: StudyTables, group: str, by_age: bool = False) -> pd.DataFrame:
    """Give a group's costs by phase or `by_age`, with rounded patients, marking those `hidden`."""
    table = rows_of(result.costs, group=group)
    table = table[(table["age_class"] != ALL) == by_age]
    table = table[table["phase"] == ALL] if by_age else table
    mask = mask_of(result)
    # The rest of the state goes too, or the cost of those few would follow from the whole stay's.
    hidden = mask.small(table["patients"]).groupby(table["state"]).transform("any")
    hidden &= (table["phase"] != ALL) | by_age | mask.small(table["patients"])
    return table.assign(patients=mask.rounded(table["patients"]), hidden=hidden)


def cost_cells(result: StudyTables, group: str, by_age: bool = False) -> pd.DataFrame:
    table = cost_rows(result, group, by_age)
    total = rows_of(table, category=ALL)
    cells = _words(total, "state", "age_class" if by_age else "phase").replace({"Phase": PHASES})
    cells["Patients"] = _whole(total["patients"])
    parts = [
        pd.Series(_whole(rows["cost"]), total.index, name=category)
        for category, rows in table.groupby("category", sort=False)
        if category != ALL and table["category"].nunique() > 2
    ]
    totals = pd.Series(
        interval_cells(total, "cost", decimals=0), total.index, name="Total (95% CI)"
    )
    return without(pd.concat([cells, *parts, totals], axis=1), total["hidden"], 2)


def population_rows(result: StudyTables, table: pd.DataFrame) -> pd.DataFrame:
    """Give a table of population measures from rounded counts, marking those `hidden`.

    A rate and its interval give their count away, so they are worked out from the rounded one.
    """
    mask, of_people = mask_of(result), table["measure"] == PREVALENCE
    at_risk = table["at_risk"].mask(of_people, mask.rounded(table["at_risk"]))
    rows = zip(table["measure"], mask.rounded(table["events"]), at_risk, strict=True)
    shown = table.copy()
    shown[list(CRUDE)] = np.reshape([crude(result.study, *row) for row in rows], (-1, len(CRUDE)))
    for column, adjusted in zip(CRUDE[2:], STANDARDISED, strict=True):
        if adjusted in table:
            shown[adjusted] *= (shown[column] / table[column]).where(table["events"] > 0, 1)
    few = of_people & mask.small(table["at_risk"])
    return shown.assign(hidden=mask.small(table["events"]) | few)


def population_cells(result: StudyTables, by_age: bool = False) -> pd.DataFrame:
    table = population_rows(result, result.population_rates)
    table = table[(table["age_class"] != ALL) == by_age]
    table = table[table["sex"] != ALL] if by_age else table
    unit = table["measure"].eq(PREVALENCE).map({True: " (people)", False: " (person-years)"})
    cells = _words(table, "measure", *["age_class"] * by_age, "sex")
    cells["Measure"] = table["measure"].str.replace("_", " ") + unit
    cells["Events"], cells["At risk"] = _whole(table["events"]), _whole(table["at_risk"])
    cells["Per 1,000 (95% CI)"] = interval_cells(table, "rate", 1000)
    if not by_age:
        cells["Standardised"] = interval_cells(table, "standardised", 1000)
    return without(cells, table["hidden"], 2 + by_age)


def ratio_cells(result: StudyTables) -> pd.DataFrame:
    mask, deaths = mask_of(result), result.mortality_ratios["deaths"]
    table = result.mortality_ratios.assign(events=mask.rounded(deaths))
    table = with_rates(table, "expected", result.study.spec.interval)
    figures = {
        "Deaths": _whole(table["events"]),
        "Expected": [number(expected, 1) for expected in table["expected"]],
        "SMR (95% CI)": interval_cells(table, "rate", decimals=2),
    }
    cells = _words(table, "group", "state").assign(**figures)
    return without(cells, mask.small(deaths), 2)


def log_rank_cells(result: StudyTables, group: str) -> pd.DataFrame:
    table = rows_of(result.log_rank, group=group)
    between = table["between"].map({"state": "states", "age_class": "age classes"})
    figures = {
        "Chi-square": [number(value, 2) for value in table["chi_square"]],
        "df": _whole(table["df"]),
        "p": list(map(p_cell, table["p"])),
    }
    words = {"Between": between, "Since": table["since"].map(ORIGINS), "In state": table["state"]}
    return pd.DataFrame(words | figures)


def _words(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    return table[list(columns)].rename(columns=lambda name: name.replace("_", " ").capitalize())


def _whole(values: Iterable[float]) -> list[str]:
    return [number(value, 0) for value in values]
