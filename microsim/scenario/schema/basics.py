"""The pieces that every part of a scenario is made of."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, TypeAlias

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    StringConstraints,
    Tag,
    WrapValidator,
)

from microsim.scenario.schema.keys import Key, PartType
from microsim.scenario.schema.objects import (
    as_list,
    number_or_expression,
    path_or_fit,
    path_or_frame,
)


def _text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


def _cells(value: Any) -> list[Any]:
    """One value or several, each as a cell would hold it. YAML reads TRUE as a truth value."""
    values = value if isinstance(value, list | tuple) else [value]
    return [str(item) if isinstance(item, bool) else item for item in values]


def _form(value: Any) -> str:
    """Which side of a union a value means, so that it gets that side's errors alone."""
    if isinstance(as_list(value), list | tuple):
        return "<list>"
    return "<mapping>" if isinstance(value, dict | BaseModel) else "<single>"


def either(single: Any, mapping: Any, sequence: Any = None) -> Any:
    """The type of a key that takes a single value, a mapping, or perhaps a `sequence`."""
    forms = Annotated[single, Tag("<single>")] | Annotated[mapping, Tag("<mapping>")]
    if sequence is None:
        return Annotated[forms, Discriminator(lambda v: _form(v).replace("list", "single"))]
    return Annotated[forms | Annotated[sequence, Tag("<list>")], Discriminator(_form)]


Text: TypeAlias = Annotated[str, BeforeValidator(_text)]
if TYPE_CHECKING:
    # `Any` lets a user give a Python object, while code that reads the key is still checked.
    Number: TypeAlias = float | str | Any
    TablePath: TypeAlias = str | Any
    FitPath: TypeAlias = str | Any
else:
    Number = Annotated[float | str, WrapValidator(number_or_expression)]
    TablePath = Annotated[Text, WrapValidator(path_or_frame)]
    FitPath = Annotated[Text, WrapValidator(path_or_fit)]
Name: TypeAlias = Annotated[
    str, StringConstraints(min_length=1, max_length=200), BeforeValidator(_text)
]
_Cell: TypeAlias = str | float | bool
Cells: TypeAlias = Annotated[
    list[Text],
    Field(min_length=1),
    BeforeValidator(_cells, json_schema_input_type=_Cell | list[_Cell]),
]
Clock: TypeAlias = Literal["state", "model", "age"]
EventClock: TypeAlias = Literal["state", "model", "age", "event"]
DecimalMark: TypeAlias = Literal[".", ","]


UNLISTED = object()
"""Marks a key of the scenario that the report's table of inputs leaves out."""


class Part(BaseModel, metaclass=PartType):
    """A mapping in a file. Its docstring and those after its fields are its user's manual."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    merges: ClassVar[bool] = False
    """Whether `extends` mixes two files' keys here, and in its plain mappings. If not, it is one
    statement, replaced whole: half of each of two distributions would be nobody's model."""

    @classmethod
    def _described(cls, keys: dict[str, Key]) -> dict[str, Key]:
        """Its keys, with whatever the docstrings of its fields cannot say."""
        return keys

    @classmethod
    def _notes(cls) -> str:
        """Text that follows its docstring, and is worked out from the code."""
        return ""


def given_keys(part: Part, *besides: str) -> set[str]:
    """The keys of a part that are not None, apart from those `besides`."""
    return {key for key, value in part if value is not None and key not in besides}


class Sourced(Part):
    source: Text | None = None
    """Where the figures come from: a citation, or text that begins with "assumption". The report
    marks assumptions, and figures that have no source. A part of a scenario with no source takes
    that of the state, process or scenario that holds it, if that is in the same file."""
    description: Text | None = None
    """A note for the reader. It changes no result."""


class TableFile(Part):
    """A table's path, and the options that settle what its contents leave in doubt."""

    rows_are_drawn: ClassVar[bool] = True
    """Whether each row is equally likely, so that an unread column of weights gets a warning. That
    is not so where rows are looked up by a key, or where the reader gives that warning itself."""

    file: TablePath | None = None
    """The path of a table, relative to the file that names it. It may be delimited text, an Excel
    workbook, or a SAS, Stata, SPSS, R or Parquet file. In Python it may be a data frame."""
    decimal: DecimalMark | None = None
    """The decimal mark of `file`. It is needed only where the numbers leave it in doubt."""
    sheet: Text | None = None
    """The sheet of a workbook, or the data frame of an R workspace. It is needed only if several
    could hold the table."""
    encoding: Text | None = None
    """The code page of a text `file`, such as `cp1251`. Default: it is guessed from the
    contents."""
    range: Text | None = None
    """The part of a workbook that holds the table: a defined name, the name of an Excel table, or
    cells such as `Costs!B4:E20`. Its first row is the header."""
