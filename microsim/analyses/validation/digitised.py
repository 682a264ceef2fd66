"""Rebuild the patients behind a cohort's digitised curve."""

from __future__ import annotations

import numpy as np
import pandas as pd

from microsim.errors import InputError, Problem
from microsim.estimation.reconstruct.rebuild import reconstruct_tables
from microsim.model.checks.catalogue import placed
from microsim.model.checks.cohorts import doubtful_range
from microsim.model.observed import Digitised, ObservedCohort, PatientRows
from microsim.numeric import SAME_TIME
from microsim.tables import read_table
from microsim.units import duration


def rebuild(
    cohort: ObservedCohort, data: Digitised, horizon: float, time_unit: str
) -> tuple[PatientRows, tuple[Problem, ...], tuple[str, ...]]:
    """Return the rebuilt patients, any warnings, and sentences on how the curve was cleaned.

    The patients' times are in the model's unit.
    """
    spec, at_risk = data.spec, data.at_risk
    if isinstance(spec.at_risk, dict):
        at_risk = read_table(pd.DataFrame(spec.at_risk.items(), columns=["time", "at_risk"]))
    rebuilt = reconstruct_tables(
        data.curve,
        at_risk,
        spec.n,
        spec.total_events,
        arm=spec.arm,
        time=spec.time,
        survival=spec.column,
    )
    follow_up = rebuilt.time * data.factor
    if np.any(cohort.times * SAME_TIME > follow_up.max()):
        cause = f"a time is beyond the end of the curve ({duration(follow_up.max(), time_unit)})"
        raise InputError.at(cohort.place, cause, "Leave that time out of `times`.")
    of_files = {warning for table in rebuilt.tables for warning in table.warnings}
    warnings = [warning for warning in rebuilt.warnings if warning not in of_files]
    if not cohort.time_unit:
        warnings += placed(doubtful_range(follow_up.max(), horizon, time_unit), cohort.place)
    rows = PatientRows(follow_up, rebuilt.event, np.zeros(len(follow_up), dtype=bool))
    return rows, tuple(warnings), rebuilt.changes
