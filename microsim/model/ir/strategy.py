"""A strategy as the compiler leaves it, with its parameters still in their slots."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from microsim.errors import Place, Problem
from microsim.model.ir.arm import Arm
from microsim.model.ir.expressions import Expression, ParameterValue, Stated
from microsim.model.ir.traversal import Element, Together, walk

Fault: TypeAlias = tuple[str, str] | None
"""A cause and its remedy, or None where nothing is wrong."""


@dataclass(frozen=True)
class Constraint(Element):
    """A rule that values must keep, which is tested again whenever their slots are filled."""

    test: Callable[..., Fault]
    arguments: tuple[Any, ...]
    place: Place

    @cached_property
    def problem(self) -> Problem | None:
        """What is wrong at the parameters' present values, if anything is."""
        fault = self.test(*self.arguments)
        return fault and Problem(self.place, *fault)


@dataclass(frozen=True)
class TypedStrategy(Element):
    """One strategy before any pass. Its expressions are as their author wrote them."""

    arm: Arm
    parameters: dict[str, Expression]
    """The value of each of the scenario's parameters in this strategy."""
    stated: tuple[Stated, ...]
    """Every value that it reads from the scenario, in the order in which they were compiled."""
    constraints: tuple[Constraint, ...]

    @cached_property
    def parameters_read(self) -> list[ParameterValue]:
        """The parameters that the `stated` values name, directly or through other parameters."""
        return list(walk(Together(self.stated), ParameterValue))

    def __getstate__(self) -> dict[str, Any]:
        """The expressions go first, inner ones before outer, so that pickle need not recurse."""
        return {"": list(walk(self, Expression))} | self.as_dict()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: value for name, value in state.items() if name})
