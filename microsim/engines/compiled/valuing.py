"""Value a patient's history as it unfolds. This is `outcomes/valuation.py` for one patient."""

from __future__ import annotations

from math import exp, expm1

from microsim.engines.compiled.randomness import draw
from microsim.engines.compiled.records import (
    COST,
    LIFE_YEARS,
    QALYS,
    Discount,
    Effects,
    Reward,
    Strategy,
)
from microsim.engines.scalar.routine import Values
from microsim.numeric import SAME_TIME, Floats

_SLIGHT = 1e-4
"""Below this rate x time, a series is nearer than the difference of two discount factors."""


def years_between(discount: Discount, start: float, end: float) -> float:
    """In continuous time, the present value of 1 a year from `start` to `end`."""
    if not len(discount.changes):
        first, last = exp(-discount.rate * start), exp(-discount.rate * end)
        return _years(discount, first, last, end - start)
    total = 0.0
    while start < end:
        stop, rate = end_of_step(discount, start, end), rate_at(discount, start)
        length = -expm1(-rate * (stop - start)) / rate if rate else stop - start
        total, start = total + factor_at(discount, start) * length * discount.unit, stop
    return total


def factor_at(discount: Discount, time: float) -> float:
    """The present value of 1 paid at this time."""
    exponent, rate = discount.rate * time, discount.rate
    for step in range(len(discount.changes)):
        exponent += (discount.later_rates[step] - rate) * max(time - discount.changes[step], 0.0)
        rate = discount.later_rates[step]
    return exp(-exponent)


def rate_at(discount: Discount, time: float) -> float:
    """The continuous rate that holds just after this time."""
    rate = discount.rate
    for step in range(len(discount.changes)):
        if discount.changes[step] <= time:
            rate = discount.later_rates[step]
    return rate


def end_of_step(discount: Discount, start: float, end: float) -> float:
    """When the rate next changes after `start`, or else `end`."""
    for step in range(len(discount.changes)):
        if start < discount.changes[step] < end:
            end = discount.changes[step]
    return end


def _years(discount: Discount, first: float, last: float, length: float) -> float:
    """`years_between` for a rate that never changes, from the discount factors at the two ends."""
    x = discount.rate * length
    if abs(x) < _SLIGHT:
        return first * length * (1 - x * (0.5 - x * (1 / 6))) * discount.unit
    return (first - last) * discount.span


def boundary_from(boundaries: Floats, time: float) -> int:
    """The number of the first boundary between cycles that is not before this time."""
    time *= SAME_TIME
    found = min(int(time / boundaries[1]), len(boundaries)) if len(boundaries) > 1 else 0
    while found < len(boundaries) and boundaries[found] < time:
        found += 1
    return found


def value_stay(strategy: Strategy, values: Values, end: float) -> None:
    """Add the years, QALYs and costs of the time since the latest event, up to `end`."""
    start, totals, years, cost_years = strategy.since, strategy.totals, 0.0, 0.0
    if start < end:
        years = _count_years(strategy, start, end)
        utility, disutility, cost, is_plain = 1.0, 0.0, 0.0, len(strategy.outcomes) == 0
        for process in strategy.processes:
            state = process.state
            utility, disutility = utility * state.utility, disutility + state.disutility
            cost += state.cost
            if state.other_rates:
                is_plain = False
        lived, cost_years = strategy.for_effects.years, strategy.for_costs.years
        utility *= lived if is_plain else value_other_rates(strategy, values, start, end)
        totals[LIFE_YEARS] += years
        totals[QALYS] += utility - disutility * lived
        totals[COST] += cost * cost_years
    if strategy.units:  # Every process divides up the same years and QALYs.
        for process in strategy.processes:
            _book(strategy, process.state.account, years)
            _book(strategy, process.state.account + 1, totals[QALYS] - strategy.booked)
            _book(strategy, process.state.account + 2, cost_years)
        strategy.booked = totals[QALYS]
    strategy.since = end


