"""Carry a study out, from its files to its tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from microsim.errors import InputError, Problem, listing
from microsim.registry import episodes
from microsim.registry.cohort import select_cohort
from microsim.registry.days import as_dates
from microsim.registry.measures import person_time, population, survival
from microsim.registry.measures.baseline import baseline
from microsim.registry.measures.costs import mean_costs
from microsim.registry.reading.database import scratch_database
from microsim.registry.reading.people import read_people
from microsim.registry.reading.quality import Check, QualityLog
from microsim.registry.reading.records import RecordStore
from microsim.registry.reading.sources import Sources, for_study
from microsim.registry.scenario import ScenarioBuilder
from microsim.registry.study import Study

_SAME_DAY = Check("stay that begins on the last day of follow-up", "lasts half a day")


@dataclass(frozen=True, eq=False, repr=False)
class StudyTables:
    """A table with a `group` column has rows for the cohort, and for the untreated if defined."""

    study: Study
    flow: pd.DataFrame
    data_quality: pd.DataFrame
    code_counts: pd.DataFrame
    cohort: pd.DataFrame
    episodes: pd.DataFrame
    visits: pd.DataFrame
    baseline: pd.DataFrame
    person_years: pd.DataFrame
    transition_rates: pd.DataFrame
    survival: pd.DataFrame
    log_rank: pd.DataFrame
    population_rates: pd.DataFrame
    yearly_rates: pd.DataFrame
    mortality_ratios: pd.DataFrame
    costs: pd.DataFrame
    scenario: dict[str, Any]
    """The keys of the scenario file, which is estimated from `scenario_group`."""
    scenario_group: str
    panel_model: dict[str, Any]
    """The keys of the model file with which `fit panel` reads the visits."""
    warnings: tuple[Problem, ...]
    checksums: dict[str, str] = field(default_factory=dict)


def analyse(
    study: Study, defaults: Mapping[str, str], frames: Mapping[str, pd.DataFrame]
) -> dict[str, Any]:
    """The fields of `StudyTables`."""
    log = QualityLog(warnings=list(study.files.warnings))
    with scratch_database() as database:
        sources = Sources(study, database, log, defaults, frames)
        try:
            people = read_people(sources)
            store = RecordStore(sources, people)
        except InputError as error:
            raise for_study(error) from None
        selection = select_cohort(study, people, store)
        coded = episodes.coded_states(study, selection.hits)
        stays = episodes.find_stays(study, selection.members, coded)
        entries = survival.follow_up(study, selection.members, stays)
        at_index = entries.drop_duplicates("person").set_index("person").drop(columns="died")
        members = selection.members.join([at_index, stays.groupby("person")["onset"].first()])
        pieces = person_time.split_stays(study, members, stays)
        spent, code_counts = store.spent(pieces), store.code_counts()
    log.add("episodes", _SAME_DAY, (stays["stop"] - stays["start"] < 1).sum(), len(stays))

    groups = {"cohort": members}
    if study.spec.cohort.treated and not members["treated"].all():
        groups["untreated"] = members[~members["treated"]]
    elif study.spec.cohort.treated:
        cause = "every patient was treated, so there is no untreated group"
        raise InputError.at(study.place("cohort", "treated"), cause, "Narrow or remove the rule.")
    followed, entered = (
        {name: rows[rows["person"].isin(part.index)] for name, part in groups.items()}
        for rows in (pieces, entries)
    )
    source = population.SourcePopulation(study, people, selection)
    tables = {
        "flow": selection.flow,
        "data_quality": log.table(),
        "code_counts": code_counts,
        "cohort": _cohort_table(study, members),
        "episodes": episodes.episode_table(study, members, stays),
        "visits": episodes.visit_table(study, members, stays, coded),
        "baseline": _by_group(groups, lambda m: baseline(study, m)),
        "person_years": _by_group(followed, lambda p: person_time.person_years(study, p)),
        "transition_rates": _by_group(followed, lambda p: person_time.transition_rates(study, p)),
        "survival": _by_group(entered, lambda e: survival.survival_curves(study, e)),
        "log_rank": _by_group(entered, lambda e: survival.log_rank_tests(study, e)),
        "population_rates": population.population_rates(source, groups),
        "yearly_rates": population.yearly_rates(source),
        "mortality_ratios": _by_group(groups, lambda m: population.mortality_ratios(source, m)),
        "costs": _by_group(followed, lambda p: mean_costs(study, p, spent)),
    }
    group = study.spec.scenario.group or list(groups)[-1]
    rates, costs = (tables[n][tables[n]["group"] == group] for n in ("transition_rates", "costs"))
    builder = ScenarioBuilder(study, group, groups[group], rates, costs)
    return tables | {
        "study": study,
        "scenario": builder.build(),
        "scenario_group": group,
        "panel_model": episodes.panel_model(study, stays, coded),
        "warnings": (*log.warnings, *_never_found(study, code_counts), *builder.warnings),
        "checksums": study.files.checksums | database.checksums,
    }


def _cohort_table(study: Study, members: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "patient": members["patient"].to_numpy(),
        "index_date": as_dates(members["index"]),
        "end_date": as_dates(members["end"]),
        "state": members["state"].to_numpy(),
        "years": members["years"].to_numpy(),
        "died": members["died"].to_numpy(int),
    }
    return pd.DataFrame(columns | episodes.covariates(study, members))


def _by_group(
    groups: Mapping[str, pd.DataFrame], make: Callable[[pd.DataFrame], pd.DataFrame]
) -> pd.DataFrame:
    table = pd.concat({name: make(part) for name, part in groups.items()}, names=["group", None])
    return table.reset_index(level="group").reset_index(drop=True).infer_objects()


def _never_found(study: Study, code_counts: pd.DataFrame) -> list[Problem]:
    totals = code_counts.groupby("code_list", sort=False)["count"].sum()
    cause = f"no record has a code of {listing(totals.index[totals == 0])}"
    remedy = "Check that the codes are written as in the files."
    return [] if totals.all() else [Problem(study.place("code_lists"), cause, remedy)]
