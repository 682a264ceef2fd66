"""The values that tell a family's strategies apart, as columns of a table."""

from __future__ import annotations

import pandas as pd

from microsim.model import Model
from microsim.model.ir.strategy import TypedStrategy


def with_family_columns(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    """Add a column `parameter.NAME` to the table for each parameter that a family varies.

    It holds the parameter's value under each row's `strategy`. The table is changed and returned.
    """
    for name in model.origins.families.parameters:
        values = {own.arm.name: _value(model, own, name) for own in model.typed.strategies}
        table[f"parameter.{name}"] = table["strategy"].map(values)
    return table


def _value(model: Model, strategy: TypedStrategy, name: str) -> float | str:
    """Return a parameter's number or text under a strategy, or its expression if that varies."""
    value, scenario = strategy.parameters[name], model.scenario
    if value.constant is None:
        return str(scenario.strategies[strategy.arm.name].set.get(name, scenario.value_of(name)))
    return strategy.arm.texts[int(value.constant)] if value.is_text else float(value.constant)
