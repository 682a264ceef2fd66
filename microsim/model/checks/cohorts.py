"""Warnings about the data of an observed cohort."""

from __future__ import annotations

from microsim.errors import listing
from microsim.model.checks.catalogue import Noticed, noticed
from microsim.scenario import schema
from microsim.scenario.files import Files
from microsim.scenario.fit_file import fits_read
from microsim.tables import Table
from microsim.tables.doubts import (
    censoring_flag,
    lumped_codes,
    repeated_patients,
    unread_entry,
    unread_weights,
)
from microsim.units import PER_YEAR, duration

OTHER_UNIT = "If the data are in another time unit, give their `time_unit` (--time-unit)."
_ARM_COLUMNS = ("arm", "strategy", "treatment", "group", "rx", "trt")


@noticed("doubtful-range")
def doubtful_range(longest: float, horizon: float, unit: str) -> Noticed:
    """A cohort's times are so far from the horizon that they seem to be in another unit."""
    if not horizon / 100 <= longest <= min(2 * horizon, 120 * PER_YEAR[unit]):
        spans = duration(longest, unit), duration(horizon, unit)
        yield f"the data run to {spans[0]} and the model to {spans[1]}", OTHER_UNIT


@noticed("times-beyond-horizon")
def times_beyond_horizon(count: int, horizon: str) -> Noticed:
    """Some of a cohort's published times are beyond the horizon, and are left out."""
    if count:
        yield (
            f"{count} of the times are beyond the horizon ({horizon}) and are left out",
            OTHER_UNIT,
        )


@noticed("pooled-arms")
def pooled_arms(table: Table) -> Noticed:
    """A cohort's file has several arms, and no `where` chooses one."""
    for column in _ARM_COLUMNS:
        if column in table and len(arms := sorted(set(table.text(column)))) > 1:
            cause = f"the rows of every '{column}' ({listing(arms)}) are taken together"
            yield cause, f"Choose with `where` (--where {column}={arms[0]})."


@noticed("subgroup-not-in-file")
def subgroup_not_in_file(lacking: list[str]) -> Noticed:
    """A cohort's file lacks the columns that its `subgroup` reads, so all its rows are taken."""
    cause = f"the file has no column {listing(lacking)}"
    yield (
        f"{cause}, so all its rows are taken to be in the subgroup",
        "Add the column if they are not.",
    )


@noticed("fitted-to-cohort")
def fitted_to_cohort(files: Files, fingerprint: str, where: dict[str, list[str]]) -> Noticed:
    """A hazard was fitted to the patients of an external cohort, which then counts as internal."""
    for file, fit in fits_read(files).items():
        if fit.saw(fingerprint, where):
            cause = f"{file.name} was fitted to these patients, so they count as internal"
            yield cause, "Only patients new to the model are external."
            return


@noticed("size-that-changes")
def size_that_changes() -> Noticed:
    """A column called `n` changes with time, and is read as the numbers at risk."""
    cause = "the column 'n' changes with time, so it is read as numbers at risk"
    yield cause, "Name it at_risk if that is meant."


@noticed("rows-never-at-risk")
def rows_never_at_risk(count: int) -> Noticed:
    """Some rows of a cohort with late entry have no time at risk, and are left out."""
    if count:
        cause = f"{count:,} rows end as they enter, or before enough others have entered"
        yield f"{cause}, and are left out", "Check their times if that is many."


@noticed("rows-unlike-patients")
def rows_unlike_patients(
    table: Table, spec: schema.Cohort, time: str, event: str, entry: str | None
) -> Noticed:
    """A cohort's file seems to repeat patients, or to have entry times or counts that are not
    read."""
    # With entry, one patient's follow-up may be split over several rows.
    apart = not spec.count and (not entry or spec.covariates)
    if apart and (cause := repeated_patients(table, [time, event])):
        yield cause, "Keep a row a patient, or choose rows with `where` (--where)."
    if not entry and (cause := unread_entry(table, time, [event, spec.count])):
        yield cause, "If it holds late entry, name it as `entry` (--entry)."
    if not spec.count and (cause := unread_weights(table, [time, event])):
        yield (
            cause,
            "If it holds counts, name it as `count` (--count). Other weights cannot be read.",
        )


@noticed("censoring-as-event")
def censoring_as_event(column: str) -> Noticed:
    """A cohort's column of events is named as if it marked censoring."""
    if cause := censoring_flag(column):
        yield cause, "Say which code is the event with `event_value`."


@noticed("codes-as-censoring")
def codes_as_censoring(table: Table, column: str, event: str) -> Noticed:
    """Several codes besides the `event_value` are all taken as censoring."""
    if cause := lumped_codes(table, column, event):
        yield cause, "For any event name the `censored_value` instead."


@noticed("no-competing-event")
def no_competing_event(competing: int) -> Noticed:
    """A cohort has a `cause`, but none of its rows has a competing event."""
    if not competing:
        yield (
            "no row has a competing event",
            "If some were coded as censored, give them their own code.",
        )
