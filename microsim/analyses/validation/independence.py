"""How independent of the model each cohort is. A copy of the model's own data is not."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from microsim.analyses.validation.observed import Observation, observation
from microsim.errors import Problem
from microsim.model import Model
from microsim.model.observed import Figures, PatientRows

_WHOLE_PERCENT, _TENTH_OF_A_PERCENT, _CLICKED = 0.0051, 0.00051, 0.01


KINDS = ("calibration", "internal", "external")
"""The kinds of cohort, from the least independent of the model to the most."""


def observations(model: Model) -> list[Observation]:
    """Return each cohort's observation, the least independent first.

    A cohort that repeats the data of a less independent one takes that one's kind, with a warning.
    Raises `InputError` for a digitised curve that cannot be rebuilt.
    """
    settled: list[Observation] = []
    for cohort in sorted(model.cohorts, key=lambda cohort: KINDS.index(cohort.kind)):
        own = observation(cohort, model.horizon, model.scenario.time_unit)
        for other in settled:
            if KINDS.index(other.kind) < KINDS.index(own.kind) and repeats(own, other):
                cause = (
                    f"its data are those of the {other.kind} cohort '{other.cohort.name}', "
                    f"so it counts as {other.kind} and not as {own.kind}"
                )
                remedy = "Only patients who played no part in building the model are external."
                warning = Problem(cohort.place, cause, remedy)
                own = replace(own, kind=other.kind, warnings=(*own.warnings, warning))
        settled.append(own)
    return sorted(settled, key=lambda observation: KINDS.index(observation.kind))


def repeats(a: Observation, b: Observation) -> bool:
    """Whether two cohorts share rows of a file, or are one curve in two forms or time units."""
    if isinstance(a.data, PatientRows) and isinstance(b.data, PatientRows):
        (file, lines), (other_file, other_lines) = a.data.rows, b.data.rows
        if file and file == other_file:
            return not lines.isdisjoint(other_lines)
        if _rounded(a.data, b.data) or _contains(a.data, b.data) or _contains(b.data, a.data):
            return True
    if a.mean_count or b.mean_count:
        return False
    if a.cohort.cause != b.cohort.cause or (a.n and b.n and a.n != b.n):
        return False
    if isinstance(b.data, Figures):
        a, b = b, a
    times = a.times[a.times <= b.end * 1.005]
    if isinstance(b.data, Figures):  # 5 years may have been written as 1,826 days.
        near = b.times[np.abs(b.times - times[:, None]).argmin(axis=1)]
        same = np.isclose(times, near, rtol=0.005)
        times, other_times = times[same], near[same]
    else:
        other_times = times
    ours, theirs = a.curve(times)["observed"], b.curve(other_times)["observed"]
    telling = int(ours.between(0, 1, inclusive="neither").sum())
    alike = (a.cohort.strategy, a.cohort.endpoint) == (b.cohort.strategy, b.cohort.endpoint)
    # Chance can match one figure, so that is enough only when something else matches too.
    if telling + alike + bool(a.n and b.n) < 2 or not telling:
        return False
    # A figure may have been rounded, but by no more than its own digits show.
    whole = any(np.allclose(x * 100, np.round(x * 100), rtol=0, atol=1e-9) for x in (ours, theirs))
    allowed = _WHOLE_PERCENT if a.n and b.n and whole else _TENTH_OF_A_PERCENT
    allowed = _CLICKED if "digitised" in (a.form, b.form) else allowed
    return bool(np.all(np.abs(ours - theirs) <= allowed))


def _rounded(a: PatientRows, b: PatientRows) -> bool:
    """Return whether two cohorts are the same patients but for the rounding of their times.

    They must have as many patients and events, and times that agree to 1% of the longest.
    """
    if len(a.events) != len(b.events) or a.events.sum() != b.events.sum() or a.events.sum() < 5:
        return False
    ours, theirs = (rows.follow_up[np.lexsort((rows.follow_up, rows.events))] for rows in (a, b))
    return bool(np.abs(ours - theirs).max() <= 0.01 * ours.max())


def _contains(whole: PatientRows, part: PatientRows) -> bool:
    """Whether every patient of `part` is in `whole`, with times too varied for it to be chance."""
    ours, theirs = (
        pd.Series(np.round(np.log1p(rows.follow_up), 9) + 1j * rows.events).value_counts()
        for rows in (whole, part)
    )
    varied = len(theirs) >= 10 and len(ours) > len(whole.follow_up) / 2
    return varied and bool((ours.reindex(theirs.index) >= theirs).all())
