"""A scenario's own `outcomes` and `subgroups`, for each patient."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from microsim.engines.history import History, Moment
from microsim.engines.patients import Patients
from microsim.model.ir.arm import Arm, BoundOutcome
from microsim.model.ir.discounting import Discounting
from microsim.model.ir.scopes import NOW, At
from microsim.numeric import Floats, Indices, Numeric
from microsim.outcomes.accrual import accrued
from microsim.outcomes.ledger import sum_by
from microsim.outcomes.valuation import TOTALS


@dataclass(frozen=True)
class _Ending:
    """A scope for expressions: patients at their death, or else at the end of follow-up."""

    last: Moment
    horizon: float

    def __getitem__(self, name: str) -> Numeric:
        if name != NOW:
            return self.last[name]
        return np.minimum(self.last.history.end[self.last.rows], self.horizon)


def last_rows(history: History) -> Indices:
    """Each patient's last row."""
    last = np.zeros(len(history.patients), np.intp)
    np.maximum.at(last, history.patient, np.arange(len(history.patient)))
    return last


@np.errstate(all="ignore")
def outcome_values(arm: Arm, history: History) -> Floats:
    """The scenario's own outcomes, with a row for each outcome and a column for each patient."""
    if history.worth:
        return history.worth.totals[len(TOTALS) :]
    values = np.zeros((len(arm.outcomes), len(history.patients)))
    if arm.outcomes and len(history.patients):
        last = last_rows(history)
        for total, outcome in zip(values, arm.outcomes.values(), strict=True):
            _add(total, outcome, arm, history, last)
    return values


def _add(total: Floats, outcome: BoundOutcome, arm: Arm, history: History, last: Indices) -> None:
    """Add to each patient's `total` the outcome's discounted amounts: a year, at death and at the
    end. `last` holds each patient's last row."""
    discounting = Discounting(outcome.discount, arm.per_year, arm.cycle)
    if outcome.per_year:
        rows = np.flatnonzero(history.end > history.time)
        start, end = history.time[rows], history.end[rows]
        amounts = accrued([outcome.per_year], Moment(history, rows), start, end, discounting)
        total += sum_by(history.patient[rows], amounts, len(total))
    died = np.flatnonzero(np.isfinite(history.death))
    for amount, who in ((outcome.at_death, died), (outcome.at_end, np.arange(len(total)))):
        if amount:
            ending = _Ending(Moment(history, last[who]), arm.horizon)
            total[who] += amount(ending) * discounting.factor(ending[NOW])


@np.errstate(all="ignore")
def membership(arm: Arm, patients: Patients) -> Floats:
    """By subgroup and patient, 1 for those who meet its condition at the start and else 0."""
    start = At(patients.values, np.zeros(len(patients)))
    inside = np.zeros((len(arm.subgroups), len(patients)))
    for row, condition in zip(inside, arm.subgroups.values(), strict=True):
        row[:] = condition(start) != 0
    return inside
