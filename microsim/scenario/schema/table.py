"""Tables that a scenario looks values up in."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal, TypeAlias

from pydantic import Field

from microsim.scenario.schema.basics import Cells, Name, Number, Sourced, TableFile, either

if TYPE_CHECKING:
    Columns: TypeAlias = str | list[str]
    Rows: TypeAlias = dict[str, Number] | list[list[Number]]
else:
    Columns = either(Name, Name, Annotated[list[Name], Field(min_length=1)])
    Rows = either(list[list[Number]], dict[Name, Number], list[list[Number]])


class Table(Sourced, TableFile):
    """A lookup table, from a `file` or from `rows` written in the scenario. Expressions call it
    like a function.

    ```yaml
    tables:
      norm: {file: norms.csv, key: [sex, age], value: utility}   # norm(sex, current_age)
      weight: {rows: {mild: 0.1, severe: 0.5}}                   # weight(disease)
      drugs:                                                     # price(drug), then(drug)
        columns: [drug, price, then]
        rows: [[A, 9000, B], [B, price_B, A]]
    ```

    A text key must match a row, and a numeric key takes the last row at or below it. A band (`<55`,
    `55-64`, `65+`) stands for its lower limit. A key with no row is an error.
    """

    rows_are_drawn = False

    key: Columns | None = None
    """The column to look in, or a list of columns with one for each argument. Default: the first
    column besides `value`, after any row numbers that R or pandas wrote."""
    value: Name | None = None
    """The column that the table gives when it is called by its own name. Without it, each column
    besides the keys is a function with that column's name."""
    columns: list[Name] | None = None
    """The headings of the columns of `rows`."""
    rows: Rows | None = None
    """In place of a `file`: a list of rows under `columns`, or else `key: value` pairs. A cell may
    read parameters, and so be uncertain."""
    match: Literal["step", "exact", "linear"] | None = None
    """How a numeric key finds its value. `step` takes the last row at or below it, and `exact` only
    a row that equals it, as for codes. `linear` joins the rows by straight lines, and is level
    beyond the ends. Default: `step`."""
    where: dict[Name, Cells] | None = None
    """By column, the value or values of the rows of `file` to use: `{endpoint: OS}`."""
    draw: Cells | None = None
    """The column of `file` that numbers the draws of a posterior, each of which holds the whole
    table, such as a hazard ratio by time. The base case takes each cell's mean, and `psa` whole
    draws."""
