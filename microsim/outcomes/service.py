"""What one replication's service saw in calendar time: queues, and yearly totals."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from microsim.engines.history import History, QueueLog
from microsim.model.ir.arm import Arm
from microsim.model.ir.discount_rate import UNDISCOUNTED
from microsim.model.ir.scopes import ARRIVAL
from microsim.numeric import SAME_TIME, Floats
from microsim.outcomes.summary import Sum, TransitionKey, Yearly, transitions_of_branches
from microsim.outcomes.valuation import Valuation

OUTCOMES = ("served", "died", "moved_on", "still_waiting")


class QueueFigure(NamedTuple):
    resource: str
    measure: str


def period(arm: Arm) -> float:
    """The calendar time that a run reports on: the period of arrivals, or else the horizon."""
    return arm.arrivals.period if arm.arrivals else arm.horizon


def calendar_grid(arm: Arm) -> Floats:
    """The calendar times at which queues are measured, which cut the period into 240 steps."""
    return np.linspace(0, period(arm), 241)


def year_ends(arm: Arm) -> Floats:
    """The calendar time at which each year of the period ends. The last may be a part of one."""
    years = math.ceil(period(arm) / arm.per_year * SAME_TIME)
    return np.append(np.arange(1, years) * arm.per_year, period(arm))


def year_shares(arm: Arm) -> Floats:
    """How much of each year lies within the period. All but the last are whole."""
    return np.round(np.diff(year_ends(arm), prepend=0) / arm.per_year, 9)


def reported(arm: Arm, history: History) -> History:
    """The patients whose outcomes are averaged: those who arrive within the period.

    Where the horizon is an age, each history ends there.
    """
    if arm.end_age is not None:
        return until_end_age(arm, history)
    if arm.arrivals is None:
        return history
    arrival = history.patients.values[ARRIVAL]
    return history.only((arrival >= 0) & (arrival < arm.arrivals.period))


def until_end_age(arm: Arm, history: History) -> History:
    """Each history up to the patient's own horizon. One who starts beyond it has only the start."""
    if arm.end_age is None:
        return history
    until = arm.own_horizons(history.patients.values["age"])
    return replace(history.only(np.full(len(until), True), until), worth=history.worth)


def service_sums(arm: Arm, history: History) -> dict[Hashable, Sum]:
    """One replication's figures for each queue, and an open population's yearly totals."""
    sums: dict[Hashable, Sum] = {}
    for name, log in history.queues.items():
        sums |= {QueueFigure(name, measure): value for measure, value in _queue(arm, log).items()}
    if arm.arrivals:
        sums |= {key: Sum.one_unit(values) for key, values in _yearly(arm, history).items()}
    return sums


def _queue(arm: Arm, log: QueueLog) -> dict[str, Sum]:
    """A queue's figures. Counts and waits are of those who join within the period, to their end."""
    end, grid = period(arm), calendar_grid(arm)
    inside = (log.joined >= 0) & (log.joined < end)
    served = log.outcome == "served"
    waits = (log.left - log.joined)[inside & served]

    def mean_number(start: Floats, stop: Floats) -> float:
        return float((np.clip(stop, 0, end) - np.clip(start, 0, end)).sum() / end)

    def number_at(start: Floats, stop: Floats) -> Floats:
        times = np.minimum(grid, end * SAME_TIME)
        begun, over = (np.searchsorted(np.sort(t), times, side="right") for t in (start, stop))
        return (begun - over).astype(float)

    figures = {"joined": Sum.one_unit(inside.sum())}
    figures |= {name: Sum.one_unit((inside & (log.outcome == name)).sum()) for name in OUTCOMES}
    figures["mean_wait"] = Sum.one_unit(waits.sum(), len(waits))
    for name, level in (("median_wait", 0.5), ("wait_90", 0.9)):
        figures[name] = Sum.one_unit(np.quantile(waits, level) if waits.size else 0, waits.size > 0)
    figures["mean_queue"] = Sum.one_unit(mean_number(log.joined, log.left))
    figures["queue"] = Sum.one_unit(number_at(log.joined, log.left))
    if log.supplied is None:
        busy = mean_number(log.left[served], log.released[served])
        figures["use"] = Sum.one_unit(busy, log.capacity if log.capacity < np.inf else 0)
        figures["mean_in_use"] = Sum.one_unit(busy)
    else:
        arrived = ((log.supplied >= 0) & (log.supplied < end)).sum()
        used = (served & (log.left >= 0) & (log.left < end)).sum()
        figures |= {"use": Sum.one_unit(used, arrived), "supplied": Sum.one_unit(arrived)}
        figures["lost"] = Sum.one_unit(arrived - used)
    return figures


def _yearly(arm: Arm, history: History) -> dict[Yearly, Floats]:
    """Each year's totals, as the difference between histories cut off at its end and at its
    start."""
    undiscounted = replace(arm, cost_discount=UNDISCOUNTED, effect_discount=UNDISCOUNTED)
    arrival, cuts = history.patients.values[ARRIVAL], np.append(0, year_ends(arm))
    running: dict[Yearly, Floats] = {}
    present, transitions = np.zeros(len(cuts)), transitions_of_branches(arm)
    for index, cut in enumerate(cuts):
        so_far = history.only(arrival < cut, (cut - arrival) * SAME_TIME)
        totals = {
            Yearly("new_patients"): len(so_far.patients),
            Yearly("deaths"): np.isfinite(so_far.death).sum(),
        }
        totals |= {Yearly(measure): 0.0 for measure in ("patient_years", "qalys", "cost")}
        if len(so_far.patients):
            totals |= _counted(transitions, so_far) | _valued(undiscounted, so_far)
        for key, total in totals.items():
            running.setdefault(key, np.zeros(len(cuts)))[index] = total
        followed = cut - arrival[arrival < cut] <= arm.horizon
        present[index] = (followed & np.isinf(so_far.death)).sum()
    return {Yearly("patients_at_end"): present[1:]} | {
        key: np.diff(v) for key, v in running.items()
    }


def _valued(arm: Arm, history: History) -> dict[Yearly, float]:
    """The sums over patients of years lived, QALYs and cost, and of the cost in each category."""
    valuation = Valuation(arm, history)
    *_, costs = valuation.ledgers(by_state=False)
    measures = map(Yearly, ("patient_years", "qalys", "cost"))
    return dict(zip(measures, valuation.totals.sum(axis=1), strict=True)) | {
        Yearly("cost", part.category): float(factor * np.einsum("n->", base))
        for part, (base, factor) in costs.items()
        if part.process is None
    }


def _counted(transitions: list[TransitionKey], history: History) -> dict[Yearly, float]:
    """How often each transition was made. `transitions` has one for each branch, and two branches
    may share one."""
    counts = {Yearly("events", transition): 0.0 for transition in sorted(set(transitions[1:]))}
    by_branch = np.bincount(history.branch, minlength=len(transitions)).tolist()
    for transition, count in zip(transitions[1:], by_branch[1:], strict=True):
        counts[Yearly("events", transition)] += count
    return counts
