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
    read_by_cohorts: frozenset[str]
    """The parameters that are read outside the strategies: by a cohort, a study or an `se`."""
    read_by_threshold: frozenset[str]
    """The parameters that the scenario's `threshold` reads."""
    stated_ranges: dict[str, tuple[float, float]]
    """The `lower` and `upper` of each parameter that states them."""

    @property
    def arms(self) -> list[Arm]:
        return [strategy.arm for strategy in self.strategies]

    @cached_property
    def read(self) -> frozenset[str]:
        """The parameters that some value names, directly or through other parameters."""
        named = (parameter.name for each in self.strategies for parameter in each.parameters_read)
        return self.read_by_cohorts.union(self.read_by_threshold, named)

    @cached_property
    def simulated(self) -> frozenset[str]:
        """The parameters whose own value reaches a run. A user's Python process may read any."""
        if self.variant.user_processes:
            return frozenset(self.scenario.parameters)
        slots = (p.name for each in self.strategies for p in each.parameters_read if p.is_slot)
        return self.read_by_cohorts.union(slots)

    @cached_property
    def unread(self) -> tuple[str, ...]:
        """The parameters whose own value reaches neither a run nor the scenario's threshold."""
        reached = self.simulated | self.read_by_threshold
        return tuple(name for name in self.scenario.parameters if name not in reached)

    @property
    def without_effect(self) -> frozenset[str]:
        """The `unread` parameters, and those behind a threshold that the run has replaced."""
        replaced = self.variant.threshold is not None
        return frozenset(self.unread).union(
            self.read_by_threshold - self.simulated if replaced else ()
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
