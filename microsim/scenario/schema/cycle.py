"""What makes a scenario a cycle model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, TypeAlias

from pydantic import Field

from microsim.scenario.schema.basics import Number, Part, Sourced, either


class Weights(Part):
    """Weights that repeat between the first boundary and the last."""

    first: Number
    """Of time 0."""
    repeat: list[Number] = Field(min_length=1)
    """Of the boundaries after it, in turn."""
    last: Number
    """Of the horizon."""


if TYPE_CHECKING:
    AnyWeights: TypeAlias = list[float | str] | Weights
else:
    AnyWeights = either(list[Number], Weights, list[Number])


class Cycle(Sourced):
    merges = True

    length: Number
    counting: Literal["start", "end", "half", "all", "simpson"] = "half"
    """Each cycle at its start, its end or half of each; every boundary in full; or Simpson's."""
    weights: AnyWeights | None = None
    """In place of `counting`: the cycles that each boundary stands for, from time 0."""
