"""What a summary says of a model's costs, which are rates a year whatever its time unit."""

from __future__ import annotations

from microsim.errors import listing
from microsim.model.ir.arm import Arm
from microsim.scenario import schema
from microsim.units import duration


def per_year_reminder(scenario: schema.Scenario, arm: Arm) -> list[str]:
    """A sentence for a model with cost rates whose time unit or cycle is not a year, or none."""
    if not any(state.costs for process in arm.processes for state in process.states):
        return []
    unit, rule = scenario.time_unit, "but a state's costs are rates per year"
    if scenario.own_cycle and arm.cycle and not arm.has_yearly_cycles:
        return [f"A cycle lasts {duration(arm.cycle.length, unit)}, {rule}, not per cycle."]
    return [] if unit == "years" else [f"Times are in {unit}, {rule}, not per {unit[:-1]}."]


def cost_summary(scenario: schema.Scenario, arm: Arm) -> list[str]:
    """Lines that list the categories of cost rates and of lump sums."""
    states = [state for process in arm.processes for state in process.states]
    effects = [*(state.on_entry for state in states), *(each.effects for each in arm.transitions)]
    kinds = {
        "Costs per year": dict.fromkeys(name for state in states for name in state.costs),
        "One-off costs": dict.fromkeys(name for each in effects for name in each.costs),
    }
    lines = [f"{kind}: {listing(names, 20)}" for kind, names in kinds.items() if names]
    return [*lines, *(f"Note: {sentence}" for sentence in per_year_reminder(scenario, arm))]
