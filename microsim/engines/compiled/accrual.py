"""The present value of rates that change within a stay: `outcomes/accrual.py` for one patient."""

from __future__ import annotations

from math import nan

from microsim.engines.compiled.records import Accrual
from microsim.engines.compiled.valuing import (
    boundary_from,
    end_of_step,
    factor_at,
    rate_at,
    years_between,
)
from microsim.engines.scalar.quadrature import integrate
from microsim.engines.scalar.routine import Routine, Values
from microsim.engines.scalar.schedule import begin, next_piece
from microsim.model.ir.clocks.quadrature import GAUSS_MEAN, GAUSS_NODES, GENTLE
from microsim.numeric import Floats

_NODES, _WEIGHTS = tuple(GAUSS_NODES.tolist()), tuple(GAUSS_MEAN[0].tolist())


class Integrand(Routine):
    """At the time `a`, the discounted product of the rates that are not level on their pieces."""

    accrual: Accrual

    def run(self, values: Values, a: float = 0.0, b: float = 0.0, /) -> float:
        return _discounted(self.accrual, values, a)


class Accrued(Routine):
    """The present value of the product of the accrual's rates, from `a` to `b`."""

    accrual: Accrual
    boundaries: Floats
    integrand: Integrand
    room: Floats

    def run(self, values: Values, a: float = 0.0, b: float = 0.0, /) -> float:
        accrual, total, start = self.accrual, 0.0, a
        for number in range(accrual.count):
            if not begin(accrual.rates[number], values, a):
                return nan
        while a < b:
            stop = b
            for number in range(accrual.count):  # Each rate cuts the pieces of those before it.
                if accrual.rates[number].stop <= a:
                    next_piece(accrual.rates[number], values, stop)
                stop = accrual.rates[number].stop
                if stop != stop:
                    return nan
            if len(self.boundaries):
                total += _at_boundaries(self, values, a, stop)
            else:
                total += _integrated(self, values, a, stop, a == start and stop == b)
            a = stop
        return total


def _discounted(accrual: Accrual, values: Values, time: float) -> float:
    return _product(accrual, values, time, False) * factor_at(accrual.discount, time)


def _product(accrual: Accrual, values: Values, time: float, level: bool) -> float:
    """The product of the rates that are `level` on their pieces, or else of the others."""
    product = 1.0
    for number in range(accrual.count):
        step = accrual.rates[number].steps[accrual.rates[number].position]
        if step.is_level == level:
            product *= step.value.run(values, time)
    return product


def _integrated(accrued: Accrued, values: Values, start: float, end: float, whole: bool) -> float:
    """The present value over one piece. If it is the `whole` stay, its years are already known."""
    accrual, discount, degree = accrued.accrual, accrued.accrual.discount, 0.0
    for number in range(accrual.count):
        degree += accrual.rates[number].steps[accrual.rates[number].position].degree
    level = _product(accrual, values, (start + end) / 2, True)
    if degree == 0 and level == 0:
        return 0.0
    if degree == 0:
        return level * (discount.years if whole else years_between(discount, start, end))
    total = 0.0
    while start < end:  # The discount factor bends where its rate changes.
        stop = end_of_step(discount, start, end)
        if degree > 2 or (stop - start) * rate_at(discount, start) > GENTLE:
            total += integrate(accrued.integrand, values, start, stop, accrued.room)
        else:
            for node in range(len(_NODES)):
                at = start + _NODES[node] * (stop - start)
                total += _WEIGHTS[node] * (stop - start) * _discounted(accrual, values, at)
        start = stop
    return level * total * discount.unit


def _at_boundaries(accrued: Accrued, values: Values, start: float, end: float) -> float:
    accrual, boundaries, varies = accrued.accrual, accrued.boundaries, False
    for number in range(accrual.count):
        varies |= accrual.rates[number].steps[accrual.rates[number].position].varies
    first, last = boundary_from(boundaries, start), boundary_from(boundaries, end)
    if not varies:
        years: float = accrual.discount.counted[last] - accrual.discount.counted[first]
        return _product(accrual, values, start, True) * years
    total = 0.0
    for boundary in range(first, last):
        time = boundaries[boundary]
        rate = _product(accrual, values, time, True) * _product(accrual, values, time, False)
        total += rate * accrual.discount.boundary_years[boundary]
    return total
