"""Warnings about the files that a scenario reads."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from microsim.errors import Problem
from microsim.model.checks.catalogue import Found, Noticed, noticed, of_model
from microsim.model.typed import TypedModel
from microsim.numeric import Floats
from microsim.tables import Table
from microsim.tables.columns import other_unit

_FEWEST_DRAWS = 100


@of_model("file-reading")
def file_reading(model: TypedModel) -> Found:
    """A file's encoding had to be guessed, or some of its lines were left out."""
    yield from ((doubt.place, doubt.cause, doubt.remedy) for doubt in model.files.warnings)


@noticed("column-in-other-unit")
def column_in_other_unit(table: Table, column: str, unit: str | None, advice: str = "") -> Noticed:
    """A column of times is named after, or stored with, another unit than the one it is read in."""
    if doubt := other_unit(column, unit, table):
        yield doubt[0], f"{doubt[1]} {advice}".rstrip()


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
def few_draws(rows: int) -> Noticed:
    """A `joint` distribution's file has fewer than 100 rows."""
    if rows < _FEWEST_DRAWS:
        cause = f"{rows} rows are too few to show the tails of a distribution"
        yield cause, "Give a row for each draw, and not a summary of them."


@noticed("value-outside-its-draws")
def value_outside_its_draws(name: str, value: float, draws: Floats) -> Noticed:
    """A parameter's value lies outside the central 95% of its rows in a `joint` file."""
    low, high = np.quantile(draws, [0.025, 0.975])
    if not low <= value <= high:
        cause = f"'{name}' is {value:g}, but 95% of its rows are from {low:.4g} to {high:.4g}"
        yield cause, "Check that both are on one scale: a sample often holds log hazard ratios."
