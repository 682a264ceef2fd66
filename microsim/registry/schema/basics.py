"""The types of value that the parts of a study file share."""

from __future__ import annotations

from datetime import date
from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator, Field

from microsim.scenario.schema.basics import Name


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _date(value: Any) -> date:
    try:
        return date.fromisoformat(str(value))
    except ValueError:
        raise ValueError("a date, written as in 2014-12-31") from None


Names: TypeAlias = Annotated[list[Name], BeforeValidator(listed)]
"""A study may give one name, or a list of them."""
Codes: TypeAlias = Annotated[list[str], Field(min_length=1), BeforeValidator(listed)]
Date: TypeAlias = Annotated[date, BeforeValidator(_date)]
Days: TypeAlias = Annotated[int, Field(ge=1, le=50_000)]
Age: TypeAlias = Annotated[int, Field(ge=0, le=130)]
Weight: TypeAlias = Annotated[float, Field(ge=0, allow_inf_nan=False)]
