"""Tables that a scenario looks values up in."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, TypeAlias

from pydantic import Field

from microsim.scenario.schema.basics import Name, Number, Sourced, TableFile, either

if TYPE_CHECKING:
    Columns: TypeAlias = str | list[str]
    Cells: TypeAlias = dict[str, float | str] | list[list[float | str]]
else:
    Columns = either(Name, Name, Annotated[list[Name], Field(min_length=1)])
    Cells = either(list[list[Number]], dict[Name, Number], list[list[Number]])


class Table(Sourced, TableFile):
    """A function for expressions, from a `file` or from `rows` written here."""

    key: Columns | None = None
    """The column to look in, or a list of them, one for each argument. Default: the first."""
    value: Name | None = None
    """The column that NAME(x) gives. Without it, each other column is a function of its own."""
    columns: list[Name] | None = None
    """The headings of `rows`."""
    rows: Cells | None = None
    """A list of rows under `columns`, or else `key: value` pairs. Values may read parameters."""
