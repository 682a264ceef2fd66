"""The discounted amount that a rate, or a product of rates, gives over spans of time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce
from operator import mul
from typing import cast

import numpy as np

from microsim.model.ir.clocks.pieces import is_level, smooth_pieces
from microsim.model.ir.clocks.quadrature import GENTLE, Selection, integrate, integrate_gentle
from microsim.model.ir.discounting import Discounting
from microsim.model.ir.quantities import Quantity, Steps, refuse_unless
from microsim.model.ir.scopes import At, Scope, Some
from microsim.numeric import SAME_TIME, Floats, Numeric


@np.errstate(all="ignore")
def accrued(
    rates: Sequence[Steps], scope: Scope, start: Floats, end: Floats, discounting: Discounting
) -> Floats:
    """For each row, the present value of the product of `rates` (a year) from `start` to `end`.

    Only the time may change within a row. In a cycle model the rates are read at each boundary.
    """

    def over(scope: Scope, start: Floats, end: Floats, values: tuple[Quantity, ...]) -> Floats:
        if len(values) == len(rates):
            add_up = _at_boundaries if discounting.cycle else _integrated
            return add_up(values, scope, start, end, discounting)
        total = np.zeros(len(start))
        pieces = smooth_pieces(
            rates[len(values)], scope, start, end, at_breaks=not discounting.cycle
        )
        for rows, a, b, value in pieces:
            total[rows] += over(Some(scope, rows), a, b, (*values, value))
        return total

    return over(Some(scope, slice(None)), start, end, ())


def _product(values: Sequence[Quantity], scope: Scope, first: Numeric) -> Floats:
    return np.asarray(reduce(mul, (value(scope) for value in values), first))


def _integrated(
    values: Sequence[Quantity], scope: Scope, start: Floats, end: Floats, discounting: Discounting
) -> Floats:
    """For each row, the discounted integral in years of the product of values that have no jump in
    it."""
    level, curved = ([v for v in values if is_level(v) == kind] for kind in (True, False))

    if curved:
        years = np.zeros(len(start))
        for rate, a, b in discounting.spans(start, end):  # The discount factor bends between them.
            rows = slice(None) if (a < b).all() else np.flatnonzero(a < b)
            years[rows] += _integral(curved, Some(scope, rows), a[rows], b[rows], discounting, rate)
        years /= discounting.per_year
    else:
        years = discounting.years(start, end)
    if any(value.varies for value in level):
        scope = At(scope, (start + end) / 2)
    return _product(level, scope, years)


def _integral(
    values: Sequence[Quantity],
    scope: Scope,
    start: Floats,
    end: Floats,
    discounting: Discounting,
    rate: float,
) -> Floats:
    """For each row, the integral of the values times the discount factor, in the model's time unit.
    `rate` is the discount rate, which must hold throughout."""

    def integrand(patients: Scope, rows: Selection, times: Floats) -> Floats:
        return _product(values, At(Some(patients, rows), times), discounting.factor(times))

    total, hard = np.empty(len(start)), cast(Selection, slice(None))
    if sum(value.course.degree for value in values) <= 2:
        total = integrate_gentle(partial(integrand, scope), start, end)
        hard = np.flatnonzero((end - start) * rate > GENTLE * discounting.per_year)
    scope, start = Some(scope, hard), start[hard]
    total[hard] = found = integrate(partial(integrand, scope), start, end[hard])
    cause = "this value has no finite integral over the stay that includes time {}"
    remedy = "Look for a division by a clock that reads 0."
    refuse_unless(found == found, start, scope, values[0].place, cause, remedy)
    return total


def _at_boundaries(
    values: Sequence[Quantity], scope: Scope, start: Floats, end: Floats, discounting: Discounting
) -> Floats:
    """For each row, the sum over the cycles' boundaries within it of the product of the values,
    times the discounted years that the boundary stands for."""
    assert discounting.cycle
    if not any(value.varies for value in values):
        return _product(values, scope, discounting.years(start, end))
    boundaries, total = discounting.cycle.boundaries, np.zeros(len(start))
    first, last = (np.searchsorted(boundaries, time * SAME_TIME) for time in (start, end))
    rows = np.arange(len(start))
    while (rows := rows[first[rows] < last[rows]]).size:
        now = At(Some(scope, rows), boundaries[first[rows]])
        total[rows] += _product(values, now, discounting.boundary_years[first[rows]])
        first[rows] += 1
    return total
