"""A state's costs are rates a year, whatever the time unit. Say so, and find those that are not."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Iterator

from microsim.errors import listing
from microsim.model.arm import Arm
from microsim.model.compile.binder import Binder
from microsim.model.compile.syntax import parse, unparse
from microsim.model.draws import Distributed, bernoulli
from microsim.model.expressions import COMPARISONS, Expression
from microsim.scenario import schema
from microsim.scenario.document import KeyPath
from microsim.units import duration

_IN_A_YEAR = {"day": "365.25", "week": "365.25 / 7", "month": "12", "quarter": "4", "cycle": ""}
_ADJECTIVES = {"daily": "day", "weekly": "week", "monthly": "month", "quarterly": "quarter"}
_SCALED_NAME = re.compile(r"\d|year|annu", re.IGNORECASE)
_SCALED_VALUE = re.compile(r"(?<![\w.])(4|12|52|365)\b")


def per_year_reminder(scenario: schema.Scenario, arm: Arm) -> list[str]:
    """A sentence for a model with cost rates whose time unit or cycle is not a year, or none."""
    if not any(state.costs for process in arm.processes for state in process.states):
        return []
    unit, rule = scenario.time_unit, "but a state's costs are rates per year"
    if scenario.cycle and arm.cycle and not _has_yearly_cycles(arm):
        return [f"A cycle lasts {duration(arm.cycle.length, unit)}, {rule}, not per cycle."]
    return [] if unit == "years" else [f"Times are in {unit}, {rule}, not per {unit[:-1]}."]


def cost_summary(scenario: schema.Scenario, arm: Arm) -> list[str]:
    """Lines that list the categories of cost rates and of lump sums."""
    states = [state for process in arm.processes for state in process.states]
    effects = [*(state.on_entry for state in states), *(way.effects for way in arm.exits)]
    kinds = {
        "Costs per year": dict.fromkeys(name for state in states for name in state.costs),
        "One-off costs": dict.fromkeys(name for each in effects for name in each.costs),
    }
    lines = [f"{kind}: {listing(names, 20)}" for kind, names in kinds.items() if names]
    return [*lines, *(f"Note: {sentence}" for sentence in per_year_reminder(scenario, arm))]


def check_periods(binder: Binder, arm: Arm) -> None:
    """Warn of a parameter that is named for another period and stands unscaled in a cost rate."""
    if not any(map(_period, binder.scenario.parameters)):
        return
    for process, spec in binder.scenario.processes.items():
        for label, state in spec.states.items():
            for category, rate in state.costs.items():
                path = ("processes", process, "states", label, "costs", category)
                steps = (
                    rate.steps or rate.linear if isinstance(rate, schema.Schedule) else {0: rate}
                )
                texts = (value for value in steps.values() if isinstance(value, str))
                for name in (
                    n for text in texts for n in _unscaled(binder, parse(text), path, set())
                ):
                    period = _period(name)
                    if period == "cycle" and _has_yearly_cycles(arm):
                        continue
                    cause = f"'{name}' is named as a cost per {period}, but is charged per year"
                    factor = _IN_A_YEAR[period] or "the number of cycles in a year"
                    binder.warn(path, cause, f"Multiply it by {factor}.")


def _has_yearly_cycles(arm: Arm) -> bool:
    return bool(arm.cycle and math.isclose(arm.cycle.length, arm.per_year, rel_tol=1e-2))


def _period(name: str) -> str:
    """The period in a name such as `c_month`, `costPerDay` or `weekly_cost`. Empty if none."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower().split("_")
    if _SCALED_NAME.search(name):
        return ""
    # Elsewhere in a name a period says what is bought, as in `c_day_care` or `c_weekly_pen`.
    found = [_ADJECTIVES.get(words[0], ""), _ADJECTIVES.get(words[-1], words[-1])]
    found += words[words.index("per") + 1 :][:1] if "per" in words else []
    return next((word for word in found if word in _IN_A_YEAR), "")


def _unscaled(binder: Binder, node: ast.expr, path: KeyPath, seen: set[str]) -> Iterator[str]:
    """The parameters with a `_period` that are only added, or switched on and off."""
    match node:
        case ast.Name(id=name) if name in binder.scenario.parameters and name not in seen:
            seen.add(name)
            own = binder.scenario.value_of(name)
            stated = binder.scenario.strategies[binder.strategy or ""].set.get(name, own)
            is_scaled = isinstance(stated, str) and _SCALED_VALUE.search(stated)
            if _period(name) and stated != 0 and not is_scaled:
                yield name
            elif isinstance(stated, str) and name not in re.findall(r"\w+", stated):
                yield from _unscaled(binder, parse(stated), path, seen)
        case ast.BinOp(left=a, op=ast.Add(), right=b) | ast.IfExp(body=a, orelse=b):
            yield from (*_unscaled(binder, a, path, seen), *_unscaled(binder, b, path, seen))
        case ast.BinOp(left=a, op=ast.Mult(), right=b):
            for amount, factor in ((a, b), (b, a)):
                if names := list(_unscaled(binder, amount, path, seen)):
                    switch = binder.expression_without_reading(unparse(factor), path)
                    yield from names if switch.constant != 0 and _is_switch(binder, switch) else ()


def _is_switch(binder: Binder, value: Expression) -> bool:
    """Whether it is always 0 or 1."""
    if value.operation in ("if", "*", "min", "max"):
        return all(_is_switch(binder, operand) for operand in value.operands[-2:])
    draw = binder.attributes.get(value.variable or "")
    is_coin = isinstance(draw, Distributed) and draw.quantile is bernoulli
    return is_coin or value.constant in (0, 1) or value.operation in COMPARISONS
