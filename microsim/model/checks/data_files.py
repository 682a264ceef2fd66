"""Warnings about the files that a scenario reads."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress

from microsim.errors import InputError, Place, Problem
from microsim.model.checks.catalogue import Found, Noticed, noticed, of_model
from microsim.model.typed import TypedModel
from microsim.scenario.parameter_table import OTHER_EDITS
from microsim.scenario.schema import ParameterTable
from microsim.tables import Table
from microsim.tables.columns import other_unit
from microsim.tables.doubts import Advice, unread
from microsim.tables.survival import FollowUp
from microsim.units import duration, parse_duration

_FEWEST_DRAWS = 100


@of_model("file-reading")
def file_reading(model: TypedModel) -> Found:
    """A file's encoding had to be guessed, or some of its lines were left out."""
    yield from ((doubt.place, doubt.cause, doubt.remedy) for doubt in model.files.warnings)


@of_model("unread-column")
def unread_column(model: TypedModel) -> Found:
    """Each row of a file is drawn equally, yet a column looks like weights or repeated patients."""
    for read in model.files.read.values():
        if read.spec.rows_are_drawn:
            weighable = "weight" in type(read.spec).model_fields
            how = "name it as `weight`" if weighable else "repeat each row in proportion"
            advice = Advice("`{key}`", count=f"If it holds counts or weights, {how}.")
            doubts = unread(read.table, advice, weights=model.files.layers.weights)
            yield from ((read.place, *doubt) for doubt in doubts)


@of_model("edits-not-read")
def edits_not_read(model: TypedModel) -> Found:
    """A `parameter_table` reads an exported workbook, whose other inputs have been edited too."""
    for read in model.files.read.values():
        opened = model.files.workbooks.get(read.table.file)
        if opened and isinstance(read.spec, ParameterTable) and opened[0].is_range(OTHER_EDITS):
            rows = opened[0].area_rows(opened[0].area(OTHER_EDITS, None), None)
            if any(cells != ["0"] for _, cells in rows):
                cause = "the edits on its sheets Other inputs and Tables are not read"
                remedy = (
                    "Make them in the scenario. Other inputs shows each value as it was exported."
                )
                yield read.place, cause, remedy


@noticed("cycles-unlike-workbook")
def cycles_unlike_workbook(exported: str, length: float, unit: str) -> Noticed:
    """The cohort engine solves a model that reads an exported workbook, but in other cycles."""
    with suppress(InputError):  # The cell has been typed over.
        if not math.isclose(parse_duration(exported, unit, Place()), length):
            cause = (
                f"this workbook has cycles of {exported} and this run has cycles of "
                f"{duration(length, unit)}, so their results will differ"
            )
            yield cause, f'To match the workbook, add `--cycle-length "{exported}"`.'


@noticed("rows-unlike-patients")
def rows_unlike_patients(rows: FollowUp, split: bool = True) -> Noticed:
    """Patient rows seem to repeat patients, or to have entry times, counts or stset's columns that
    are not read."""
    return rows.unread(split)


@noticed("pooled-arms")
def pooled_arms(rows: FollowUp, *outcomes: str | None) -> Noticed:
    """A file of survival data has several arms or endpoints, and no `where` chooses one."""
    return rows.pooled(*outcomes)


@noticed("censoring-as-event")
def censoring_as_event(rows: FollowUp) -> Noticed:
    """A column of events is named as if it marked censoring."""
    return rows.censoring_as_event()


@noticed("codes-as-censoring")
def codes_as_censoring(rows: FollowUp) -> Noticed:
    """Several codes besides the `event_value` are all taken as censoring."""
    return rows.codes_as_censoring()


@noticed("column-in-other-unit")
def column_in_other_unit(table: Table, column: str, unit: str | None, advice: str = "") -> Noticed:
    """A column of times is named after, or stored with, another unit than the one it is read in."""
    if doubt := other_unit(column, unit, table):
        yield doubt[0], f"{doubt[1]} {advice}".rstrip()


@noticed("longer-than-life")
def longer_than_life(rows: FollowUp) -> Noticed:
    """Most times in a file of survival data pass 120 years, and so seem to be in another unit."""
    return rows.longer_than_life()


@noticed("misspelt-category")
def misspelt_category(table: Table, column: str) -> Noticed:
    """Two categories in a column differ only in case or spacing, and are taken as two.

    That is not refused, since Aa and aa are two genotypes.
    """
    if doubt := table.misspelling(column):
        yield f"{doubt.place}: {doubt.cause}, and are taken as two", doubt.remedy


@noticed("doubtful-life-table")
def doubtful_life_table(doubts: Iterable[Problem]) -> Noticed:
    """A life table ends with a rate of 0, does not give the life expectancy that it states, or has
    an unread column that may be for the other sex."""
    yield from ((doubt.cause, doubt.remedy) for doubt in doubts)


@noticed("short-life-table")
def short_life_table(last_age: float) -> Noticed:
    """A life table ends before age 99."""
    if last_age < 99:
        cause = f"the life table ends at age {last_age:g}, and its last rate holds from there on"
        yield cause, "Extend it if patients may live longer."


@noticed("few-draws")
def few_draws(rows: int, weighted: bool = False) -> Noticed:
    """A `joint` distribution's file has fewer than 100 rows, or weights that are worth fewer."""
    if rows < _FEWEST_DRAWS and weighted:
        cause = f"these weighted rows are worth {rows}, too few to show the tails of a distribution"
        yield cause, "Draw more, or nearer to the posterior."
    elif rows < _FEWEST_DRAWS:
        cause = f"{rows} rows are too few to show the tails of a distribution"
        yield cause, "Give a row for each draw, and not a summary of them."


@noticed("pooled-draws")
def pooled_draws(column: str | None) -> Noticed:
    """A `joint` distribution's file seems to be long, and its quantities are drawn as one."""
    if column:
        cause = (
            f"the rows differ in '{column}', which is not read, so different quantities are pooled"
        )
        yield cause, "Spread them with `by` and `column`, or choose one with `where`."


@noticed("unaligned-draws")
def unaligned_draws(other: str) -> Noticed:
    """Two samples have the same iterations, as if from one run, but are drawn independently."""
    cause = f"this has the same iterations as {other}, but the two are drawn independently"
    yield cause, "If they are of one run, give both the column that numbers them as `draw`."


@noticed("value-outside-its-draws")
def value_outside_its_draws(name: str, value: float, low: float, high: float) -> Noticed:
    """A parameter's value lies outside the central 95% of its rows in a `joint` file."""
    if not low <= value <= high:
        cause = f"'{name}' is {value:g}, but 95% of its rows are from {low:.4g} to {high:.4g}"
        yield cause, "Check that both are on one scale: a sample often holds log hazard ratios."
