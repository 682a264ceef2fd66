"""Warnings about the data of an observed cohort."""

from __future__ import annotations

from microsim.errors import listing
from microsim.model.checks.catalogue import Noticed, noticed
from microsim.scenario.files import Files
from microsim.scenario.fit_file import fits_read
from microsim.units import PER_YEAR, duration

OTHER_UNIT = "If the data are in another time unit, give their `time_unit` (--time-unit)."


@noticed("doubtful-range")
def doubtful_range(longest: float, horizon: float, unit: str) -> Noticed:
    """A cohort's times are so far from the horizon that they seem to be in another unit."""
    if not horizon / 100 <= longest <= min(2 * horizon, 120 * PER_YEAR[unit]):
        spans = duration(longest, unit), duration(horizon, unit)
        yield f"the data run to {spans[0]} and the model to {spans[1]}", OTHER_UNIT


@noticed("times-too-early")
def times_too_early(last: float, follow_up: float, unit: str) -> Noticed:
    """A cohort's `times` end within a twentieth of the follow-up that could be compared."""
    if last < follow_up / 20:
        cause = f"the comparison ends at {duration(last, unit)}, of {duration(follow_up, unit)}"
        yield cause, "Give `times` in the data's own unit, up to the end of what is to be tested."


@noticed("times-beyond-horizon")
def times_beyond_horizon(count: int, horizon: str) -> Noticed:
    """Some of a cohort's published times are beyond the horizon, and are left out."""
    if count:
        yield (
            f"{count} of the times are beyond the horizon ({horizon}) and are left out",
            OTHER_UNIT,
        )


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


@noticed("rows-not-assigned")
def rows_not_assigned(count: int, column: str) -> Noticed:
    """Some rows have no value in a column by which `where` chooses, and are left out."""
    if count:
        cause = f"{count:,} rows have no value in the column '{column}', and are left out"
        yield cause, "Fill them in, if any of them belongs to this cohort."


@noticed("rows-never-at-risk")
def rows_never_at_risk(count: int) -> Noticed:
    """Some rows of a cohort with late entry have no time at risk, and are left out."""
    if count:
        cause = f"{count:,} rows end as they enter, or before enough others have entered"
        yield f"{cause}, and are left out", "Check their times if that is many."


@noticed("no-competing-event")
def no_competing_event(competing: int) -> Noticed:
    """A cohort has a `cause`, but none of its rows has a competing event."""
    if not competing:
        yield (
            "no row has a competing event",
            "If some were coded as censored, give them their own code.",
        )


@noticed("count-without-deaths")
def count_without_deaths(lacks_them: bool) -> Noticed:
    """The status codes of a mean count show no death, though the model's patients can die."""
    if lacks_them:
        yield (
            "no row is a death, so any who died are taken to have gone on having recurrences",
            "If some were coded as censored, give them their own code.",
        )


@noticed("recurrences-at-once")
def recurrences_at_once(count: int) -> Noticed:
    """A patient of a mean count has two counted transitions at one time, and both count."""
    if count:
        cause = f"{count:,} counted transitions come at the time of the same patient's last one"
        yield cause, "Remove any rows that are repeated."


@noticed("recurrences-only")
def recurrences_only(all_end_in_one: bool) -> Noticed:
    """Every patient of a mean count is last seen at a counted transition."""
    if all_end_in_one:
        yield (
            "every patient's last row is a counted transition, which overstates the mean count",
            "Add a row for the end of each patient's follow-up, with or without any recurrence.",
        )


@noticed("times-like-gaps")
def times_like_gaps(count: int) -> Noticed:
    """A patient's last row in the file of a mean count is not an event, nor their latest time."""
    if count:
        yield (
            f"the last row of {count:,} patients has an earlier time than another of theirs",
            "Give times from the start of follow-up, not the gaps between recurrences.",
        )
