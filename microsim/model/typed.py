"""The typed model: a whole scenario as the compiler leaves it, before any pass."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from microsim.model.ir.arm import Arm
from microsim.model.ir.expressions import ParameterValue
from microsim.model.ir.strategy import TypedStrategy
from microsim.model.ir.traversal import walk
from microsim.model.uncertainty import Uncertain
from microsim.model.variant import Variant
from microsim.scenario import schema
from microsim.scenario.document import Origins
from microsim.scenario.files import Files


@dataclass(frozen=True, eq=False)
class TypedModel:
    """What the checks read, and what the passes start from."""

    scenario: schema.Scenario
    origins: Origins
    files: Files
    variant: Variant
    strategies: tuple[TypedStrategy, ...]
    uncertainty: tuple[Uncertain, ...]
    settled: frozenset[str]
    """The parameters whose values decided its shape, so that others need a new compilation."""
    read_elsewhere: frozenset[str]
    """The parameters that are read outside every strategy, as by the threshold."""

    @property
    def arms(self) -> list[Arm]:
        return [strategy.arm for strategy in self.strategies]

    @cached_property
    def read(self) -> frozenset[str]:
        """The parameters that some value names, directly or through other parameters."""
        return self.read_elsewhere.union(p.name for s in self.strategies for p in s.parameters_read)

    @cached_property
    def unread(self) -> tuple[str, ...]:
        """The parameters whose own value reaches nothing. A user's Python process may read any."""
        slots = {p.name for s in self.strategies for p in s.parameters_read if p.is_slot}
        names = () if self.variant.user_processes else self.scenario.parameters
        return tuple(
            name for name in names if name not in slots and name not in self.read_elsewhere
        )

    def strategies_replacing(self, parameter: str) -> list[str]:
        """The strategies whose `set` replaces a parameter, so that its own value misses them."""
        return [
            strategy.arm.name
            for strategy in self.strategies
            if parameter in self.scenario.strategies[strategy.arm.name].set
            and not any(
                named.is_slot and named.name == parameter
                for named in walk(strategy.parameters[parameter], ParameterValue)
            )
        ]