def _count_years(strategy: Strategy, start: float, end: float) -> float:
    """Move each discount on to `end`, with the years of this stay. Returns those undiscounted."""
    if not len(strategy.boundaries):
        for discount in strategy.discounts:
            if len(discount.changes):
                discount.years = years_between(discount, start, end)
                discount.factor = factor_at(discount, end)
                continue
            factor = exp(-discount.rate * end)
            discount.years = _years(discount, discount.factor, factor, end - start)
            discount.factor = factor
        return (end - start) * strategy.for_life.unit
    first, last = strategy.boundary, boundary_from(strategy.boundaries, end)
    strategy.boundary = last
    for discount in strategy.discounts:
        discount.years = discount.counted[last] - discount.counted[first]
    return strategy.for_life.counted[last] - strategy.for_life.counted[first]  # type: ignore[no-any-return]


def value_other_rates(strategy: Strategy, values: Values, start: float, end: float) -> float:
    """Add the rates that patients do not share. Gives the discounted years at such utilities."""
    utility, accrual = 1.0, strategy.accrual
    for process in strategy.processes:
        rates = process.state.other_rates
        if rates:
            utility *= rates.utility.run(values)
            for rate in rates.added:
                _accrue(strategy, values, rate, start, end)
    for rate in strategy.outcomes:
        _accrue(strategy, values, rate, start, end)
    accrual.count, accrual.discount = 0, strategy.for_effects
    for process in strategy.processes:
        rates = process.state.other_rates
        if rates and rates.changing_utility:
            accrual.rates[accrual.count] = rates.changing_utility
            accrual.count += 1
    if accrual.count and strategy.accrued:
        return utility * strategy.accrued.run(values, start, end)
    return utility * strategy.for_effects.years


def _accrue(strategy: Strategy, values: Values, rate: Reward, start: float, end: float) -> None:
    years = rate.discount.years
    if rate.schedule and strategy.accrued:
        accrual = strategy.accrual
        accrual.rates[0], accrual.count, accrual.discount = rate.schedule, 1, rate.discount
        years = strategy.accrued.run(values, start, end)
    _add(strategy, rate, rate.amount.run(values) * years)


def _add(strategy: Strategy, reward: Reward, amount: float) -> None:
    strategy.totals[reward.total] += amount
    if strategy.units and reward.account >= 0:
        _book(strategy, reward.account, amount)


def _book(strategy: Strategy, account: int, amount: float) -> None:
    strategy.accounts[account * strategy.units + strategy.unit] += amount


def _factor(strategy: Strategy, discount: Discount, now: float) -> float:
    return factor_at(discount, now) if len(strategy.boundaries) else discount.factor


def pay(strategy: Strategy, values: Values, effects: Effects, now: float) -> None:
    """Add the lump sums of an event."""
    if now < strategy.until:
        if effects.account >= 0:
            factor = _factor(strategy, strategy.for_costs, now)
            strategy.totals[COST] += effects.cost * factor
            if strategy.units:
                _book(strategy, effects.account, factor)
        if len(effects.lumps):
            pay_other_lumps(strategy, values, effects, now)


def pay_other_lumps(strategy: Strategy, values: Values, effects: Effects, now: float) -> None:
    """Add the lump sums that patients do not share."""
    if len(effects.lump_draws):
        draw(strategy, values, effects.lump_draws, strategy.counts[effects.payments])
        strategy.counts[effects.payments] += 1
    _pay_each(strategy, values, effects.lumps, now)


def _pay_each(strategy: Strategy, values: Values, lumps: tuple[Reward, ...], now: float) -> None:
    for lump in lumps:
        _add(strategy, lump, lump.amount.run(values, now) * _factor(strategy, lump.discount, now))


def value_ending(strategy: Strategy, values: Values, end: float) -> None:
    """Finish valuing a patient whose life or follow-up ends now."""
    if strategy.death <= end:
        _pay_each(strategy, values, strategy.at_death, min(end, strategy.horizon))
    _pay_each(strategy, values, strategy.at_end, min(end, strategy.horizon))
    strategy.until = -1.0
