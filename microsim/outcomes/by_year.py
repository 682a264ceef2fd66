"""A closed population's totals in each year, as the differences between running totals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from microsim.engines.cohort.shares import Flows, Present
from microsim.engines.cohort.solver import Solution, solve
from microsim.engines.history import History
from microsim.model.ir.arm import Arm
from microsim.model.ir.discount_rate import UNDISCOUNTED
from microsim.numeric import SAME_TIME, Floats
from microsim.outcomes.expectation import Expectation
from microsim.outcomes.service import until_end_age, year_ends
from microsim.outcomes.valuation import Valuation

COLUMNS = ("alive", "deaths", "life_years", "qalys", "cost", "discounted_qalys", "discounted_cost")
"""`alive` is taken at the year's end, and the others are added up over the year."""


def of_patients(arm: Arm, history: History) -> Iterator[Floats]:
    """For each year, each patient's `COLUMNS`."""
    history = until_end_age(arm, history)
    followed = np.inf if arm.end_age is None else arm.own_horizons(history.patients.values["age"])

    def so_far(time: float) -> Floats:
        cut = _cut(arm, history, time)
        dead = np.isfinite(cut.death)
        totals = _valued(_until(arm, time), lambda own: Valuation(own, cut).totals_alone())
        return np.array([~dead & (followed >= time * SAME_TIME**2), dead, *totals])

    return _yearly(arm, so_far)


def _cut(arm: Arm, history: History, time: float) -> History:
    """The history so far. In cycles it has the transitions at that boundary, but not its events.

    The transitions end the cycle before the boundary, while the events begin the one after it.
    """
    everyone = np.full(len(history.patients), True)
    if arm.cycle is None:
        return history.only(everyone, everyone * time * SAME_TIME)
    is_event = (arm.branches.event != "")[history.branch]
    events = np.flatnonzero(is_event & (history.time >= time * SAME_TIME) & (time > 0))
    first = np.full(len(everyone), len(history.time))
    np.minimum.at(first, history.patient[events], events)
    has_event, later = (
        first < len(history.time),
        np.arange(len(history.time)) >= first[history.patient],
    )
    end = history.end.copy()
    end[history.previous[first[has_event]]] = np.inf
    death = np.where(has_event, np.inf, history.death)
    history = replace(history, time=np.where(later, np.inf, history.time), end=end, death=death)
    return history.only(everyone, everyone * (time / SAME_TIME**2 + 1e-300))


def of_cohort(arm: Arm, draws: range) -> Iterator[Floats]:
    """For each year, each draw's expected `COLUMNS`. The cohort is solved again for them."""
    steps, earlier, latest = solve(arm, draws), np.zeros((5, len(draws))), list[Present | Flows]()

    def expected(some: list[Present | Flows], own: Arm) -> Floats:
        return Expectation(own, Solution(draws, iter(some))).totals

    def so_far(time: float) -> Floats:
        nonlocal earlier, latest
        for step in steps:
            if isinstance(step, Present) and step.shares.time >= time * SAME_TIME:
                break
            latest.append(step)
        assert isinstance(step, Present)
        earlier, latest = earlier + _valued(arm, partial(expected, latest)), [step]
        # Only the part of this boundary that stands for the cycle before it has been lived.
        totals = earlier + _valued(_until(arm, time), partial(expected, latest))
        alive = np.full(len(draws), step.shares.weight.sum() / len(draws))
        return np.array([alive, 1 - alive, *totals])

    return _yearly(arm, so_far)


def _yearly(arm: Arm, so_far: Callable[[float], Floats]) -> Iterator[Floats]:
    """Each year's `COLUMNS`, from a function that gives them up to a time.

    That is asked for rising times, and in a cycle model only for boundaries. A cycle that lies
    across the end of a year is shared between the years in proportion to time.
    """
    so_far, before = lru_cache(maxsize=2)(so_far), None
    for time in year_ends(arm).tolist():
        if arm.cycle is None:
            now = so_far(time)
        else:
            boundaries = arm.cycle.boundaries
            after = np.searchsorted(boundaries, time * SAME_TIME)
            start, end = boundaries[after - 1 : after + 1].tolist()
            rest = (end - time) / (end - start)
            now = so_far(end) if rest < 1e-9 else rest * so_far(start) + (1 - rest) * so_far(end)
        yield now if before is None else np.concatenate([now[:1], (now - before)[1:]])
        before = now


def _valued(arm: Arm, totals: Callable[[Arm], Floats]) -> Floats:
    """Five rows of totals: life-years, QALYs and cost with no discounting, and then QALYs and cost
    at the arm's rates. `totals` gives the `TOTALS` under an arm."""
    discounted = plain = totals(arm)
    if arm.cost_discount or arm.effect_discount:
        plain = totals(replace(arm, cost_discount=UNDISCOUNTED, effect_discount=UNDISCOUNTED))
    return np.concatenate([plain, discounted[1:]])


def _until(arm: Arm, time: float) -> Arm:
    """The arm with its cycles counted only as far as this boundary."""
    if arm.cycle is None or time >= arm.horizon * SAME_TIME:
        return arm
    cycle = replace(arm.cycle, horizon=time)
    if weights := cycle.weights[: len(cycle.boundaries)]:
        cycle = replace(cycle, weights=(*weights[:-1], weights[-1] / 2 if time else 0.0))
    return replace(arm, cycle=cycle)
