"""The pieces that every part of a scenario is made of."""

from __future__ import annotations

import numbers
from typing import Annotated, Any, ClassVar, Literal, TypeAlias

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, StringConstraints, Tag


def _number(value: Any) -> float | str:
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, str):
        return value
    raise ValueError("a number or an expression")


def _text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


def _form(value: Any) -> str:
    """Which side of a union a value means, so that it gets that side's errors alone."""
    if isinstance(value, list | tuple):
        return "<list>"
    return "<mapping>" if isinstance(value, dict | BaseModel) else "<single>"


def either(single: Any, mapping: Any, sequence: Any = None) -> Any:
    forms = Annotated[single, Tag("<single>")] | Annotated[mapping, Tag("<mapping>")]
    if sequence is None:
        return Annotated[forms, Discriminator(lambda v: _form(v).replace("list", "single"))]
    return Annotated[forms | Annotated[sequence, Tag("<list>")], Discriminator(_form)]


Number: TypeAlias = Annotated[float | str, BeforeValidator(_number)]
"""A number, or an expression that gives one."""
Text: TypeAlias = Annotated[str, BeforeValidator(_text)]
Name: TypeAlias = Annotated[
    str, StringConstraints(min_length=1, max_length=200), BeforeValidator(_text)
]
Clock: TypeAlias = Literal["state", "model", "age"]
DecimalMark: TypeAlias = Literal[".", ","]


UNLISTED = object()
"""Marks a key of the scenario that the report's table of inputs leaves out."""


class Part(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    merges: ClassVar[bool] = False
    """Whether `extends` mixes two files' keys here, and in its plain mappings. If not, it is one
    statement, replaced whole: half of each of two distributions would be nobody's model."""


class Sourced(Part):
    source: Text | None = None
    """A citation, or text that begins with "assumption"."""
    description: Text | None = None


class TableFile(Part):
    """A table's path, and the options that settle what its contents leave in doubt."""

    file: Text | None = None
    decimal: DecimalMark | None = None
    sheet: Text | None = None
    encoding: Text | None = None
