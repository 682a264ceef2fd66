"""A scenario's `discount`."""

from __future__ import annotations

import math

from microsim.model.compile.binder import Binder
from microsim.model.ir.discount_rate import UNDISCOUNTED, DiscountRate
from microsim.numeric import NON_NEGATIVE, Domain
from microsim.scenario import schema
from microsim.scenario.document import KeyPath, as_key

RATE = Domain("a proportion a year, from 0 to below 1 (3% is 0.03)", 0.0, 0.999999)


def bind_discount(binder: Binder, key: str) -> DiscountRate:
    """The rate for `costs` or for `effects`, as continuous rates."""
    spec, path = binder.scenario.discount, ("discount", key)

    def rate(stated: float | str, at: KeyPath) -> float:
        found = binder.fixed(stated, at, RATE)
        return found if spec.method == "continuous" else math.log1p(found)

    if not isinstance(stated := getattr(spec, key), schema.DiscountSteps):
        return DiscountRate((rate(stated, path),))
    years, rates = list[float](), list[float]()
    for year, value in stated.steps.items():
        at = (*path, "steps", as_key(year))
        years.append(binder.fixed(year, at, NON_NEGATIVE))
        rates.append(rate(value, at))
    if years[0] != 0 or years != sorted(years):
        cause = "the steps do not start at 0, or are out of order"
        binder.problem((*path, "steps"), cause, "List each rate by its first year, from 0.")
        return UNDISCOUNTED
    return DiscountRate(tuple(rates), tuple(years))
