"""Carry a study out, from its files to its tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from microsim.errors import InputError, Problem, listing, set_aside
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
from microsim.report.frames import stacked

_SAME_DAY = Check("stay that begins on the last day of follow-up", "lasts half a day")


@dataclass(frozen=True, eq=False, repr=False)
class StudyTables:
    """The tables of a study. `StudyResults` adds the plots and the saving."""

    study: Study
    """The study file, as it was read. Its keys are under `study.spec`."""
    flow: pd.DataFrame
    """One row per step of the cohort's selection, with the number of people `removed` and
    `remaining`. A person is counted under the first step that removes them. A last step named
    Treated only sets the untreated group apart: treated patients stay in the cohort."""
    data_quality: pd.DataFrame
    """One row per check of each kind of data: the `problem`, its `count` out `of` all rows, the
    `rule` that was applied, and the file and line of the `first` case. In a text file over 2 MB, a
    footer or repeated header counts as a faulty row, and line numbers do not count blank lines."""
    code_counts: pd.DataFrame
    """One row per listed code, with the number of times that it was found. A count of 0 may point
    to a mistyped code."""
    cohort: pd.DataFrame
    """One row per patient, with the identifier: the index date, the end of follow-up, the `state`
    at the index date, the `years` followed, whether the patient `died`, and the covariates. These
    are `age` and `male` at the index date, and `charlson` and `treated` if the study defines
    them."""
    episodes: pd.DataFrame
    """One row per stay in a state, as `fit transitions` reads it: `patient`, `from`, `to` (empty if
    censored), `start` and `stop` in years since the index date, and the covariates. A stay that
    begins on the last day of follow-up lasts half a day, so that its transition and costs are kept.
    With a `treated` rule, `save` also writes episodes_untreated.csv."""
    visits: pd.DataFrame
    """One row per visit, as `fit panel` reads it: `patient`, `time` in years, `state` and the
    covariates. The visits are the index date, each later day with a state's code, and the end of
    follow-up, when a survivor is in the last state reached. A milder code after a more severe one
    is left as coded, and `panel_model` allows it as misclassification. With a `treated` rule,
    `save` also writes visits_untreated.csv."""
    baseline: pd.DataFrame
    """One row per variable and state at the index date, comorbidities included. A row has either a
    `count` and its `share`, or a `mean`, `sd`, `median` and quartiles."""
    person_years: pd.DataFrame
    """The number of patients and their person-years in each state, by attained age class and
    sex."""
    transition_rates: pd.DataFrame
    """The `events`, `person_years` and `rate` of each transition, by attained age class and sex.
    Time is split on birthdays, and a transition on a birthday counts in the younger class."""
    survival: pd.DataFrame
    """Kaplan-Meier estimates of survival by state and age class, at each death, each whole year and
    the end of follow-up. `since` is `index` for time since the index date, or `entry` for time
    since first entering the state (or since the index date, if that is later)."""
    log_rank: pd.DataFrame
    """Log-rank tests of survival `between` states or age classes, with `chi_square`, `df` and
    `p`."""
    population_rates: pd.DataFrame
    """Incidence, prevalence and mortality by age class and sex. Rows for all ages also have a
    directly `standardised` rate.

    Incidence is new cohort members over the person-years in which a person could have become one.
    Prevalence, on the period's last day, counts everyone who has met the index rule and no
    exclusion, even outside the cohort's date limits. Its `at_risk` is a number of people, and its
    crude interval is Wilson's. Its standardised interval is a Poisson one, which is too wide for a
    common disease. Incidence and prevalence keep to the cohort's age limits, while mortality goes
    on to the ages that its members can reach.
    """
    yearly_rates: pd.DataFrame
    """The crude incidence in each calendar year, and the prevalence at the year's end."""
    mortality_ratios: pd.DataFrame
    """The standardised mortality ratio (`smr`) by state at the index date: `deaths` over those
    `expected` at the rates of everyone in the people file, by sex and 5-year age band."""
    costs: pd.DataFrame
    """The `cost` per patient-year, which is `total` cost over `person_years`, by state, age class,
    `phase` and category. The phase `first_year` is the 365 days from a state's first code, or from
    the index date for the first state, and `later` is the rest. A record on the day of a transition
    belongs to the new state. `cost_se` and the percentile limits come from a bootstrap that
    resamples patients."""
    scenario: dict[str, Any]
    """The contents of scenario.yaml, estimated from `scenario_group`.

    Hazards are constant within each age class, and each state has first-year and later costs.
    Patients who start in a state pay first-year costs only for the share of that year which, on
    average, was still to come at the index date. Each rate and cost has a gamma distribution of its
    own (a normal one if the cost is negative), and the starting states share a Dirichlet
    distribution. Age at the start has the cohort's range, mean and standard deviation, whatever the
    starting state.

    A transition with no events in an age class has a rate of 0 there. An age class or phase in
    which nobody was followed takes the values of the nearest one. Both bring a warning.
    """
    scenario_group: str
    """The group whose rates and costs the scenario uses: `cohort` or `untreated`."""
    panel_model: dict[str, Any]
    """The contents of panel.yaml, the model with which `fit panel` reads `visits`."""
    warnings: tuple[Problem, ...]
    """Doubts about the data or the scenario, each with its cause and remedy. The command prints
    them, but `run_study` does not."""
    checksums: dict[str, str] = field(default_factory=dict)
    """The SHA-256 checksum of each file that was read, by its path."""
    acknowledged: tuple[Problem, ...] = ()
    """The warnings that the study file's `acknowledge` accepts, each with its reason."""


def analyse(
    study: Study, defaults: Mapping[str, str], frames: Mapping[str, pd.DataFrame]
) -> dict[str, Any]:
    """Carry out the study, and give the fields of `StudyTables` by name.

    `defaults` holds reading options, and `frames` any data frames that stand in for files.
    """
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
    scenario = builder.build()
    found = (*log.warnings, *_never_found(study, code_counts), *builder.warnings)
    warnings, acknowledged = set_aside(
        found, lambda w: study.spec.acknowledge.get(w.place.item or "")
    )
    return tables | {
        "study": study,
        "scenario": scenario,
        "scenario_group": group,
        "panel_model": episodes.panel_model(study, stays, coded),
        "warnings": warnings,
        "acknowledged": acknowledged,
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
    """Stack the table that `make` gives for each group, with a first column `group`."""
    return stacked({name: make(part) for name, part in groups.items()}, "group").infer_objects()


def _never_found(study: Study, code_counts: pd.DataFrame) -> list[Problem]:
    """Warn of the code lists that match no record."""
    totals = code_counts.groupby("code_list", sort=False)["count"].sum()
    cause = f"no record has a code of {listing(totals.index[totals == 0])}"
    remedy = "Check that the codes are written as in the files."
    return [] if totals.all() else [Problem(study.place("code_lists"), cause, remedy)]
