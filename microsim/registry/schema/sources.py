"""The files of a study: its people, and their dated records."""

# ruff: noqa: RUF012  # Pydantic copies a mutable default.
from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from microsim.registry.schema.basics import Names, listed
from microsim.scenario.schema.basics import DecimalMark, Name, Part, Text


class Source(Part):
    """One or more files with the same column names, and how to read them."""

    file: Annotated[list[Text], Field(min_length=1), BeforeValidator(listed)]
    """The path of a file, or a list of files with the same column names. Paths are relative to the
    study file. Delimited text and Parquet files may have any size, while an Excel workbook is read
    whole."""
    decimal: DecimalMark | None = None
    """The decimal mark. It is needed only where the numbers leave it in doubt."""
    sheet: Text | None = None
    """The sheet of a workbook. It is needed only if several could hold the table."""
    encoding: Text | None = None
    """The code page of a text file, such as `cp1251`. Default: it is guessed from the contents."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in the dates. It is needed only where the dates leave it in
    doubt, as 01/02/2010 does."""


class PeopleColumns(Part):
    """The names of the columns of the people file. In `death`, `entry` and `exit`, an empty cell or
    a far date such as 9999-12-31 means that there is no such date."""

    patient: Name
    """The column that identifies the person. Identifiers are compared as text, so `007` and `7` are
    different people."""
    birth: Name
    """The column with the date of birth. A year alone is taken as 1 July."""
    sex: Name
    """The column with the person's sex, in the codes under `male` and `female`."""
    death: Name | None = None
    """The column with the date of death. Without it, no deaths are counted."""
    entry: Name | None = None
    """The column with the date on which the person came under observation, as by moving into the
    area. Default: birth or the start of `period`, whichever is later."""
    exit: Name | None = None
    """The column with the date on which the person left observation, as by moving away. Follow-up
    is censored on that date."""


class People(Source):
    """The file with one row per person.

    Incidence, prevalence and standardised mortality ratios are right only if it holds the whole
    source population, and not just the patients. A person with unknown sex, impossible dates or
    rows that disagree is left out of the cohort and of every rate.
    """

    columns: PeopleColumns
    """The names of the file's columns."""
    male: Names = Field(default=["m", "male", "man"], min_length=1)
    """The code, or list of codes, for a man in the sex column. Letter case is ignored."""
    female: Names = Field(default=["f", "female", "woman"], min_length=1)
    """The code, or list of codes, for a woman in the sex column. Letter case is ignored."""


class RecordColumns(Part):
    """The names of the columns of a file of records, other than those with codes."""

    patient: Name
    """The column that identifies the person, written as in the people file."""
    date: Name
    """The column with the date of the record. The record's codes and its whole cost count on this
    one day."""
    cost: Name | None = None
    """The column with the cost of the record. A missing cost counts as 0, and a negative cost is
    kept as a refund. Costs are not adjusted for inflation. Default: these records have no costs."""


class Records(Source):
    """One kind of dated record, such as hospital discharges or prescriptions.

    A record is not used if its patient is unknown, its date is impossible, or it is dated before
    birth or after death, exit or the end of `period`. A record dated before `period` is used as
    history.
    """

    columns: RecordColumns
    """The names of the columns with the person, the date and the cost."""
    codes: dict[Name, Names] = {}
    """For each kind of code, the column or columns that hold it:
    `{diagnosis: [dx1, dx2], procedure: op1}`. You choose the names of the kinds, and use them again
    in `code_lists`. A cell may hold several codes, as in `571.2; 789.5`."""
    category: Name | None = None
    """The category under which the costs are reported. Default: the name of these records."""
    duplicates: Literal["drop", "keep"] = "drop"
    """What to do with a row that repeats another in every column of the file. `drop` counts it
    once. Use `keep` where identical rows can be real, as with two packs of a drug."""
